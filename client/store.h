/* What is inside the public types sherd_options and sherd_store. An open store is a link to a
 * proxy, what that proxy has said about the store, and the threads and codecs that calls share. */
#pragma once

#include "base/pool.h"
#include "client/transfer.h"
#include "format/block/codec.h"
#include "proto/call_limits.h"
#include "proto/store_types.h"

struct sherd_options {
    const struct env *env;
    sherd_passphrase_fn ask;
    void *ask_context;
    sherd_notice_fn notice;
    void *notice_context;
    const char *key_file;
    struct service *own_proxy;
    bool needs_prompt_answer;
    bool has_patience;
    unsigned patience_seconds;
};

struct sherd_store {
    sherd_options options;
    struct env env;
    struct link *link;
    struct store_info info;
    char key_prefix[ROOT_MAX_KEY_BYTES + 1];
    unsigned least_redundancy;
    int64_t longest_lock_seconds;
    struct arena arena; /* holds the folders */
    char **folders;
    size_t n_folders;
    struct pool *pool;
    struct codec_pool codecs;
    const struct disk_numbers *supposed_gone;
    atomic_bool has_warned_of_damage;
    struct fallback *fallback; /* may be NULL */
};
