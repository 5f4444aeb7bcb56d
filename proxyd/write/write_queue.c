#include "proxyd/write/write_queue.h"

#include "format/container/synchrun.h"
#include "proxyd/write/delta.h"
#include "proxyd/write/send_blocks.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

/* All these are bytes on the disks. An idle supernode waits until SEND_BYTES are queued for it. The
 * queue of a busy one goes on filling, so batches grow when syncs are slow. */
enum {
    SEND_BYTES = 6 << 20,
    BATCH_BYTES = 8 << 20,
    WRITE_QUEUE_BYTES = 40 << 20,
    /* When all jobs together hold more than this, each may hold only LEAST_BYTES. */
    PROXY_BYTES = 56 << 20,
    LEAST_BYTES = 1 << 20
};

struct supernode_queue {
    struct task task;
    struct write_queue *write_queue;

    struct queued_block *first, *last;
    size_t queued_bytes;
    struct queued_block *in_flight;
    size_t in_flight_bytes;
};

struct write_queue {
    struct proxy *proxy;
    struct monitor *monitor; /* guards all below */
    struct map *map;         /* by which blocks are routed to `supernodes` */
    struct queued_block *by_address;
    struct queued_block *by_age;
    uint64_t accepted_blocks;
    size_t bytes;
    unsigned waiters, flushers; /* threads that wait for room, and for everything to be sent */
    unsigned in_flight;
    size_t in_flight_bytes;
    uint64_t stored_bytes;
    struct error error;
    size_t supernode_count;
    struct supernode_queue *supernodes;
};

status queued_block_seal(struct keyring_sealer *sealer, const struct packed_block *block,
                         struct queued_block **out)
{
    struct slice pointers = block->pointers;
    size_t sealed_size = block->packed.payload.size + SEAL_OVERHEAD_BYTES;
    struct queued_block *queued = malloc(sizeof *queued + sealed_size + pointers.size);
    if (!queued)
        return error_memory();
    memset(queued, 0, sizeof *queued);
    queued->block = (struct sealed_block){block->address,
                                          block->redundancy,
                                          {queued->bytes, sealed_size},
                                          {queued->bytes + sealed_size, pointers.size},
                                          .is_delta = block->packed.encoding == ENCODING_DELTA};
    if (pointers.size)
        memcpy(queued->bytes + sealed_size, pointers.data, pointers.size);
    status code = keyring_sealer_seal(sealer, &block->address, &block->packed, queued->bytes);
    if (code == OK)
        *out = queued;
    else
        free(queued);
    return code;
}

void queued_block_free(struct queued_block *queued)
{
    if (queued)
        free(queued->parents.items);
    free(queued);
}

static void queued_blocks_free(struct queued_block **list)
{
    for (struct queued_block *next; *list; *list = next) {
        next = (*list)->next;
        queued_block_free(*list);
    }
}

static struct queued_block *find(const struct write_queue *write_queue,
                                 const struct address *address)
{
    struct queued_block *queued;
    HASH_FIND_BYHASHVALUE(hh, write_queue->by_address, address, sizeof *address,
                          address_hash(address), queued);
    return queued;
}

static void append(struct write_queue *write_queue, struct queued_block *queued)
{
    struct supernode_queue *supernode = &write_queue->supernodes[queued->supernode];
    queued->queued = true;
    queued->next = NULL;
    *(supernode->first ? &supernode->last->next : &supernode->first) = queued;
    supernode->last = queued;
    supernode->queued_bytes += queued->cost;
}

/* Queues a block, and behind it each parent for the same supernode that waited for nothing else. */
static void enqueue(struct write_queue *write_queue, struct queued_block *queued)
{
    append(write_queue, queued);
    for (; queued; queued = queued->next) {
        size_t kept = 0;
        for (size_t i = 0; i < queued->parents.count; i++) {
            struct queued_block *parent = queued->parents.items[i];
            if (parent->supernode != queued->supernode)
                queued->parents.items[kept++] = parent;
            else if (--parent->awaited_children == 0)
                append(write_queue, parent);
        }
        queued->parents.count = kept;
    }
}

/* Frees a list of blocks that are durable or given up. Parents that waited for nothing else are
 * queued, to be sent or given up in turn. */
static void retire(struct write_queue *write_queue, struct queued_block *queued)
{
    while (queued) {
        struct queued_block *next = queued->next;
        for (size_t i = 0; i < queued->parents.count; i++)
            if (--queued->parents.items[i]->awaited_children == 0)
                enqueue(write_queue, queued->parents.items[i]);
        if (queued->listed) {
            ASSERT(write_queue->by_address);
            HASH_DELETE(hh, write_queue->by_address, queued);
        }
        DL_DELETE2(write_queue->by_age, queued, older, newer);
        write_queue->bytes -= queued->cost;
        atomic_fetch_sub(&write_queue->proxy->queued_bytes, queued->cost);
        queued_block_free(queued);
        queued = next;
    }
}

static void start_batch(struct write_queue *write_queue, struct supernode_queue *supernode)
{
    struct queued_block *last = supernode->first;
    size_t bytes = last->cost;
    while (last->next && bytes + last->next->cost <= BATCH_BYTES) {
        last = last->next;
        bytes += last->cost;
    }
    supernode->in_flight = supernode->first;
    supernode->first = last->next;
    last->next = NULL;
    supernode->queued_bytes -= bytes;
    supernode->in_flight_bytes = bytes;
    write_queue->in_flight_bytes += bytes;
    write_queue->in_flight++;
    pool_submit(write_queue->proxy->pool, &supernode->task);
}

/* NULL if every supernode that has something queued is busy. */
static struct supernode_queue *fullest_idle(struct write_queue *write_queue)
{
    struct supernode_queue *fullest = NULL;
    for (size_t i = 0; i < write_queue->supernode_count; i++) {
        struct supernode_queue *each = &write_queue->supernodes[i];
        if (each->first && !each->in_flight &&
            (!fullest || each->queued_bytes > fullest->queued_bytes))
            fullest = each;
    }
    return fullest;
}

/* To make room, the fullest queues go, until a third of the bytes are on their way. Sending all of
 * many queues would make a synchrun, with a sync on each of its disks, for every block. */
static void send_what_is_due(struct write_queue *write_queue)
{
    for (size_t i = 0; write_queue->error.code == OK && i < write_queue->supernode_count; i++) {
        struct supernode_queue *supernode = &write_queue->supernodes[i];
        if (supernode->first && !supernode->in_flight &&
            (write_queue->flushers || supernode->queued_bytes >= SEND_BYTES))
            start_batch(write_queue, supernode);
    }
    for (struct supernode_queue *next; write_queue->error.code == OK && write_queue->waiters &&
                                       3 * write_queue->in_flight_bytes < write_queue->bytes &&
                                       (next = fullest_idle(write_queue));)
        start_batch(write_queue, next);
}

/* Sends the batch again with every delta made whole. Another job has written one of its addresses
 * since we looked, and a writer takes no delta of a block that it has. */
static status deliver_whole(struct proxy *proxy, uint64_t generation,
                            const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    struct ARRAY_OF(struct sealed_block) group = {0};
    struct queued_block *made = NULL;
    status code = OK;
    for (size_t i = 0, bytes = 0; code == OK && i < count; i++) {
        struct queued_block *whole = NULL;
        if (blocks[i].is_delta && (code = delta_make_whole(proxy, &blocks[i], &whole)) != OK)
            break;
        if (whole)
            LL_PREPEND(made, whole);
        const struct sealed_block *block = whole ? &whole->block : &blocks[i];
        bytes += synchrun_cost(block, proxy->info.width);
        code = ARRAY_PUSH(&group, *block);
        bool is_due = code != OK || bytes >= SEND_BYTES || i + 1 == count;
        uint64_t group_bytes = 0;
        if (code == OK && is_due)
            code = proxy_write(proxy, generation, group.items, group.count, &group_bytes);
        *stored_bytes += group_bytes;
        if (is_due) {
            queued_blocks_free(&made);
            group.count = bytes = 0;
        }
    }
    queued_blocks_free(&made);
    free(group.items);
    return code;
}

static status deliver(const struct supernode_queue *supernode, uint64_t *stored_bytes)
{
    struct ARRAY_OF(struct sealed_block) blocks = {0};
    status code = OK;
    uint64_t generation = NO_JOB;
    for (const struct queued_block *each = supernode->in_flight; code == OK && each;
         each = each->next) {
        code = ARRAY_PUSH(&blocks, each->block);
        generation = MIN(generation, each->generation);
    }
    if (code == OK)
        code = proxy_write(supernode->write_queue->proxy, generation, blocks.items, blocks.count,
                           stored_bytes);
    if (code == ERR_EXISTS)
        code = deliver_whole(supernode->write_queue->proxy, generation, blocks.items, blocks.count,
                             stored_bytes);
    free(blocks.items);
    return code;
}

static void send_batch(struct task *task)
{
    struct supernode_queue *supernode = CONTAINER_OF(task, struct supernode_queue, task);
    struct write_queue *write_queue = supernode->write_queue;
    uint64_t stored_bytes = 0;
    status code = deliver(supernode, &stored_bytes);
    monitor_lock(write_queue->monitor);
    error_keep(&write_queue->error, code);
    write_queue->stored_bytes += stored_bytes;
    retire(write_queue, supernode->in_flight);
    supernode->in_flight = NULL;
    write_queue->in_flight_bytes -= supernode->in_flight_bytes;
    write_queue->in_flight--;
    send_what_is_due(write_queue);
    monitor_wake_all(write_queue->monitor);
    monitor_unlock(write_queue->monitor);
}

status write_queue_new(struct proxy *proxy, struct write_queue **out)
{
    struct write_queue *write_queue = calloc(1, sizeof *write_queue);
    if (!write_queue || !(write_queue->monitor = monitor_new(proxy->env))) {
        free(write_queue);
        return error_memory();
    }
    write_queue->proxy = proxy;
    *out = write_queue;
    return OK;
}

void write_queue_free(struct write_queue *write_queue)
{
    if (!write_queue)
        return;
    monitor_lock(write_queue->monitor);
    if (write_queue->error.code == OK)
        write_queue->error.code = ERR_CANCELLED;
    while (write_queue->in_flight)
        monitor_wait(write_queue->monitor);
    for (size_t i = 0; write_queue->bytes; i = (i + 1) % write_queue->supernode_count) {
        struct queued_block *queue = write_queue->supernodes[i].first;
        write_queue->supernodes[i].first = NULL;
        retire(write_queue, queue);
    }
    monitor_unlock(write_queue->monitor);
    monitor_free(write_queue->monitor);
    map_release(write_queue->map);
    free(write_queue->supernodes);
    free(write_queue);
}

unsigned write_queue_redundancy(struct write_queue *write_queue, const struct address *address,
                                bool leaves_only)
{
    monitor_lock(write_queue->monitor);
    const struct queued_block *queued = find(write_queue, address);
    unsigned redundancy =
        queued && !(leaves_only && queued->block.pointers.size && !queued->block.is_delta)
            ? queued->block.redundancy
            : 0;
    monitor_unlock(write_queue->monitor);
    return redundancy;
}

static bool is_over(const struct write_queue *write_queue, size_t bytes)
{
    return write_queue->bytes > bytes ||
           (write_queue->bytes > LEAST_BYTES &&
            atomic_load(&write_queue->proxy->queued_bytes) > PROXY_BYTES);
}

static void wait_until_at_most(struct write_queue *write_queue, size_t bytes)
{
    unsigned *count = bytes ? &write_queue->waiters : &write_queue->flushers;
    while (write_queue->error.code == OK && is_over(write_queue, bytes)) {
        ++*count;
        send_what_is_due(write_queue);
        monitor_wait(write_queue->monitor);
        --*count;
    }
}

/* After a split, the queues are drained and then made anew, one for each supernode. */
static status follow_map(struct write_queue *write_queue)
{
    SCOPED_MAP *map = coordinator_map(write_queue->proxy->coordinator);
    size_t count = map_supernode_count(map);
    status code = OK;
    if (count > write_queue->supernode_count)
        wait_until_at_most(write_queue, 0);
    if (count > write_queue->supernode_count && write_queue->error.code == OK) {
        struct supernode_queue *supernodes =
            realloc(write_queue->supernodes, count * sizeof *supernodes);
        code = supernodes ? OK : error_memory();
        for (size_t i = 0; supernodes && i < count; i++)
            supernodes[i] =
                (struct supernode_queue){.task.run = send_batch, .write_queue = write_queue};
        if (supernodes) {
            write_queue->supernodes = supernodes;
            write_queue->supernode_count = count;
            map_release(write_queue->map);
            write_queue->map = map_retain(map);
        }
    }
    return code;
}

static status await_children(struct write_queue *write_queue, struct queued_block *queued)
{
    for (struct cursor in = cursor_over(queued->block.pointers); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        struct queued_block *child = find(write_queue, &address);
        if (child && !(child->queued && child->supernode == queued->supernode)) {
            TRY(ARRAY_PUSH(&child->parents, queued));
            queued->awaited_children++;
        }
    }
    return OK;
}

static status admit(struct write_queue *write_queue, struct queued_block *queued)
{
    const struct address *address = &queued->block.address;
    const struct queued_block *duplicate = find(write_queue, address);
    if (duplicate && duplicate->block.redundancy >= queued->block.redundancy) {
        queued_block_free(queued);
        return OK;
    }
    queued->supernode = map_route(write_queue->map, route_of_address(address));
    /* A duplicate at a stronger class is sent too, but stays out of the table, where the weaker one
     * already stands for the address. */
    status code = OK;
    if (!duplicate) {
        HASH_ADD_KEYPTR_BYHASHVALUE(hh, write_queue->by_address, address, sizeof *address,
                                    address_hash(address), queued);
        queued->listed = HASH_ADDED(queued);
        code = queued->listed ? OK : error_memory();
    }
    if (code == OK)
        code = await_children(write_queue, queued);
    queued->accepted_before = write_queue->accepted_blocks++;
    DL_APPEND2(write_queue->by_age, queued, older, newer);
    write_queue->bytes += queued->cost;
    atomic_fetch_add(&write_queue->proxy->queued_bytes, queued->cost);
    if (queued->awaited_children == 0)
        enqueue(write_queue, queued);
    return code;
}

status write_queue_add(struct write_queue *write_queue, struct queued_block *queued)
{
    queued->cost = sizeof *queued + synchrun_cost(&queued->block, write_queue->proxy->info.width);

    monitor_lock(write_queue->monitor);
    wait_until_at_most(write_queue, WRITE_QUEUE_BYTES);
    error_keep(&write_queue->error, follow_map(write_queue));
    if (write_queue->error.code == OK)
        error_keep(&write_queue->error, admit(write_queue, queued));
    else
        queued_block_free(queued);
    send_what_is_due(write_queue);
    status code = error_raise(&write_queue->error);
    monitor_unlock(write_queue->monitor);
    return code;
}

status write_queue_flush(struct write_queue *write_queue)
{
    monitor_lock(write_queue->monitor);
    wait_until_at_most(write_queue, 0);
    status code = error_raise(&write_queue->error);
    monitor_unlock(write_queue->monitor);
    return code;
}

void write_queue_send_now(struct write_queue *write_queue)
{
    monitor_lock(write_queue->monitor);
    write_queue->flushers++;
    send_what_is_due(write_queue);
    write_queue->flushers--;
    monitor_unlock(write_queue->monitor);
}

struct job_progress write_queue_progress(struct write_queue *write_queue)
{
    monitor_lock(write_queue->monitor);
    struct job_progress progress = {write_queue->accepted_blocks,
                                    .stored_bytes = write_queue->stored_bytes};
    if (write_queue->error.code == OK)
        progress.durable_blocks = write_queue->by_age ? write_queue->by_age->accepted_before
                                                      : write_queue->accepted_blocks;
    monitor_unlock(write_queue->monitor);
    return progress;
}
