/* The choices that a user makes when a store is created, and the way in which a passphrase is asked
 * for when it is opened. */
#pragma once

#include "format/block/address.h"

struct disk_setting {
    const char *path;
    uint64_t capacity_bytes; /* 0: whatever its file system holds */
};

/* A zero number picks the default. */
struct store_settings {
    const struct disk_setting *disks; /* none: one disk inside the store's folder */
    size_t disk_count;
    unsigned width;      /* 4 to 32; default 12 */
    unsigned redundancy; /* 1 to width - 1; by default it follows the disks */
    unsigned supernodes; /* a power of two up to 256; default: enough to fill the disks evenly */
    bool sha256;
    uint64_t settle_seconds;
    struct slice passphrase; /* empty: none */
    bool is_like;            /* another store, whose secrets are in `like` */
    struct {
        uint8_t address_secret[SECRET_BYTES], cut_seed[SECRET_BYTES];
    } like;
};

/* Asked only if the store has a passphrase. Writes at most `capacity` bytes. */
struct passphrase_source {
    status (*ask)(void *context, char *passphrase, size_t capacity, size_t *size);
    void *context;
};
