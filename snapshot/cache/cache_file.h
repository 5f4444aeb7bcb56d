/* Reads and writes a cache file, which is a sequence of checksummed frames. The first frame says
 * whose cache it is, and the others hold records. Nothing is synced, since a torn or lost frame
 * only ends the cache early. */
#pragma once

#include "base/buffer.h"
#include "snapshot/history/catalog.h"

/* The snapshot that keeps the cached addresses alive. */
struct cache_header {
    uint32_t salt; /* enters each later frame's checksum, so that two caches cannot mix */
    char id[SNAPSHOT_ID_DIGITS + 1];
    uint32_t redundancy;
    uint64_t bytes;
    bool saw_trusted_xattrs;
};

struct cache_file {
    int fd;
    uint64_t offset; /* of the next frame */
    uint32_t salt;
};

/* These two are false for a frame that is absent, damaged or another's. */
bool cache_file_read_header(struct cache_file *file, struct slice identity,
                            struct cache_header *header);
bool cache_file_read(struct cache_file *file, struct buffer *payload);

/* A header may be written again over itself, after the other frames. */
status cache_file_write_header(struct cache_file *file, struct slice identity,
                               const struct cache_header *header);
status cache_file_write(struct cache_file *file, struct slice payload);
