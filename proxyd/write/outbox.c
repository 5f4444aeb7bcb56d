#include "proxyd/write/outbox.h"

#include "format/container/synchrun.h"
#include "proxyd/write/delta.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

/* In bytes on the disks. A lane that is idle waits for SEND_BYTES, and one that is not goes on
 * filling, so batches grow when syncs are slow. */
enum {
    SEND_BYTES = 4 << 20,
    BATCH_BYTES = 8 << 20,
    OUTBOX_BYTES = 28 << 20,
    /* Past this in all outboxes together, each may hold only a little. */
    PROXY_BYTES = 56 << 20,
    LEAST_BYTES = 1 << 20
};

struct lane {
    struct task task;
    struct outbox *outbox;

    struct parcel *first, *last;
    size_t queued_bytes;
    struct parcel *in_flight;
};

struct outbox {
    struct proxy *proxy;
    struct monitor *monitor; /* guards all below */
    struct map *map;         /* that the lanes follow */
    struct parcel *by_address;
    struct parcel *by_age;
    uint64_t taken_blocks;
    size_t bytes;
    unsigned impatient; /* threads that wait for room or for a flush */
    unsigned in_flight;
    uint64_t stored_bytes;
    struct error error;
    size_t lane_count;
    struct lane *lanes;
};

status parcel_seal(struct ring_sealer *sealer, const struct packed_block *block,
                   struct parcel **out)
{
    struct slice pointers = block->pointers;
    size_t sealed_size = block->packed.payload.size + SEAL_OVERHEAD_BYTES;
    struct parcel *parcel = malloc(sizeof *parcel + sealed_size + pointers.size);
    if (!parcel)
        return error_memory();
    memset(parcel, 0, sizeof *parcel);
    parcel->block = (struct sealed_block){block->address,
                                          block->redundancy,
                                          {parcel->bytes, sealed_size},
                                          {parcel->bytes + sealed_size, pointers.size},
                                          .is_delta = block->packed.encoding == ENCODING_DELTA};
    if (pointers.size)
        memcpy(parcel->bytes + sealed_size, pointers.data, pointers.size);
    status code = ring_sealer_seal(sealer, &block->address, &block->packed, parcel->bytes);
    if (code == OK)
        *out = parcel;
    else
        free(parcel);
    return code;
}

void parcel_free(struct parcel *parcel)
{
    if (parcel)
        free(parcel->parents.items);
    free(parcel);
}

static void parcels_free(struct parcel **list)
{
    for (struct parcel *next; *list; *list = next) {
        next = (*list)->next;
        parcel_free(*list);
    }
}

static struct parcel *find(const struct outbox *outbox, const struct address *address)
{
    struct parcel *parcel;
    HASH_FIND_BYHASHVALUE(hh, outbox->by_address, address, sizeof *address, address_hash(address),
                          parcel);
    return parcel;
}

static void append(struct outbox *outbox, struct parcel *parcel)
{
    struct lane *lane = &outbox->lanes[parcel->lane];
    parcel->queued = true;
    parcel->next = NULL;
    *(lane->first ? &lane->last->next : &lane->first) = parcel;
    lane->last = parcel;
    lane->queued_bytes += parcel->cost;
}

/* Queues a parcel, and behind it each parent in its lane that waited for nothing else. */
static void enqueue(struct outbox *outbox, struct parcel *parcel)
{
    append(outbox, parcel);
    for (; parcel; parcel = parcel->next) {
        size_t kept = 0;
        for (size_t i = 0; i < parcel->parents.count; i++) {
            struct parcel *parent = parcel->parents.items[i];
            if (parent->lane != parcel->lane)
                parcel->parents.items[kept++] = parent;
            else if (--parent->awaited_children == 0)
                append(outbox, parent);
        }
        parcel->parents.count = kept;
    }
}

/* Forgets a list of parcels. Their parents are queued, to be sent or forgotten in turn. */
static void retire(struct outbox *outbox, struct parcel *parcel)
{
    while (parcel) {
        struct parcel *next = parcel->next;
        for (size_t i = 0; i < parcel->parents.count; i++)
            if (--parcel->parents.items[i]->awaited_children == 0)
                enqueue(outbox, parcel->parents.items[i]);
        if (parcel->listed) {
            ASSERT(outbox->by_address);
            HASH_DELETE(hh, outbox->by_address, parcel);
        }
        DL_DELETE2(outbox->by_age, parcel, older, newer);
        outbox->bytes -= parcel->cost;
        atomic_fetch_sub(&outbox->proxy->queued_bytes, parcel->cost);
        parcel_free(parcel);
        parcel = next;
    }
}

static void send_lane(struct outbox *outbox, struct lane *lane)
{
    struct parcel *last = lane->first;
    size_t bytes = last->cost;
    while (last->next && bytes + last->next->cost <= BATCH_BYTES) {
        last = last->next;
        bytes += last->cost;
    }
    lane->in_flight = lane->first;
    lane->first = last->next;
    last->next = NULL;
    lane->queued_bytes -= bytes;
    outbox->in_flight++;
    pool_submit(outbox->proxy->pool, &lane->task);
}

static void send_what_is_due(struct outbox *outbox)
{
    for (size_t i = 0; outbox->error.code == OK && i < outbox->lane_count; i++) {
        struct lane *lane = &outbox->lanes[i];
        if (lane->first && !lane->in_flight &&
            (outbox->impatient || lane->queued_bytes >= SEND_BYTES))
            send_lane(outbox, lane);
    }
}

/* Somebody has written one of these addresses since we looked, and the writer takes no delta of it.
 */
static status deliver_whole(struct proxy *proxy, uint64_t generation,
                            const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    struct ARRAY_OF(struct sealed_block) group = {0};
    struct parcel *made = NULL;
    status code = OK;
    for (size_t i = 0, bytes = 0; code == OK && i < count; i++) {
        struct parcel *whole = NULL;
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
            code = proxy_write_current(proxy, generation, group.items, group.count, &group_bytes);
        *stored_bytes += group_bytes;
        if (is_due) {
            parcels_free(&made);
            group.count = bytes = 0;
        }
    }
    parcels_free(&made);
    free(group.items);
    return code;
}

static status deliver(const struct lane *lane, uint64_t *stored_bytes)
{
    struct ARRAY_OF(struct sealed_block) blocks = {0};
    status code = OK;
    uint64_t generation = NO_JOB;
    for (const struct parcel *each = lane->in_flight; code == OK && each; each = each->next) {
        code = ARRAY_PUSH(&blocks, each->block);
        generation = MIN(generation, each->generation);
    }
    if (code == OK)
        code = proxy_write_current(lane->outbox->proxy, generation, blocks.items, blocks.count,
                                   stored_bytes);
    if (code == ERR_EXISTS)
        code = deliver_whole(lane->outbox->proxy, generation, blocks.items, blocks.count,
                             stored_bytes);
    free(blocks.items);
    return code;
}

static void run_lane(struct task *task)
{
    struct lane *lane = CONTAINER_OF(task, struct lane, task);
    struct outbox *outbox = lane->outbox;
    uint64_t stored_bytes = 0;
    status code = deliver(lane, &stored_bytes);
    monitor_lock(outbox->monitor);
    error_keep(&outbox->error, code);
    outbox->stored_bytes += stored_bytes;
    retire(outbox, lane->in_flight);
    lane->in_flight = NULL;
    outbox->in_flight--;
    send_what_is_due(outbox);
    monitor_wake_all(outbox->monitor);
    monitor_unlock(outbox->monitor);
}

status outbox_new(struct proxy *proxy, struct outbox **out)
{
    struct outbox *outbox = calloc(1, sizeof *outbox);
    if (!outbox || !(outbox->monitor = monitor_new(proxy->env))) {
        free(outbox);
        return error_memory();
    }
    outbox->proxy = proxy;
    *out = outbox;
    return OK;
}

void outbox_free(struct outbox *outbox)
{
    if (!outbox)
        return;
    monitor_lock(outbox->monitor);
    if (outbox->error.code == OK)
        outbox->error.code = ERR_CANCELLED;
    while (outbox->in_flight)
        monitor_wait(outbox->monitor);
    for (size_t i = 0; outbox->bytes; i = (i + 1) % outbox->lane_count) {
        struct parcel *queue = outbox->lanes[i].first;
        outbox->lanes[i].first = NULL;
        retire(outbox, queue);
    }
    monitor_unlock(outbox->monitor);
    monitor_free(outbox->monitor);
    map_release(outbox->map);
    free(outbox->lanes);
    free(outbox);
}

unsigned outbox_redundancy(struct outbox *outbox, const struct address *address, bool leaves_only)
{
    monitor_lock(outbox->monitor);
    const struct parcel *parcel = find(outbox, address);
    unsigned redundancy =
        parcel && !(leaves_only && parcel->block.pointers.size && !parcel->block.is_delta)
            ? parcel->block.redundancy
            : 0;
    monitor_unlock(outbox->monitor);
    return redundancy;
}

static bool is_over(const struct outbox *outbox, size_t bytes)
{
    return outbox->bytes > bytes ||
           (outbox->bytes > LEAST_BYTES && atomic_load(&outbox->proxy->queued_bytes) > PROXY_BYTES);
}

static void wait_until_at_most(struct outbox *outbox, size_t bytes)
{
    while (outbox->error.code == OK && is_over(outbox, bytes)) {
        outbox->impatient++;
        send_what_is_due(outbox);
        monitor_wait(outbox->monitor);
        outbox->impatient--;
    }
}

/* After a split, the lanes are emptied and laid anew. */
static status follow_map(struct outbox *outbox)
{
    struct map *map = coordinator_map(outbox->proxy->coordinator);
    size_t count = map->pb->n_supernodes;
    status code = OK;
    if (count > outbox->lane_count)
        wait_until_at_most(outbox, 0);
    if (count > outbox->lane_count && outbox->error.code == OK) {
        struct lane *lanes = realloc(outbox->lanes, count * sizeof *lanes);
        code = lanes ? OK : error_memory();
        for (size_t i = 0; lanes && i < count; i++)
            lanes[i] = (struct lane){.task.run = run_lane, .outbox = outbox};
        if (lanes) {
            outbox->lanes = lanes;
            outbox->lane_count = count;
            map_release(outbox->map);
            outbox->map = map_retain(map);
        }
    }
    map_release(map);
    return code;
}

static status await_children(struct outbox *outbox, struct parcel *parcel)
{
    for (struct cursor in = cursor_over(parcel->block.pointers); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        struct parcel *child = find(outbox, &address);
        if (child && !(child->queued && child->lane == parcel->lane)) {
            TRY(ARRAY_PUSH(&child->parents, parcel));
            parcel->awaited_children++;
        }
    }
    return OK;
}

static status admit(struct outbox *outbox, struct parcel *parcel)
{
    const struct address *address = &parcel->block.address;
    const struct parcel *twin = find(outbox, address);
    if (twin && twin->block.redundancy >= parcel->block.redundancy) {
        parcel_free(parcel);
        return OK;
    }
    parcel->lane = map_route(outbox->map, route_of_address(address));
    /* A stronger twin stays unlisted: the weaker one already stands for the address. */
    status code = OK;
    if (!twin) {
        HASH_ADD_KEYPTR_BYHASHVALUE(hh, outbox->by_address, address, sizeof *address,
                                    address_hash(address), parcel);
        parcel->listed = HASH_ADDED(parcel);
        code = parcel->listed ? OK : error_memory();
    }
    if (code == OK)
        code = await_children(outbox, parcel);
    parcel->taken_before = outbox->taken_blocks++;
    DL_APPEND2(outbox->by_age, parcel, older, newer);
    outbox->bytes += parcel->cost;
    atomic_fetch_add(&outbox->proxy->queued_bytes, parcel->cost);
    if (parcel->awaited_children == 0)
        enqueue(outbox, parcel);
    return code;
}

status outbox_add(struct outbox *outbox, struct parcel *parcel)
{
    parcel->cost = sizeof *parcel + synchrun_cost(&parcel->block, outbox->proxy->info.width);

    monitor_lock(outbox->monitor);
    wait_until_at_most(outbox, OUTBOX_BYTES);
    error_keep(&outbox->error, follow_map(outbox));
    if (outbox->error.code == OK)
        error_keep(&outbox->error, admit(outbox, parcel));
    else
        parcel_free(parcel);
    send_what_is_due(outbox);
    status code = error_raise(&outbox->error);
    monitor_unlock(outbox->monitor);
    return code;
}

status outbox_flush(struct outbox *outbox)
{
    monitor_lock(outbox->monitor);
    wait_until_at_most(outbox, 0);
    status code = error_raise(&outbox->error);
    monitor_unlock(outbox->monitor);
    return code;
}

void outbox_hurry(struct outbox *outbox)
{
    monitor_lock(outbox->monitor);
    outbox->impatient++;
    send_what_is_due(outbox);
    outbox->impatient--;
    monitor_unlock(outbox->monitor);
}

struct job_progress outbox_progress(struct outbox *outbox)
{
    monitor_lock(outbox->monitor);
    struct job_progress progress = {outbox->taken_blocks, .stored_bytes = outbox->stored_bytes};
    if (outbox->error.code == OK)
        progress.durable_blocks =
            outbox->by_age ? outbox->by_age->taken_before : outbox->taken_blocks;
    monitor_unlock(outbox->monitor);
    return progress;
}
