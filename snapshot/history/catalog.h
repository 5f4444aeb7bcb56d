/* Lists the snapshots that a store holds, and finds the one that a user means. Snapshots with the
 * same name form a series. */
#pragma once

#include "base/buffer.h"
#include "client/include/sherd.h"

enum {
    SNAPSHOT_MAX_NAME_BYTES = 200,
    SNAPSHOT_ID_DIGITS = 16,
    /* An id without its series needs this many digits. Fewer could be a name, such as "db" or
     * "2024". */
    SNAPSHOT_MIN_BARE_ID_DIGITS = 8,
    SNAPSHOT_LABEL_BYTES = SNAPSHOT_MAX_NAME_BYTES + 1 + SNAPSHOT_ID_DIGITS + 1
};

enum snapshot_kind {
    SNAPSHOT_TREE,
    SNAPSHOT_STREAM /* a tree of one file, SNAPSHOT_STREAM_FILE */
};

#define SNAPSHOT_STREAM_FILE "data"

/* These numbers are stored. */
enum snapshot_flag {
    SNAPSHOT_IMPORTED = 1,     /* its date was given, and is not when it was made */
    SNAPSHOT_DEFAULT_NAME = 2, /* its series was named after its paths */
    SNAPSHOT_EMPTY = 4,        /* it holds no data */
    SNAPSHOT_LACKS_PATH = 8,   /* one of its paths was empty where the series had data */
    SNAPSHOT_REPEATED = 16,    /* the series has had its source before */
    SNAPSHOT_CHOSEN_CLASS = 32 /* below the default, or from format 1, which does not tell */
};

/* A value: it owns no memory. */
struct snapshot {
    char name[SNAPSHOT_MAX_NAME_BYTES + 1];
    char id[SNAPSHOT_ID_DIGITS + 1];
    char label[SNAPSHOT_LABEL_BYTES]; /* NAME@ID */
    uint64_t order;                   /* part of its key; order.h says how it is chosen */
    uint64_t rank;                    /* the highest of a series is the newest; see order.h */
    int64_t time_ns;                  /* when it began; an estimate if the root is unreadable */
    int64_t retained_until; /* seconds since 1970, or 0. Read only by snapshot_find_lock */
    /* Its roots in this store; see snapshot_roots.h. */
    bool is_elsewhere; /* it has no data root */
    bool has_placeholder;
    uint32_t data_root_number; /* the highest number */

    /* OK, or ERR_CORRUPT or ERR_NEWER if the root cannot be read. Then the rest is zero. */
    status state;
    bool lacks_summary; /* a write key has listed it, and its root shows that key no header */
    enum snapshot_kind kind;
    unsigned redundancy;
    uint64_t bytes;    /* the sizes of its files, holes included */
    uint64_t files;    /* entries of every type but folders */
    uint64_t folders;  /* not counting the top */
    uint64_t problems; /* what the backup reported */
    /* The new blocks that its backup compressed, before and after. Zero in a fork or a commit. */
    uint64_t plain_bytes, packed_bytes;

    unsigned flags;
    uint64_t source; /* equal for backups of the same paths on the same host; 0 if not recorded */
    int64_t arrived_ns; /* by the clock of the store that first took it; 0 if not recorded */
    bool is_by_write_key;
    size_t provenance_at; /* set by snapshot_list_with_provenance */

    bool has_lost_data; /* set by snapshots_check */

    /* Set by forget_plan_make. */
    bool is_forgotten_elsewhere;
    uint64_t holders; /* a bit for each other site that has its data */
};

struct snapshot_list ARRAY_OF(struct snapshot);

/* ERR_INVALID, with the reason, unless this can name a series. */
status snapshot_check_name(const char *name);

/* Fills a zeroed list with one series, or with all if `name` is NULL: by name, then oldest first.
 * The caller frees `items`, after a failure too. A write key gets no paths, hosts or users. */
status snapshot_list(sherd_store *store, const char *name, struct snapshot_list *list);

/* The same, and appends to `provenances` what provenance_of reads. */
status snapshot_list_with_provenance(sherd_store *store, const char *name,
                                     struct snapshot_list *list, struct buffer *provenances);

/* Every command finds its snapshots by this. It takes NAME (the newest of that series), NAME@ID or
 * ID, where ID is any unique prefix, of at least SNAPSHOT_MIN_BARE_ID_DIGITS if it stands alone.
 * ERR_MISSING if nothing matches, ERR_INVALID if several do. A match with an unreadable root is
 * returned like any other, and every call that needs the root then fails with its `state`. */
status snapshot_resolve(sherd_store *store, const char *spec, struct snapshot *out);

/* The same among the snapshots that snapshot_list has given for the whole store. */
status snapshot_resolve_among(const struct snapshot_list *all, const char *spec,
                              struct snapshot *out);

/* These three behave like the calls of sherd.h that delete a root, lock it and read its lock. They
 * work on an unreadable snapshot too. */
status snapshot_forget(sherd_store *store, const struct snapshot *snapshot);
status snapshot_retain(sherd_store *store, const struct snapshot *snapshot, int64_t until_seconds);
status snapshot_find_lock(sherd_store *store, struct snapshot *snapshot);

/* The search key of a snapshot's root. Returns its size. */
size_t snapshot_key(const struct snapshot *snapshot, uint8_t key[SHERD_MAX_KEY_BYTES]);

/* What a key says of its snapshot. False if it is no snapshot's. */
bool snapshot_of_key(struct slice key, struct snapshot *out);
