/* Opening a store, and what it says about itself. */
#include "client/private.h"

#include "client/admin.h"

#include <stdlib.h>
#include <string.h>

#define SAME(a, b) ((int)(a) == (int)(b))
_Static_assert(SAME(SHERD_MISSING, ERR_MISSING) && SAME(SHERD_CORRUPT, ERR_CORRUPT) &&
                   SAME(SHERD_RETRY, ERR_RETRY) && SAME(SHERD_REFUSED, ERR_REFUSED) &&
                   SAME(SHERD_FULL, ERR_FULL) && SAME(SHERD_IO, ERR_IO) &&
                   SAME(SHERD_MEMORY, ERR_MEMORY) && SAME(SHERD_INVALID, ERR_INVALID) &&
                   SAME(SHERD_EXISTS, ERR_EXISTS) && SAME(SHERD_NEWER, ERR_NEWER) &&
                   SAME(SHERD_CANCELLED, ERR_CANCELLED),
               "statuses differ");
_Static_assert(SAME(SHERD_MAX_BLOCK_BYTES, BLOCK_MAX_BYTES) &&
                   SAME(SHERD_MAX_POINTERS, BLOCK_MAX_POINTERS) &&
                   SAME(SHERD_MAX_KEY_BYTES, ROOT_MAX_KEY_BYTES) &&
                   SAME(SHERD_STORE_ID_BYTES, ID_BYTES) && SAME(SHERD_CUT_SEED_BYTES, SECRET_BYTES),
               "limits differ");

enum {
    MAX_THREADS = 16
};

const char *sherd_error(void)
{
    return error_message();
}

size_t sherd_address_size(const sherd_address *address)
{
    return address_size(address_inside(address));
}

sherd_options *sherd_options_new(void)
{
    return calloc(1, sizeof(sherd_options));
}

void sherd_options_free(sherd_options *options)
{
    free(options);
}

void sherd_options_set_passphrase(sherd_options *options, sherd_passphrase_fn ask, void *context)
{
    options->ask = ask;
    options->ask_context = context;
}

void sherd_options_set_notice(sherd_options *options, sherd_notice_fn notice, void *context)
{
    options->notice = notice;
    options->notice_context = context;
}

void admin_options_set_env(sherd_options *options, const struct env *env)
{
    options->env = env;
}

static void pass_on_notice(void *context, enum log_level level, const char *message)
{
    const sherd_options *options = context;
    if (level >= LOG_WARNING)
        options->notice(options->notice_context, message);
}

static status ask_passphrase(void *context, char *passphrase, size_t capacity, size_t *size)
{
    const sherd_options *options = context;
    return (status)options->ask(options->ask_context, passphrase, capacity, size);
}

static status connect_store(sherd_store *store, const char *location)
{
    sherd_options *options = &store->options;
    store->env = *(options->env ? options->env : env_system());
    if (options->notice)
        store->env.log = (struct log){pass_on_notice, options};
    struct passphrase_source source = {options->ask ? ask_passphrase : NULL, options};
    TRY(local_store_open(&store->env, location, &source, &store->local));
    store->proxy = local_store_proxy(store->local);
    store->info = *proxy_info(store->proxy);
    /* One more than the cores, so that they stay busy while a call waits for a disk. */
    return pool_new(&store->env, MIN(env_cores(&store->env) + 1, MAX_THREADS), &store->pool);
}

sherd_status sherd_open(const char *location, const sherd_options *options, sherd_store **store)
{
    sherd_store *opened = calloc(1, sizeof *opened);
    if (!opened)
        return error_memory();
    if (options)
        opened->options = *options;
    struct error failure = {0};
    error_keep(&failure, connect_store(opened, location));
    if (failure.code == OK)
        *store = opened;
    else
        sherd_close(opened);
    return error_raise(&failure);
}

static void workbench_free(struct workbench *bench)
{
    if (!bench)
        return;
    hasher_free(bench->hasher);
    packer_free(bench->packer);
    buffer_free(&bench->payloads);
    free(bench);
}

void sherd_close(sherd_store *store)
{
    if (!store)
        return;
    pool_free(store->pool);
    local_store_close(store->local);
    for (struct workbench *bench; (bench = stash_take(&store->workbenches));)
        workbench_free(bench);
    explicit_bzero(store, sizeof *store);
    free(store);
}

status workbench_take(sherd_store *store, struct workbench **out)
{
    if ((*out = stash_take(&store->workbenches)))
        return OK;
    struct workbench *bench = calloc(1, sizeof *bench);
    if (!bench)
        return error_memory();
    status code = hasher_new(store->info.hash, store->info.address_secret, &bench->hasher);
    if (code == OK)
        code = packer_new(&bench->packer);
    if (code != OK) {
        workbench_free(bench);
        return code;
    }
    *out = bench;
    return OK;
}

void workbench_give(sherd_store *store, struct workbench *bench)
{
    workbench_free(stash_give(&store->workbenches, bench, STASH_SLOTS));
}

const uint8_t *sherd_store_id(const sherd_store *store)
{
    return store->info.id;
}

const uint8_t *sherd_store_cut_seed(const sherd_store *store)
{
    return store->info.cut_seed;
}

unsigned sherd_store_width(const sherd_store *store)
{
    return store->info.width;
}

unsigned sherd_store_redundancy(const sherd_store *store)
{
    return store->info.redundancy;
}

unsigned sherd_store_metadata_redundancy(const sherd_store *store, unsigned redundancy)
{
    return metadata_redundancy(store->info.width, redundancy ? redundancy : store->info.redundancy);
}

const char *sherd_store_folder(const sherd_store *store, size_t index)
{
    return local_store_folder(store->local, index);
}
