#include "proxyd/auth/system_roots.h"

#include "format/block/checkpoint.h"
#include "proxyd/proxy_private.h"
#include "proxyd/write/job.h"

#include <stdlib.h>
#include <string.h>

enum {
    NAME_AT = 8,
    PAGE_ENTRIES = 1024
};

struct system_root_key {
    uint8_t bytes[ROOT_MAX_KEY_BYTES];
};

bool is_system_root_key(struct slice key)
{
    return slice_starts_with(key, RESERVED_KEY_PREFIX);
}

static struct slice key_of(struct system_root_key *key, enum system_root_kind kind,
                           struct slice name)
{
    ASSERT(name.size <= sizeof key->bytes - NAME_AT);
    memcpy(key->bytes, RESERVED_KEY_PREFIX.data, NAME_AT - 1);
    key->bytes[NAME_AT - 1] = kind;
    if (name.size)
        memcpy(key->bytes + NAME_AT, name.data, name.size);
    return (struct slice){key->bytes, NAME_AT + name.size};
}

status system_root_write(struct proxy *proxy, enum system_root_kind kind, struct slice name,
                         struct slice data)
{
    struct system_root_key key;
    struct packed_block root = {.redundancy = (uint8_t)(proxy->info.width - 1),
                                .packed = {ENCODING_PLAIN, data},
                                .key = key_of(&key, kind, name)};
    struct codec *codec;
    TRY(codec_take(&proxy->codecs, &codec));
    status code = hasher_address(codec->hasher, &(struct block){.data = data, .key = root.key},
                                 &root.address);
    codec_give(&proxy->codecs, codec);
    TRY(code);

    struct job *job;
    struct addresses unknown = {0};
    TRY(job_open(proxy, NO_JOB, &job, NULL));
    code = job_put_root(job, &root, &unknown);
    job_close(job);
    free(unknown.items);
    return code;
}

status system_root_read(struct proxy *proxy, enum system_root_kind kind, struct slice name,
                        struct buffer *data)
{
    struct system_root_key key;
    struct block block = {.key = key_of(&key, kind, name)};
    struct buffer payloads = {0};
    struct found_blocks found = {.payloads = &payloads};
    struct address address;
    struct codec *codec = NULL;
    status code = proxy_read_root(proxy, block.key, &address, &found);
    if (code == OK && found.list.items[0].result != OK)
        code = error_new(ERR_CORRUPT, "an entry of the store's ledger cannot be read");
    if (code == OK)
        code = codec_take(&proxy->codecs, &codec);
    if (code == OK)
        code = codec_open(codec, &found.list.items[0].packed, &block, &address);
    if (code == OK) {
        buffer_put(data, block.data.data, block.data.size);
        code = buffer_status(data);
    }
    codec_give(&proxy->codecs, codec);
    found_blocks_free(&found);
    buffer_free(&payloads);
    return code;
}

status system_root_list(struct proxy *proxy, enum system_root_kind kind,
                        status (*visit)(void *context, struct slice name), void *context)
{
    struct system_root_key prefix;
    struct root_query query = {
        .prefix = key_of(&prefix, kind, (struct slice){0}), .limit = PAGE_ENTRIES, .exact = true};
    struct root_list page = {0};
    struct buffer next = {0};
    status code;
    do {
        query.start = buffer_slice(&next);
        code = proxy_find_roots(proxy, &query, &page, &next);
        for (size_t i = 0; code == OK && i < page.list.count; i++) {
            struct slice key = root_list_key(&page, i);
            if (slice_starts_with(key, query.prefix))
                code = visit(context, (struct slice){key.data + NAME_AT, key.size - NAME_AT});
        }
    } while (code == OK && next.size);
    root_list_free(&page);
    buffer_free(&next);
    return code;
}
