/* The search keys of numbered roots and of heads, with which the store keeps state that changes.
 *
 * A root never changes, so such state is a series of roots under one name. The key of each is that
 * name and a number. The number is inverted, so that a listing begins with the newest root.
 *
 * A head is a numbered root whose key also has an expiry time. At the next collection it ends every
 * root of its name with a lower number, and once it has expired it ends too. Unlike a deletion,
 * that leaves no mark behind, so a series may grow for ever in bounded space. */
#pragma once

#include "base/buffer.h"

/* Search keys that begin with either of these are the store's own. The next byte says what for. */
#define RESERVED_KEY_PREFIX ((struct slice){(const uint8_t *)"\0sherd", 7})
#define SITES_KEY_PREFIX ((struct slice){(const uint8_t *)"\0sites", 7})

#define HEAD_NEVER_EXPIRES UINT64_MAX

enum numbered_kind {
    NUMBERED_CHECKPOINT,    /* what a job has written and no block yet points to; by job */
    NUMBERED_SITE_SETTINGS, /* the store's list of sites */
    NUMBERED_SITE_LOG,      /* the segments of a site's log; by the id of that site */
    NUMBERED_KINDS
};

enum {
    NUMBERED_ID_BYTES = 16
};

/* A whole key, or the start of one. */
struct numbered_key {
    uint8_t bytes[8 + NUMBERED_ID_BYTES + 8 + 8];
    size_t size;
};

static inline struct slice numbered_key_slice(const struct numbered_key *key)
{
    return (struct slice){key->bytes, key->size};
}

/* The name of a series. With a NULL id, it is what the names of that kind begin with. */
struct numbered_key numbered_name(enum numbered_kind kind, const uint8_t id[NUMBERED_ID_BYTES]);

struct numbered_key numbered_key(struct numbered_key name, uint64_t number);

/* A head that expires at 0 just ends the series. */
struct numbered_key head_key(struct numbered_key name, uint64_t number, uint64_t expiry_seconds);

/* What a key says. */
struct numbered_root {
    enum numbered_kind kind;
    struct numbered_key name;
    uint64_t number;
    bool is_head;
    uint64_t expiry_seconds; /* of a head */
};

/* False unless this is the key of a numbered root. */
bool numbered_root_of(struct slice key, struct numbered_root *out);
