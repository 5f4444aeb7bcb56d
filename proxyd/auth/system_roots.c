#include "proxyd/auth/system_roots.h"

#include "format/block/head.h"
#include "proxyd/read/read.h"
#include "proxyd/read/roots.h"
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
    TRY(root_set_address(proxy, &root));
    struct job *job;
    struct addresses unknown = {0};
    TRY(job_open(proxy, NO_JOB, 0, &job, NULL));
    status code = job_put_root(job, &root, &unknown);
    job_close(job);
    free(unknown.items);
    return code;
}

status system_root_read(struct proxy *proxy, enum system_root_kind kind, struct slice name,
                        struct buffer *data)
{
    struct system_root_key key;
    return proxy_read_root_data(proxy, key_of(&key, kind, name), data, NULL);
}

status system_root_list(struct proxy *proxy, enum system_root_kind kind,
                        status (*visit)(void *context, struct slice name), void *context)
{
    struct system_root_key prefix;
    struct root_query query = {
        .prefix = key_of(&prefix, kind, (struct slice){0}), .limit = PAGE_ENTRIES, .exact = true};
    struct root_list page = {0};
    SCOPED_BUFFER next = {0};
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
    return code;
}
