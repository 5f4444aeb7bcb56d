#include "proxyd/write/delta.h"

#include "format/block/seal.h"
#include "format/container/record.h"
#include "proxyd/read/block_presence.h"

#include <stdlib.h>

enum {
    /* A delta may take this share of the whole block. Past it, the block is the better base. */
    MAX_PERCENT = 40,
    /* After this many misses in a row, only one block of each put is tried. */
    MAX_MISSES = 32,
    BASES_BYTES = 8 << 20
};

struct delta_candidate {
    size_t index; /* of its block */
    bool is_stored;
    bool has_base;    /* which is the next of `bases` */
    bool is_indirect; /* its hint is a delta, whose base has yet to be probed */
    struct address base;
};

struct deltas {
    struct proxy *proxy;
    atomic_uint *misses;
    Pb__ChainQuery query;
    const struct packed_block *blocks;
    struct ARRAY_OF(struct delta_candidate) candidates;
    size_t next_candidate, next_base;
    struct addresses asked;
    struct ARRAY_OF(struct presence) answers;
    struct found_blocks bases;
    struct buffer payloads, base_data, packed;
    struct codec *codec;
};

static status list_candidates(struct deltas *deltas, size_t count)
{
    size_t most = atomic_load(deltas->misses) < MAX_MISSES ? count : 1;
    for (size_t i = 0; i < count && deltas->candidates.count < most; i++) {
        const struct packed_block *block = &deltas->blocks[i];
        if (block->pointers.size || !base_is_valid(&block->address, address_slice(&block->base)))
            continue;
        TRY(ARRAY_PUSH(&deltas->candidates, ((struct delta_candidate){.index = i})));
        TRY(ARRAY_PUSH(&deltas->asked, block->address));
        TRY(ARRAY_PUSH(&deltas->asked, block->base));
    }
    return OK;
}

static status probe(struct deltas *deltas)
{
    size_t count = deltas->asked.count;
    deltas->asked.count = 0;
    TRY(ARRAY_RESERVE(&deltas->answers, count));
    return count ? proxy_probe_copies(deltas->proxy, deltas->query, deltas->asked.items, count,
                                      deltas->answers.items)
                 : OK;
}

static bool may_be_base(const struct presence *presence, const struct packed_block *block)
{
    return presence->whole_redundancy >= block->redundancy && !presence->has_pointers;
}

/* A block that has any copy is only written whole. It is seldom a duplicate by now, but then a
 * whole copy would be a waste. */
static status choose_base(struct deltas *deltas, struct delta_candidate *candidate,
                          const struct presence *own, const struct presence *hint)
{
    const struct packed_block *block = &deltas->blocks[candidate->index];
    if (own->state != PRESENCE_ABSENT) {
        struct presence presence;
        TRY(proxy_probe(deltas->proxy, deltas->query, &block->address, 1, &presence));
        candidate->is_stored = presence_suffices(&presence, block->redundancy);
        return OK;
    }
    candidate->has_base = may_be_base(hint, block);
    candidate->base = candidate->has_base ? block->base : hint->base;
    candidate->is_indirect = !candidate->has_base && hint->base.bytes[0];
    return candidate->is_indirect ? ARRAY_PUSH(&deltas->asked, hint->base) : OK;
}

static status find_bases(struct deltas *deltas)
{
    struct delta_candidate *candidates = deltas->candidates.items;
    TRY(probe(deltas));
    for (size_t i = 0; i < deltas->candidates.count; i++)
        TRY(choose_base(deltas, &candidates[i], &deltas->answers.items[2 * i],
                        &deltas->answers.items[2 * i + 1]));
    TRY(probe(deltas));
    for (size_t i = 0, answer = 0; i < deltas->candidates.count; i++) {
        if (candidates[i].is_indirect)
            candidates[i].has_base =
                may_be_base(&deltas->answers.items[answer++], &deltas->blocks[candidates[i].index]);
        if (candidates[i].has_base)
            TRY(ARRAY_PUSH(&deltas->asked, candidates[i].base));
    }
    return deltas->asked.count ? proxy_read(deltas->proxy, deltas->asked.items, deltas->asked.count,
                                            BASES_BYTES, &deltas->bases)
                               : OK;
}

status deltas_begin(struct proxy *proxy, atomic_uint *misses, uint64_t generation,
                    const struct packed_block *blocks, size_t count, struct deltas **out)
{
    struct deltas *deltas = *out = malloc(sizeof *deltas);
    if (!deltas)
        return error_memory();
    *deltas = (struct deltas){proxy,
                              misses,
                              {.for_write = true, .generation = generation},
                              blocks,
                              .bases.payloads = &deltas->payloads};
    TRY(codec_take(&proxy->codecs, &deltas->codec));
    TRY(list_candidates(deltas, count));
    return find_bases(deltas);
}

void deltas_end(struct deltas *deltas)
{
    if (!deltas)
        return;
    codec_give(&deltas->proxy->codecs, deltas->codec);
    free(deltas->candidates.items);
    free(deltas->asked.items);
    free(deltas->answers.items);
    found_blocks_free(&deltas->bases);
    buffer_free(&deltas->payloads);
    buffer_free(&deltas->base_data);
    buffer_free(&deltas->packed);
    free(deltas);
}

/* The size of the largest delta that is worth storing. A block that is not compressed yet is
 * assumed to compress as its base did. The base's address costs space in the table of every
 * component. */
static size_t most_delta_bytes(const struct deltas *deltas, const struct packed_block *block,
                               const struct packed *base, size_t base_bytes)
{
    size_t whole_bytes = block->packed.payload.size;
    if (block->level)
        whole_bytes = whole_bytes * base->payload.size / MAX(base_bytes, 1);
    size_t most = whole_bytes * MAX_PERCENT / 100;
    size_t row_bytes = address_size(&block->base) * (deltas->proxy->info.width - block->redundancy);
    return most - MIN(most, row_bytes);
}

static status try_delta(struct deltas *deltas, const struct packed_block *block,
                        const struct found_block *base, size_t *size)
{
    struct codec *codec = deltas->codec;
    struct slice data, base_data;
    *size = 0;
    if (base->result != OK || base->packed.encoding > ENCODING_ZSTD)
        return OK;
    status code = codec_unpack(codec, &base->packed, &deltas->base_data, &base_data);
    if (code != OK)
        return code == ERR_CORRUPT ? OK : code;
    TRY(codec_unpack(codec, &block->packed, &codec->space, &data));
    size_t most = most_delta_bytes(deltas, block, &base->packed, base_data.size);
    if (most == 0 || MAX(data.size, base_data.size) > DELTA_MAX_BYTES)
        return OK;
    if (!buffer_reserve(&deltas->packed, most))
        return error_memory();
    TRY(packer_make_delta(codec->packer, base_data, data, deltas->packed.data, most, size));
    if (*size)
        atomic_store(deltas->misses, 0);
    else
        atomic_fetch_add(deltas->misses, 1);
    return OK;
}

status deltas_encode(struct deltas *deltas, size_t index, struct encoded_block *out)
{
    const struct packed_block *block = &deltas->blocks[index];
    size_t size = 0;
    *out = (struct encoded_block){.packed = block->packed};
    if (deltas->next_candidate < deltas->candidates.count &&
        deltas->candidates.items[deltas->next_candidate].index == index) {
        const struct delta_candidate *candidate =
            &deltas->candidates.items[deltas->next_candidate++];
        out->is_stored = candidate->is_stored;
        if (candidate->has_base)
            TRY(try_delta(deltas, block, &deltas->bases.list.items[deltas->next_base++], &size));
        if (size)
            *out = (struct encoded_block){false,
                                          {ENCODING_DELTA, {deltas->packed.data, size}},
                                          address_slice(&candidate->base)};
    }
    if (size || out->is_stored || !block->level)
        return OK;
    if (!buffer_reserve(&deltas->packed, block->packed.payload.size))
        return error_memory();
    return packer_pack(deltas->codec->packer, block->level, block->packed.payload,
                       deltas->packed.data, &out->packed);
}

status delta_apply(struct codec *codec, const struct found_block *base, struct slice delta,
                   struct slice *data)
{
    struct buffer room = {0};
    struct slice bytes = base->packed.payload;
    if (!buffer_reserve(&room, bytes.size + delta.size + PAIR_TRAILER_BYTES))
        return error_memory();
    buffer_put(&room, bytes.data, bytes.size);
    struct packed pair = packed_pair(room.data, &base->packed, delta);
    status code = codec_unpack(codec, &pair, &codec->space, data);
    buffer_free(&room);
    return code;
}

struct delta_expansion {
    struct proxy *proxy;
    struct keyring_sealer sealer;
    struct codec *codec;
    struct found_blocks base;
    struct buffer payloads, bytes;
};

static status expand(struct delta_expansion *expansion, const struct sealed_block *delta,
                     struct queued_block **out)
{
    struct proxy *proxy = expansion->proxy;
    struct buffer *bytes = &expansion->bytes;
    struct address base;
    struct packed packed;
    struct block block = {0};
    struct cursor in = cursor_over(delta->pointers);
    address_take(&in, &base);
    TRY(sealing_keys_begin(proxy->keys, &expansion->sealer));
    TRY(codec_take(&proxy->codecs, &expansion->codec));
    TRY(proxy_read(proxy, &base, 1, SIZE_MAX, &expansion->base));
    if (expansion->base.list.items[0].result != OK)
        return error_new(ERR_MISSING, "the base of a delta was lost before the delta was written");
    buffer_put(bytes, delta->sealed.data, delta->sealed.size);
    TRY(buffer_status(bytes));
    TRY(sealing_keys_open_block(proxy->keys, &expansion->sealer, &delta->address, bytes->data,
                                bytes->size, &packed));
    TRY(delta_apply(expansion->codec, expansion->base.list.items, packed.payload, &block.data));
    TRY(hasher_verify(expansion->codec->hasher, &block, &delta->address));
    buffer_clear(bytes);
    if (!buffer_reserve(bytes, block.data.size))
        return error_memory();
    struct packed_block whole = {delta->address, .redundancy = delta->redundancy};
    TRY(packer_pack(expansion->codec->packer, DEFAULT_LEVEL, block.data, bytes->data,
                    &whole.packed));
    return queued_block_seal(&expansion->sealer, &whole, out);
}

status delta_make_whole(struct proxy *proxy, const struct sealed_block *delta,
                        struct queued_block **out)
{
    struct delta_expansion expansion = {proxy, .base.payloads = &expansion.payloads};
    status code = expand(&expansion, delta, out);
    keyring_sealer_end(&expansion.sealer);
    codec_give(&proxy->codecs, expansion.codec);
    found_blocks_free(&expansion.base);
    buffer_free(&expansion.payloads);
    buffer_free(&expansion.bytes);
    return code;
}
