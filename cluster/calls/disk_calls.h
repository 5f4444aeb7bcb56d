/* The calls to one disk. Each goes to the server that has the disk, and waits for no other server.
 * transport.h says what all calls have in common. */
#pragma once

#include "cluster/calls/synchrun_spans.h"
#include "proto/storage.pb-c.h"
#include "proto/store_types.h"

#include <limits.h>

/* The synchruns that one disk holds of one component. */
struct holding {
    uint32_t disk;
    uint8_t component;
    struct spans spans;
};

struct holdings ARRAY_OF(struct holding);
void holdings_free(struct holdings *holdings);

/* How much of a record to read, and from where. */
enum read_depth {
    READ_METADATA, /* its header and table */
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

struct listed_containers ARRAY_OF(Pb__ListedContainer);

struct transport;

struct disk_calls {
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

    /* Sets `version`. Unless it had that value already, appends a Bloom filter of the records in
     * the disk's overflow containers. */
    status (*announce)(struct transport *transport, uint32_t disk, uint64_t *version,
                       struct buffer *out);
    /* The containers of just this prefix. */
    status (*list_containers)(struct transport *transport, uint32_t disk, struct prefix prefix,
                              struct listed_containers *out);
    /* Deletes a container, if it is still as it was listed. ERR_REFUSED if the term has ended. */
    status (*release)(struct transport *transport, uint32_t disk, struct prefix prefix,
                      uint32_t term, const Pb__ListedContainer *container);
};
