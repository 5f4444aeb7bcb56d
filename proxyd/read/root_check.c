#include "proxyd/read/root_check.h"

#include "proto/call_limits.h"
#include "proxyd/read/block_presence.h"
#include "proxyd/read/health.h"
#include "proxyd/read/read.h"

#include <stdlib.h>
#include <string.h>

enum {
    READ_AT_ONCE = 32,
    SEEN_SLOTS = 1 << 15,
    MAX_WAITING = 1 << 19,
    /* What follows the name and its zero byte in a snapshot's key: a letter, an order and an id. */
    SNAPSHOT_SUFFIX_BYTES = 17
};

static const int64_t confirm_limit_ns = 600 * SECOND_NS;

struct root_check {
    struct proxy *proxy;
    struct addresses waiting; /* blocks with pointers that have yet to be read; a stack */
    struct addresses children;
    struct address *seen; /* some that have waited before, so that a shared subtree is read once */
    struct presence *answers;
    struct buffer payloads;
};

static status root_is_damaged(void)
{
    return error_new(ERR_CORRUPT, "a block cannot be rebuilt from the disks that are left");
}

static status note_parent(struct root_check *check, const struct address *address)
{
    struct address *slot = &check->seen[address_hash(address) % SEEN_SLOTS];
    if (address_equal(slot, address))
        return OK;
    *slot = *address;
    return check->waiting.count < MAX_WAITING
               ? ARRAY_PUSH(&check->waiting, *address)
               : error_new(ERR_RETRY, "the root's blocks are nested too deeply to check");
}

static status probe_children(struct root_check *check)
{
    const struct addresses *children = &check->children;
    for (size_t first = 0; first < children->count; first += ASK_ADDRESSES) {
        size_t count = MIN(children->count - first, ASK_ADDRESSES);
        TRY(proxy_probe(check->proxy, (Pb__ChainQuery){0}, children->items + first, count,
                        check->answers));
        for (size_t i = 0; i < count; i++) {
            if (check->answers[i].state <= PRESENCE_LOST)
                return root_is_damaged();
            if (check->answers[i].has_pointers)
                TRY(note_parent(check, &children->items[first + i]));
        }
    }
    return OK;
}

static status take_children(struct root_check *check, const struct found_blocks *found)
{
    check->children.count = 0;
    for (size_t i = 0; i < found->list.count; i++) {
        if (found->list.items[i].result != OK)
            return root_is_damaged();
        TRY(addresses_take(found->list.items[i].pointers, &check->children));
    }
    return OK;
}

/* Reads the root if there is a key, and otherwise the parents that came last. */
static status read_parents(struct root_check *check, struct slice key)
{
    struct found_blocks found = {.payloads = &check->payloads};
    size_t count = MIN(check->waiting.count, READ_AT_ONCE);
    struct address root;
    buffer_clear(&check->payloads);
    status code =
        key.size ? proxy_read_root(check->proxy, key, &root, &found)
                 : proxy_read(check->proxy, check->waiting.items + check->waiting.count - count,
                              count, READ_BYTES, &found);
    /* Those that did not fit wait on. */
    size_t read = 0, kept = check->waiting.count - count;
    for (size_t i = 0, first = kept; code == OK && i < found.list.count; i++) {
        if (!key.size && found.list.items[i].result == ERR_RETRY)
            check->waiting.items[kept++] = check->waiting.items[first + i];
        else
            found.list.items[read++] = found.list.items[i];
    }
    check->waiting.count = kept;
    found.list.count = read;
    if (code == OK)
        code = take_children(check, &found);
    found_blocks_free(&found);
    return code;
}

static bool is_snapshot_key(struct slice key)
{
    size_t name_bytes = strnlen((const char *)key.data, key.size);
    return name_bytes && key.size > name_bytes + SNAPSHOT_SUFFIX_BYTES &&
           key.data[name_bytes + 1] == 's';
}

static status check_all(struct root_check *check, struct slice key, int64_t deadline_ns)
{
    TRY(read_parents(check, key));
    if (is_snapshot_key(key))
        check->children.count = MIN(check->children.count, 1);
    TRY(probe_children(check));
    while (check->waiting.count) {
        if (env_now_ns(check->proxy->env) > deadline_ns)
            return error_new(ERR_RETRY, "the root has too many blocks to check in one call");
        TRY(read_parents(check, (struct slice){0}));
        TRY(probe_children(check));
    }
    return OK;
}

status proxy_check_root(struct proxy *proxy, struct slice key, int64_t deadline_ns)
{
    struct root_check check = {proxy, .seen = calloc(SEEN_SLOTS, sizeof *check.seen),
                               .answers = calloc(ASK_ADDRESSES, sizeof *check.answers)};
    status code =
        check.seen && check.answers ? check_all(&check, key, deadline_ns) : error_memory();
    free(check.waiting.items);
    free(check.children.items);
    free(check.seen);
    free(check.answers);
    buffer_free(&check.payloads);
    return code;
}

static bool is_any_disk_away(struct proxy *proxy)
{
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (!map_disk_is_removed(map, disk) &&
            !coordinator_disk_is_in_place(proxy->coordinator, disk))
            return true;
    return false;
}

static status check_loss_is_final(struct proxy *proxy)
{
    struct chain_health health;
    TRY(proxy_assess(proxy, (Pb__ChainQuery){0}, &health));
    if (health.lost_blocks == 0)
        return error_new(ERR_REFUSED, "it has lost no data");
    if (health.unavailable_blocks || is_any_disk_away(proxy))
        return error_new(ERR_REFUSED,
                         "disks that are away may have its data; bring them back, or remove them");
    return OK;
}

/* The disks are counted before and after, so that none can be away just while blocks are sought. */
status proxy_confirm_root_lost(struct proxy *proxy, struct slice key)
{
    uint64_t version = coordinator_membership(proxy->coordinator).version;
    TRY(check_loss_is_final(proxy));
    status code = proxy_check_root(proxy, key, env_now_ns(proxy->env) + confirm_limit_ns);
    if (code != ERR_CORRUPT)
        return code == OK ? error_new(ERR_REFUSED, "it has lost no data") : code;
    TRY(check_loss_is_final(proxy));
    return coordinator_membership(proxy->coordinator).version == version
               ? OK
               : error_new(ERR_REFUSED, "a disk came or went meanwhile; try again");
}
