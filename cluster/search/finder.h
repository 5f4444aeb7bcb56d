/* What a storage server searches for: the disks that hold something of a chain, wherever they are.
 * It gives the search its first neighbours, its addresses and its answers. */
#pragma once

#include "cluster/membership/coordinator.h"
#include "cluster/search/search.h"

/* The disks of one server. All of this must last until the finder is stopped. */
struct shelves {
    uint32_t server;
    struct transport *own;
    struct transport *guests; /* disks that the map gives to other servers */
    const struct disk_numbers *guest_numbers;
};

struct finder;

status finder_new(const struct env *env, struct network *network, struct coordinator *coordinator,
                  struct shelves shelves, struct finder **out);

/* From its return on, the shelves are left alone. Takes NULL. */
void finder_stop(struct finder *finder);

/* No call may be under way. Takes NULL. */
void finder_free(struct finder *finder);

/* Serves a call that search_takes. */
status finder_handle(struct finder *finder, const struct public_key *caller,
                     const struct request *request, struct reply reply);

/* Searches, and appends a row for each disk that answers. ERR_RETRY past the rate. */
status finder_find(struct finder *finder, struct prefix prefix, struct buffer *rows);

struct sighting {
    uint32_t server, disk;
    struct slice holdings; /* for holdings_take */
};

/* Takes one of those rows. False at their end, or if `in` has failed. */
bool sighting_take(struct cursor *in, struct sighting *out);
