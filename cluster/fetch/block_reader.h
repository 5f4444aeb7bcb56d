/* Reads copies of blocks from their components. It asks for the fewest fragments that will do, and
 * for others when one is missing, damaged or slow. Every call is thread-safe. */
#pragma once

#include "base/env.h"
#include "cluster/search/disk_filters.h"

struct wanted_copy {
    uint32_t supernode; /* its index in the map */
    struct copy copy;
    uint32_t distrusted; /* components not to use */
    uint8_t *out;        /* room for fragments_joined_size */
    /* Results. */
    bool decoded;
    uint32_t damaged; /* components whose fragment failed its checksum */
};

struct reader;

status reader_new(const struct env *env, struct coordinator *coordinator,
                  struct transport *transport, struct filters *filters, struct reader **out);

/* Waits for the slow fetches that reads have left behind. Takes NULL. */
void reader_free(struct reader *reader);

/* A copy with too few fragments fails alone. What is decoded is still sealed, and unverified. */
status reader_read(struct reader *reader, const struct map *map, struct wanted_copy *copies,
                   size_t count);
