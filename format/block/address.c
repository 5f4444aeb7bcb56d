#include "format/block/address.h"

#include "format/block/hmac.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROUTE_BYTES = 8,
    /* Each use of the secret starts its message with another byte: an address, with its kind. */
    PURPOSE_SCATTER = 0x40,
    PURPOSE_NARROW = 0x41
};

_Static_assert(1 + ROUTE_BYTES + DIGEST_MAX_BYTES == ADDRESS_MAX_BYTES, "the longest address");

size_t address_size(const struct address *address)
{
    switch (address->bytes[0]) {
    case HASH_SHA1:
    case HASH_SHA1 | KIND_ROOT:
        return 1 + SHA_DIGEST_LENGTH;
    case HASH_SHA256:
    case HASH_SHA256 | KIND_ROOT:
        return 1 + SHA256_DIGEST_LENGTH;
    case HASH_SHA1 | KIND_ROUTED:
        return 1 + ROUTE_BYTES + SHA_DIGEST_LENGTH;
    case HASH_SHA256 | KIND_ROUTED:
        return 1 + ROUTE_BYTES + SHA256_DIGEST_LENGTH;
    default:
        return 0;
    }
}

bool address_is_root(const struct address *address)
{
    return address->bytes[0] & KIND_ROOT;
}

bool address_equal(const struct address *a, const struct address *b)
{
    return memcmp(a->bytes, b->bytes, ADDRESS_BYTES) == 0;
}

const char *address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES])
{
    hex_format(text, address->bytes, MAX(address_size(address), 1));
    return text;
}

void address_put(struct buffer *out, const struct address *address)
{
    buffer_put(out, address->bytes, address_size(address));
}

void addresses_put(struct buffer *out, const struct address *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++)
        address_put(out, &addresses[i]);
}

void address_take(struct cursor *in, struct address *address)
{
    *address = (struct address){{cursor_u8(in)}};
    size_t size = address_size(address);
    if (size)
        cursor_copy(in, address->bytes + 1, size - 1);
    else
        in->failed = true;
}

status addresses_take(struct slice bytes, struct addresses *out)
{
    for (struct cursor in = cursor_over(bytes); in.left;) {
        struct address address;
        address_take(&in, &address);
        if (in.failed)
            return error_new(ERR_INVALID, "an address is malformed");
        TRY(ARRAY_PUSH(out, address));
    }
    return OK;
}

status pointers_check(struct slice pointers)
{
    struct cursor in = cursor_over(pointers);
    for (size_t count = 1; in.left; count++) {
        struct address child;
        address_take(&in, &child);
        if (in.failed || address_is_root(&child))
            return error_new(ERR_INVALID, "pointer %zu is not the address of a block", count);
        if (count > BLOCK_MAX_POINTERS)
            return error_new(ERR_INVALID, "a block may have at most %d pointers",
                             BLOCK_MAX_POINTERS);
    }
    return OK;
}

status root_key_check(struct slice key)
{
    if (key.size == 0 || key.size > ROOT_MAX_KEY_BYTES)
        return error_new(ERR_INVALID, "a search key must have 1 to %d bytes", ROOT_MAX_KEY_BYTES);
    return OK;
}

uint64_t route_of_address(const struct address *address)
{
    return load_u64(address->bytes + 1);
}

uint64_t route_of_key(struct slice key)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    sha256(key, digest);
    return load_u64(digest);
}

status region_check(struct region region)
{
    if (region.length > REGION_MAX_LENGTH || region.bits & UINT64_MAX >> region.length)
        return error_new(ERR_INVALID, "a region has at most %d bits, and zeros after them",
                         REGION_MAX_LENGTH);
    return OK;
}

struct hasher {
    enum hash_kind hash;
    struct hmac *hmac;
};

status hasher_new(enum hash_kind hash, const uint8_t secret[SECRET_BYTES], struct hasher **out)
{
    struct hasher *hasher = calloc(1, sizeof *hasher);
    if (!hasher)
        return error_memory();
    hasher->hash = hash;
    status code = hmac_new(hash == HASH_SHA1 ? "SHA1" : "SHA256",
                           (struct slice){secret, SECRET_BYTES}, &hasher->hmac);
    if (code != OK) {
        free(hasher);
        return code;
    }
    *out = hasher;
    return OK;
}

void hasher_free(struct hasher *hasher)
{
    if (hasher)
        hmac_free(hasher->hmac);
    free(hasher);
}

status hasher_prove(struct hasher *hasher, const struct block *block, struct proof *out)
{
    /* The lengths keep bytes from moving between the key, the pointers and the data. */
    uint8_t lead[9] = {(uint8_t)(hasher->hash | (block->key.size ? KIND_ROOT : 0))};
    store_u32(lead + 1, (uint32_t)block->key.size);
    store_u32(lead + 5, (uint32_t)block->pointers.size);
    const struct slice parts[] = {{lead, sizeof lead}, block->key, block->pointers, block->data};
    return hmac_inner(hasher->hmac, parts, COUNT_OF(parts), out->bytes);
}

status hasher_address_of_proof(struct hasher *hasher, const struct proof *proof,
                               struct address *out)
{
    *out = (struct address){{(uint8_t)hasher->hash}};
    return hmac_outer(hasher->hmac, proof->bytes, out->bytes + 1);
}

status hasher_address(struct hasher *hasher, const struct block *block, struct address *out)
{
    struct proof proof;
    TRY(hasher_prove(hasher, block, &proof));
    TRY(hasher_address_of_proof(hasher, &proof, out));
    out->bytes[0] |= block->key.size ? KIND_ROOT : 0;
    return OK;
}

/* A route within a region. */
static status draw_route(struct hasher *hasher, uint8_t purpose, struct region region,
                         struct slice from, uint64_t *route)
{
    uint8_t lead[2 + ROUTE_BYTES] = {purpose, (uint8_t)region.length}, digest[DIGEST_MAX_BYTES];
    store_u64(lead + 2, region.bits);
    const struct slice parts[] = {{lead, sizeof lead}, from};
    TRY(hmac_digest(hasher->hmac, parts, COUNT_OF(parts), digest));
    *route = region.bits | load_u64(digest) >> region.length;
    return OK;
}

static status add_route(struct hasher *hasher, uint64_t route, struct address *address)
{
    struct address routed = {{(uint8_t)(hasher->hash | KIND_ROUTED)}};
    store_u64(routed.bytes + 1, route);
    const struct slice parts[] = {{routed.bytes, 1 + ROUTE_BYTES}, address_slice(address)};
    TRY(hmac_digest(hasher->hmac, parts, COUNT_OF(parts), routed.bytes + 1 + ROUTE_BYTES));
    *address = routed;
    return OK;
}

status hasher_route(struct hasher *hasher, struct region region, struct address *address)
{
    uint64_t route;
    TRY(draw_route(hasher, PURPOSE_SCATTER, region, address_slice(address), &route));
    return add_route(hasher, route, address);
}

status hasher_route_like(struct hasher *hasher, const struct address *like, struct address *address)
{
    return like->bytes[0] & KIND_ROUTED ? add_route(hasher, route_of_address(like), address) : OK;
}

status hasher_narrow(struct hasher *hasher, struct slice name, unsigned more_bits,
                     struct region *region)
{
    uint64_t route;
    TRY(region_check(*region));
    if (more_bits > REGION_MAX_LENGTH - region->length)
        return error_new(ERR_INVALID, "a region has at most %d bits", REGION_MAX_LENGTH);
    TRY(draw_route(hasher, PURPOSE_NARROW, *region, name, &route));
    region->length += more_bits;
    region->bits = route & ~(UINT64_MAX >> region->length);
    return OK;
}

status hasher_verify(struct hasher *hasher, const struct block *block,
                     const struct address *address)
{
    struct address actual;
    TRY(hasher_address(hasher, block, &actual));
    TRY(hasher_route_like(hasher, address, &actual));
    if (address_equal(&actual, address))
        return OK;
    char text[ADDRESS_TEXT_BYTES];
    return error_new(ERR_CORRUPT, "block %s does not match its address",
                     address_format(address, text));
}
