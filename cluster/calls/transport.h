/* How proxies and storage servers call storage servers.
 *
 * A call goes to the server that has `disk`, or to the writer of the supernode with `prefix`. It
 * blocks, may be made from any thread, and is safe to repeat. Arguments are borrowed for the call.
 * Lists are appended to, and the caller frees them. A call about a supernode that has split fails
 * with ERR_RETRY, once the caller's map says so. */
#pragma once

#include "cluster/calls/spans.h"
#include "format/block/address.h"
#include "format/container/prefix.h"
#include "proto/gc_request.h"
#include "proto/store_types.h"

#include <limits.h>

/* Where one stored copy of a block lies: at the same offset in every column of a synchrun, as it
 * was first written. Splits and reclaiming leave that offset as it is. */
struct copy {
    uint64_t position;
    uint32_t offset;
    uint32_t size; /* sealed, before it is cut into fragments */
    uint8_t redundancy;
    bool is_delta;
};

/* Where a class is written as one byte, this bit of it marks a delta. */
enum {
    CLASS_DELTA = 0x80
};

static inline uint8_t class_byte(uint8_t redundancy, bool is_delta)
{
    return (uint8_t)(redundancy | (is_delta ? CLASS_DELTA : 0));
}

static inline void class_take(struct cursor *in, uint8_t *redundancy, bool *is_delta)
{
    uint8_t byte = cursor_u8(in);
    *redundancy = byte & (CLASS_DELTA - 1);
    *is_delta = byte & CLASS_DELTA;
}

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

/* How much of a record to read, and from where. */
enum read_depth {
    READ_HEAD, /* its header and table */
    READ_WHOLE,
    READ_FROM_MEDIUM /* all of it, and not from the page cache */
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
    DISK_FAILED,
    DISK_HUNG /* a call has not returned, and the disk is left alone until it does */
};

struct disk_status {
    enum disk_state state;
    uint64_t used_bytes;
    uint64_t capacity_bytes;
    enum intake intake;
    uint64_t room_bytes; /* for backups, which leave a reserve */
    char path[PATH_MAX];
    bool is_moved; /* the rest is of the disk as a search found it, on server `host` */
    uint32_t host;
    uint64_t written_bytes, read_bytes; /* since its server opened it */
    uint64_t device; /* the same for the disks that fail together; 0 if it is not known */
};

/* A container, as its disk lists it for its supernode's writer. */
struct listed_container {
    uint64_t id, size;
    uint64_t first, last; /* positions */
    uint8_t component;
    bool is_large; /* and finished, so it may lodge on another disk */
};

struct listed_containers ARRAY_OF(struct listed_container);

/* ---- To the writer of a supernode ---- */

struct sealed_block {
    struct address address;
    uint8_t redundancy;
    struct slice sealed;
    struct slice pointers; /* of a delta: its base */
    struct slice key;
    bool is_delta;
};

enum presence_state {
    PRESENCE_ABSENT,
    PRESENCE_LOST,      /* no copy has enough fragments */
    PRESENCE_CONDEMNED, /* hidden from the job that asks, until the run ends */
    PRESENCE_READABLE,  /* but in doubt, so not to be built on */
    PRESENCE_SOUND
};

struct presence {
    uint8_t state;
    uint8_t redundancy; /* of the strongest sound copy */
    bool has_pointers;
    uint8_t whole_state, whole_redundancy; /* the same, without the copies that are deltas */
    struct address base;                   /* of its newest delta; zeros if it has none */
};

struct location {
    uint32_t item; /* which of the addresses asked for */
    struct copy copy;
    uint32_t pointers_at, pointers_size; /* within `pointers`; of a delta, its base */
};

/* In item order; whole copies first, and the newest first. An unknown address has no entry. */
struct locations {
    struct ARRAY_OF(struct location) list;
    struct buffer pointers;
};
void locations_free(struct locations *locations);

struct root_query {
    struct slice start; /* the lowest key wanted */
    struct slice prefix;
    /* With 1, a root whose key is `prefix` is not left out while absent disks may vouch for it:
     * the call fails. */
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
    /* Those that pass their checksums. Only they stay in doubt once they can be read again. */
    uint32_t deceptive;
};

struct damages ARRAY_OF(struct damage);

/* The damage of a record's header or table, or of a whole record, is noted for this copy. */
struct copy copy_for_head(uint64_t position, unsigned width);
bool copy_is_head(const struct copy *copy);

struct class_health {
    /* The fewest disks, devices or nodes whose loss would lose a block; 0 with no blocks. */
    uint32_t fatal[DOMAIN_COUNT];
    uint64_t missing_bytes; /* to be rebuilt */
    uint64_t moving_bytes;  /* to be copied from the trail */
    uint64_t recode_bytes;  /* to be written anew, since the store has outgrown the class */
};

struct chain_health {
    struct class_health classes[MAX_WIDTH]; /* by redundancy */
    uint64_t lost_blocks;
    uint64_t unavailable_blocks; /* of those, the ones that absent disks may bring back */
    uint64_t stranded_bytes; /* left on a stand-in, after the disk that it stood in for returned */
    uint32_t stale_homes;    /* components whose home lacks something that it once synced */
    uint32_t disks_away;     /* of the whole store, as the server that judged saw it */
    uint64_t map_version;    /* the newest map by which any of it was judged */
};

void class_health_add(struct class_health *sum, const struct class_health *part);
void chain_health_add(struct chain_health *sum, const struct chain_health *part);

/* How a question about a chain is meant. */
struct chain_query {
    bool for_write;   /* of a probe: the answers can be built on, as the writer holds a term */
    bool losses_only; /* of an assessment: just lost_blocks, and a whole chain answers at once */
    const struct disk_numbers *without; /* as if these disks were gone; may be NULL */
    uint64_t generation;                /* of the job that probes for a write */
};

/* An event goes to the first supernode. */
static inline uint64_t mark_route(const struct mark *mark)
{
    return mark->kind == MARK_EVENT ? 0 : route_of_key(mark->key);
}

enum maintenance_order {
    MAINTAIN_REPORT, /* only report */
    MAINTAIN_STEP,   /* do what is most urgent, for a moment */
    MAINTAIN_RETRY,  /* the same, and look again at what has failed or could not be rebuilt */
    /* The same two, for tidying alone. */
    MAINTAIN_COMPACT,
    MAINTAIN_COMPACT_RETRY,
    MAINTAIN_PURGE, /* like MAINTAIN_COMPACT, but it rewrites every container that has any dead
                       bytes */
    MAINTAIN_LABELS /* read the labels back and mend them, and wipe those of removed disks */
};

/* A server's background work. */
struct backlog {
    bool busy;
    uint32_t chains;             /* that it answers for */
    uint64_t pending_bytes;      /* that it can write now */
    uint64_t rate_bytes;         /* written a second, lately; 0 if unknown */
    uint64_t repaired_fragments; /* since it started */
    uint64_t repaired_labels;    /* by this order */
    uint64_t freed_bytes;        /* since it started, by taking out what is dead */
};

struct positions ARRAY_OF(uint64_t);

struct transport;

struct transport_ops {
    /* What the disk holds of a chain. With a `fence` term, older terms can append no more. */
    status (*survey)(struct transport *transport, uint32_t disk, struct prefix prefix,
                     uint32_t fence, struct holdings *out);
    /* Returns once the record is synced. One that the disk holds is written again in place. */
    status (*append)(struct transport *transport, uint32_t disk, const struct append *append);
    /* A record, unchecked. ERR_MISSING if the disk never had it. */
    status (*read_record)(struct transport *transport, uint32_t disk, struct record_id record,
                          enum read_depth depth, struct buffer *out);
    /* Reads extents end to end into `out`, unchecked, with zeros for the rows that are gone. Each
     * may fail alone. */
    status (*fetch)(struct transport *transport, uint32_t disk, struct extent *extents,
                    size_t count, uint8_t *out);
    status (*describe)(struct transport *transport, uint32_t disk, struct disk_status *out);

    /* Adds packed records to a container that is being filled, in any order. Nothing is durable. */
    status (*stage)(struct transport *transport, uint32_t disk, uint64_t container, uint64_t offset,
                    struct slice records);
    /* Makes it durable and readable, if it has just `size` bytes. A size of 0 discards it. */
    status (*install)(struct transport *transport, uint32_t disk, uint64_t container,
                      uint64_t size);

    /* Sets `version`, and appends a filter of what lodges on the disk unless that was its stamp. */
    status (*announce)(struct transport *transport, uint32_t disk, uint64_t *version,
                       struct buffer *out);
    /* Those of just this prefix. */
    status (*list_containers)(struct transport *transport, uint32_t disk, struct prefix prefix,
                              struct listed_containers *out);
    /* Deletes one, if it is still as it was listed. ERR_REFUSED if the term has ended. */
    status (*release)(struct transport *transport, uint32_t disk, struct prefix prefix,
                      uint32_t term, const struct listed_container *container);

    /* These two are for the whole server that has `disk`. Once nothing else is left to do,
     * `maintain` fails with whatever stands in its way. */
    status (*maintain)(struct transport *transport, uint32_t disk, enum maintenance_order order,
                       struct backlog *out);
    status (*add_disk)(struct transport *transport, uint32_t disk, const char *path,
                       uint64_t capacity_bytes);

    /* Stores, in one synchrun, the blocks that are not duplicates. Their children must be durable
     * or earlier in the list. A root travels alone. ERR_CANCELLED if their generation is fenced,
     * and ERR_EXISTS for a delta that is no duplicate and whose address has a copy. */
    status (*write)(struct transport *transport, struct prefix prefix, uint64_t generation,
                    const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes);
    /* Stores new copies of blocks that the chain has, reads them back from the medium, and then
     * records the death of each older copy that a new one can stand for: of no stronger class, and
     * whole or a delta on the same base alike. The blocks must have been found alive since
     * `generation` was read from the map. A root travels alone, and one that was deleted just dies.
     * ERR_RETRY while a collection is under way, and ERR_CANCELLED if one has fenced the
     * generation: read the blocks again, and repeat. */
    status (*replace)(struct transport *transport, struct prefix prefix, uint64_t generation,
                      const struct sealed_block *blocks, size_t count);
    status (*probe)(struct transport *transport, struct prefix prefix, struct chain_query query,
                    const struct address *addresses, size_t count, struct presence *out);
    status (*locate)(struct transport *transport, struct prefix prefix,
                     const struct address *addresses, size_t count, struct locations *out);
    status (*find_roots)(struct transport *transport, struct prefix prefix,
                         const struct root_query *query, struct root_list *out);
    /* Adds to what is known. A nonzero `checked` position first forgets that synchrun's damage. */
    status (*note_damage)(struct transport *transport, struct prefix prefix, uint64_t checked,
                          const struct damage *damages, size_t count);
    status (*assess)(struct transport *transport, struct prefix prefix, struct chain_query query,
                     struct chain_health *out);
    /* Up to `limit` synchruns after a position that ought to be whole. */
    status (*list_synchruns)(struct transport *transport, struct prefix prefix, uint64_t after,
                             uint32_t limit, struct positions *out);
    /* Fills `out`, which starts empty. */
    status (*gc_request)(struct transport *transport, struct prefix prefix,
                         const struct gc_request *question, struct buffer *out);

    /* The last resort of a read: asks all servers what their disks hold of a chain, whatever the
     * map says. A disk that is found away from its server can be read from then on. It may wait a
     * second or two. NULL where there are no other servers. */
    status (*search)(struct transport *transport, struct prefix prefix, struct holdings *out);
};

struct transport {
    const struct transport_ops *ops;
};
