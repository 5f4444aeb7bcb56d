/* The insides of the public types, shared by the files that make up the client. */
#pragma once

#include "base/pool.h"
#include "base/stash.h"
#include "client/sherd.h"
#include "proxyd/job.h"
#include "proxyd/local_store.h"

struct sherd_options {
    const struct env *env;
    sherd_passphrase_fn ask;
    void *ask_context;
    sherd_notice_fn notice;
    void *notice_context;
};

struct sherd_store {
    sherd_options options;
    struct env env;
    struct local_store *local;
    struct proxy *proxy;
    struct store_info info;
    struct pool *pool;
    struct stash workbenches;
};

struct sherd_job {
    sherd_store *store;
    struct job *job;
    bool may_reuse;
    atomic_uint_least64_t sent_bytes;
};

struct item {
    status result;
    unsigned redundancy;
    struct slice data;
    const sherd_address *pointers;
    size_t pointer_count;
};

struct sherd_batch {
    struct ARRAY_OF(struct item) items;
    struct addresses addresses; /* one for each item */
    struct addresses missing;
    /* What a read has brought. */
    struct found_blocks found;
    struct buffer plain;
    struct addresses children;
    /* A call on the library's threads. */
    struct task task;
    sherd_store *store;
    sherd_job *job; /* NULL for a read */
    struct monitor *monitor;
    bool running;
    struct error error;
};

/* What one thread needs to hash and compress. */
struct workbench {
    struct hasher *hasher;
    struct packer *packer;
    struct buffer payloads;
};

status workbench_take(sherd_store *store, struct workbench **out);
void workbench_give(sherd_store *store, struct workbench *bench);

/* The two address types are the same bytes. */
_Static_assert(sizeof(sherd_address) == sizeof(struct address), "addresses differ");

static inline const struct address *address_inside(const sherd_address *address)
{
    return (const struct address *)(const void *)address;
}

static inline const sherd_address *address_outside(const struct address *address)
{
    return (const sherd_address *)(const void *)address;
}
