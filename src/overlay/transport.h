/* How proxies and storage servers call storage servers.
 *
 * A call goes to the server that has `disk`, or to the writer of the supernode with `prefix`. It
 * blocks, may be made from any thread, and is safe to repeat. Arguments are borrowed for the call.
 * Lists are appended to, and the caller frees them. */
#pragma once

#include "block/address.h"
#include "overlay/prefix.h"
#include "overlay/spans.h"

#include <limits.h>

/* Where one stored copy of a block lies: at the same offset in every column of a synchrun. */
struct copy {
    uint64_t position;
    uint32_t offset;
    uint32_t size; /* sealed, before it is cut into fragments */
    uint8_t redundancy;
};

void copy_put(struct buffer *out, const struct copy *copy);
void copy_take(struct cursor *in, struct copy *copy);

/* ---- To the server of a component ---- */

struct holding {
    uint32_t disk;
    uint8_t component;
    struct spans spans;
};

struct holdings ARRAY_OF(struct holding);
void holdings_free(struct holdings *holdings);

/* One component's share of one synchrun. */
struct record_id {
    struct prefix prefix;
    uint64_t position;
    uint8_t component;
};

struct append {
    struct slice record;
    uint32_t term;    /* the sender's; an older one than the map's is ERR_REFUSED */
    bool use_reserve; /* for what a full store needs in order to stay usable */
};

/* Part of a record's column. */
struct extent {
    struct record_id record;
    uint32_t offset;
    uint32_t size;
    status result; /* out */
};

enum disk_state {
    DISK_OK,
    DISK_ABSENT,
    DISK_FOREIGN,
    DISK_FAILED
};

struct disk_status {
    enum disk_state state;
    uint64_t used_bytes;
    uint64_t capacity_bytes;
    char path[PATH_MAX];
};

/* ---- To the writer of a supernode ---- */

struct sealed_block {
    struct address address;
    uint8_t redundancy;
    struct slice sealed;
    struct slice pointers;
    struct slice key;
};

enum presence_state {
    PRESENCE_ABSENT,
    PRESENCE_LOST,     /* no copy has enough fragments */
    PRESENCE_READABLE, /* but in doubt, so not to be built on */
    PRESENCE_SOUND
};

struct presence {
    uint8_t state;
    uint8_t redundancy; /* of the strongest sound copy */
    bool has_pointers;
};

struct location {
    uint32_t item; /* which of the addresses asked for */
    struct copy copy;
    uint32_t pointers_at, pointers_size; /* within `pointers` */
};

/* In item order, the newest copy first. An unknown address has no entry. */
struct locations {
    struct ARRAY_OF(struct location) list;
    struct buffer pointers;
};
void locations_free(struct locations *locations);

struct root_query {
    struct slice start; /* the lowest key wanted */
    struct slice prefix;
    uint32_t limit;
    bool exact; /* ERR_RETRY if an absent disk may hold a root that nobody else knows of */
};

struct root_entry {
    struct address address;
    uint32_t key_at, key_size; /* within `keys` */
};

struct root_list {
    struct ARRAY_OF(struct root_entry) list;
    struct buffer keys;
};
void root_list_free(struct root_list *roots);
struct slice root_list_key(const struct root_list *roots, size_t index);
status root_list_add(struct root_list *roots, struct slice key, const struct address *address);

/* Fragments of one copy that were found wrong. */
struct damage {
    struct copy copy;
    uint32_t components;
};

struct damages ARRAY_OF(struct damage);

struct chain_health {
    /* The fewest disks, and nodes, whose loss would lose a block; UINT32_MAX with no blocks. */
    uint32_t fatal_disks, fatal_nodes;
    uint64_t pending_bytes;
    uint64_t lost_blocks;
};

struct positions ARRAY_OF(uint64_t);

struct transport;

struct transport_ops {
    /* What the disk holds of a chain. With a `fence` term, older terms can append no more. */
    status (*survey)(struct transport *transport, uint32_t disk, struct prefix prefix,
                     uint32_t fence, struct holdings *out);
    /* Returns once the record is synced. One that the disk holds is written again in place. */
    status (*append)(struct transport *transport, uint32_t disk, const struct append *append);
    /* A whole record, or its header and table, unchecked. ERR_MISSING if it never had it. */
    status (*read_record)(struct transport *transport, uint32_t disk, struct record_id record,
                          bool head_only, struct buffer *out);
    /* Reads extents end to end into `out`, unchecked. Each may fail alone. */
    status (*fetch)(struct transport *transport, uint32_t disk, struct extent *extents,
                    size_t count, uint8_t *out);
    status (*describe)(struct transport *transport, uint32_t disk, struct disk_status *out);

    /* Stores, in one synchrun, the blocks that are not duplicates. Their children must be durable
     * or earlier in the list. A root travels alone. */
    status (*write)(struct transport *transport, struct prefix prefix,
                    const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes);
    /* With `for_write`, the answers can be built on: the writer holds a term. */
    status (*probe)(struct transport *transport, struct prefix prefix, bool for_write,
                    const struct address *addresses, size_t count, struct presence *out);
    status (*locate)(struct transport *transport, struct prefix prefix,
                     const struct address *addresses, size_t count, struct locations *out);
    status (*find_roots)(struct transport *transport, struct prefix prefix,
                         const struct root_query *query, struct root_list *out);
    /* Adds to what is known. A nonzero `checked` position first forgets that synchrun's damage. */
    status (*note_damage)(struct transport *transport, struct prefix prefix, uint64_t checked,
                          const struct damage *damages, size_t count);
    /* With `losses_only`, just lost_blocks is filled in, and a whole chain answers at once. */
    status (*assess)(struct transport *transport, struct prefix prefix, bool losses_only,
                     struct chain_health *out);
    /* Up to `limit` synchruns after a position that ought to be whole. */
    status (*list_synchruns)(struct transport *transport, struct prefix prefix, uint64_t after,
                             uint32_t limit, struct positions *out);
};

struct transport {
    const struct transport_ops *ops;
};
