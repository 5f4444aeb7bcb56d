/* Computes and checks the addresses of blocks.
 *
 * An address is a kind byte and a keyed digest of the block's pointers and data. A routed address
 * also has the block's place in the key space, between those two. */
#pragma once

#include "base/buffer.h"

enum {
    BLOCK_MAX_BYTES = 4 << 20,
    BLOCK_MAX_POINTERS = 4096,
    ROOT_MAX_KEY_BYTES = 1024,
    ADDRESS_MIN_BYTES = 21,
    ADDRESS_MAX_BYTES = 41,
    ADDRESS_BYTES = 48,
    ADDRESS_TEXT_BYTES = 2 * ADDRESS_BYTES + 1,
    SECRET_BYTES = 32
};

/* The kind byte is a hash, plus KIND_ROOT for a retention root or else KIND_ROUTED. */
enum hash_kind {
    HASH_SHA1 = 1,
    HASH_SHA256 = 2
};
enum {
    KIND_ROOT = 0x10,
    KIND_ROUTED = 0x20
};

/* Bytes past address_size are zero, so that whole addresses can be compared and hashed. */
struct address {
    uint8_t bytes[ADDRESS_BYTES];
};

/* 0 for an unknown kind. */
size_t address_size(const struct address *address);
bool address_is_root(const struct address *address);
bool address_equal(const struct address *a, const struct address *b);
const char *address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES]);

static inline struct slice address_slice(const struct address *address)
{
    return (struct slice){address->bytes, address_size(address)};
}

/* For hash tables. These bits of the digest play no part in routing. */
static inline uint32_t address_hash(const struct address *address)
{
    return load_u32(address->bytes + 9);
}

struct addresses ARRAY_OF(struct address);

void address_put(struct buffer *out, const struct address *address);
void addresses_put(struct buffer *out, const struct address *addresses, size_t count);

/* Fails the cursor on an unknown kind. */
void address_take(struct cursor *in, struct address *address);

/* Appends a list of addresses that lie end to end. ERR_INVALID if one is malformed. */
status addresses_take(struct slice bytes, struct addresses *out);

/* A block's pointers are its children's addresses, end to end. Checks their form and number. */
status pointers_check(struct slice pointers);

status root_key_check(struct slice key);

/* The place in the key space. A block goes by its digest unless it is routed, and a root by its
 * search key alone. */
uint64_t route_of_address(const struct address *address);
uint64_t route_of_key(struct slice key);

enum {
    /* The rest of a route follows the contents, so that any crowd of blocks can be split. */
    REGION_MAX_LENGTH = 52
};

/* Part of the key space: the routes that share their top `length` bits with `bits`, whose others
 * are zero. */
struct region {
    uint64_t bits;
    unsigned length;
};

status region_check(struct region region);

/* What an address covers. Only a root has a key. */
struct block {
    struct slice data;
    struct slice pointers;
    struct slice key;
};

/* For one thread at a time. */
struct hasher;

status hasher_new(enum hash_kind hash, const uint8_t secret[SECRET_BYTES], struct hasher **out);
void hasher_free(struct hasher *hasher);
status hasher_address(struct hasher *hasher, const struct block *block, struct address *out);

/* Follows from a block's contents, and not from its address. */
struct proof {
    uint8_t bytes[32];
};

/* hasher_address in two steps. The second is for a block that is no root. */
status hasher_prove(struct hasher *hasher, const struct block *block, struct proof *out);
status hasher_address_of_proof(struct hasher *hasher, const struct proof *proof,
                               struct address *out);

/* Turns the address of a block into the one that the block has within a region. */
status hasher_route(struct hasher *hasher, struct region region, struct address *address);

/* The same with the route of `like`. Does nothing unless that is routed. */
status hasher_route_like(struct hasher *hasher, const struct address *like,
                         struct address *address);

/* Narrows a region by `more_bits`, which follow from it and the name, and tell nothing of the name
 * without the secret. */
status hasher_narrow(struct hasher *hasher, struct slice name, unsigned more_bits,
                     struct region *region);

/* ERR_CORRUPT unless the block has this address. */
status hasher_verify(struct hasher *hasher, const struct block *block,
                     const struct address *address);
