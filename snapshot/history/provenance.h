/* Records where a snapshot came from: the host, user and paths that are in its root, and the client
 * key that its receipt names. */
#pragma once

#include "snapshot/history/catalog.h"

enum {
    /* Paths past this many bytes are only counted. */
    PROVENANCE_MAX_PATH_BYTES = 64 << 10
};

/* The slices are raw bytes, and borrowed. Each is empty if it was not recorded. */
struct provenance {
    struct slice host, user, key_name;
    struct slice paths; /* each sized */
    uint64_t path_count;
};

/* The paths of a backup that is being made. Starts zeroed. */
struct recorded_paths {
    struct buffer texts; /* each sized */
    uint64_t count;
    struct buffer marks; /* which of them have data; see series_check.h */
};

status recorded_paths_add(struct recorded_paths *paths, const char *path);
void recorded_paths_free(struct recorded_paths *paths);

struct host_name {
    char text[256];
};

/* Returns the host name of this machine. */
struct host_name provenance_host(void);

/* Appends this host and user, and the paths. */
void provenance_encode(struct buffer *out, const struct recorded_paths *paths);

/* Leaves `key_name` empty. False if the bytes are malformed. */
bool provenance_decode(struct slice bytes, struct provenance *out);

/* Appends a root's provenance, as it was encoded, for provenance_of. */
status provenance_keep(struct buffer *provenances, struct snapshot *snapshot, struct slice encoded,
                       const char *key_name);

/* Returns the provenance of a snapshot that snapshot_list_with_provenance has listed. */
struct provenance provenance_of(const struct buffer *provenances, const struct snapshot *snapshot);
