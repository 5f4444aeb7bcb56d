/* The calls to one supernode's chain. A call that writes goes to the supernode's writer, and any of
 * its servers may answer the others. A call about a supernode that has split fails with ERR_RETRY,
 * once the caller's map says so. transport.h says what all calls have in common. */
#pragma once

#include "proto/storage.pb-c.h"
#include "proto/store_types.h"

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
    /* If the limit is 1 and absent disks may hold the root whose key is `prefix`, the call fails
     * rather than leave that root out. */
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
    /* Of those, the fragments that pass their checksums all the same. Only they stay in doubt once
     * they can be read again. */
    uint32_t deceptive;
};

struct damages ARRAY_OF(struct damage);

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

struct positions ARRAY_OF(uint64_t);

struct transport;

struct chain_calls {
    /* Stores, in one synchrun, the blocks that are not duplicates. Their children must be durable
     * or earlier in the list. A root travels alone. ERR_FENCED if their generation is fenced,
     * and ERR_EXISTS for a delta that is no duplicate and whose address has a copy. */
    status (*write)(struct transport *transport, struct prefix prefix, uint64_t generation,
                    const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes);
    /* Stores new copies of blocks that the chain has, reads them back from the medium, and then
     * records the death of each older copy that a new one can stand for: of no stronger class, and
     * whole or a delta on the same base alike. The blocks must have been found alive since
     * `generation` was read from the map. A root travels alone, and one that was deleted just dies.
     * ERR_RETRY while a collection is under way, and ERR_FENCED if one has fenced the
     * generation: read the blocks again, and repeat. */
    status (*replace)(struct transport *transport, struct prefix prefix, uint64_t generation,
                      const struct sealed_block *blocks, size_t count);
    status (*probe)(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                    const struct address *addresses, size_t count, struct presence *out);
    status (*locate)(struct transport *transport, struct prefix prefix,
                     const struct address *addresses, size_t count, struct locations *out);
    status (*find_roots)(struct transport *transport, struct prefix prefix,
                         const struct root_query *query, struct root_list *out);
    /* Adds to what is known. A nonzero `checked` position first forgets that synchrun's damage. */
    status (*note_damage)(struct transport *transport, struct prefix prefix, uint64_t checked,
                          const struct damage *damages, size_t count);
    status (*assess)(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                     struct chain_health *out);
    /* Up to `limit` synchruns after a position that ought to be whole. */
    status (*list_synchruns)(struct transport *transport, struct prefix prefix, uint64_t after,
                             uint32_t limit, struct positions *out);
};
