#include "client/store.h"

#include "base/process/standard_descriptors.h"
#include "base/text/user_path.h"
#include "client/admin.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SAME(a, b) ((int)(a) == (int)(b))
_Static_assert(SAME(SHERD_MISSING, ERR_MISSING) && SAME(SHERD_CORRUPT, ERR_CORRUPT) &&
                   SAME(SHERD_RETRY, ERR_RETRY) && SAME(SHERD_REFUSED, ERR_REFUSED) &&
                   SAME(SHERD_FULL, ERR_FULL) && SAME(SHERD_IO, ERR_IO) &&
                   SAME(SHERD_MEMORY, ERR_MEMORY) && SAME(SHERD_INVALID, ERR_INVALID) &&
                   SAME(SHERD_EXISTS, ERR_EXISTS) && SAME(SHERD_NEWER, ERR_NEWER) &&
                   SAME(SHERD_CANCELLED, ERR_CANCELLED) && SAME(SHERD_UNAVAILABLE, ERR_UNAVAILABLE),
               "statuses differ");
_Static_assert(SAME(SHERD_MAX_BLOCK_BYTES, BLOCK_MAX_BYTES) &&
                   SAME(SHERD_MAX_POINTERS, BLOCK_MAX_POINTERS) &&
                   SAME(SHERD_MAX_KEY_BYTES, ROOT_MAX_KEY_BYTES) &&
                   SAME(SHERD_STORE_ID_BYTES, ID_BYTES) && SAME(SHERD_CUT_SEED_BYTES, SECRET_BYTES),
               "limits differ");

enum {
    MAX_THREADS = 16,
    DEFAULT_PATIENCE_SECONDS = 600
};

const char *sherd_error(void)
{
    return error_message();
}

sherd_status sherd_fail(sherd_status code, const char *format, ...)
{
    char text[ERROR_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    return error_new(code, "%s", text);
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

void sherd_options_set_key_file(sherd_options *options, const char *path)
{
    options->key_file = path;
}

void sherd_options_set_patience(sherd_options *options, unsigned seconds)
{
    options->has_patience = true;
    options->patience_seconds = seconds;
}

void admin_options_set_env(sherd_options *options, const struct env *env)
{
    options->env = env;
}

void admin_options_set_proxy(sherd_options *options, struct service *own_proxy)
{
    options->own_proxy = own_proxy;
}

void admin_options_need_prompt_answer(sherd_options *options)
{
    options->needs_prompt_answer = true;
}

void admin_set_patience(sherd_store *store, unsigned seconds)
{
    link_set_patience(store->link, seconds * SECOND_NS);
}

void admin_settings_like(const sherd_store *store, struct store_settings *settings)
{
    settings->is_like = true;
    settings->sha256 = store->info.hash == HASH_SHA256;
    memcpy(settings->like.address_secret, store->info.address_secret, SECRET_BYTES);
    memcpy(settings->like.cut_seed, store->info.cut_seed, SECRET_BYTES);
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

static status take_hello(sherd_store *store, const Pb__HelloReply *hello)
{
    struct store_info *info = &store->info;
    if (hello->hash > HASH_SHA256)
        return error_new(ERR_NEWER, "the store uses hash %u, which needs a newer Sherd",
                         hello->hash);
    if (hello->store_id.len != ID_BYTES || hello->address_secret.len != SECRET_BYTES ||
        hello->cut_seed.len != SECRET_BYTES || hello->hash == 0 || hello->width > MAX_WIDTH ||
        hello->redundancy >= hello->width ||
        !field_copy_text(store->key_prefix, sizeof store->key_prefix, hello->key_prefix))
        return error_new(ERR_IO, "the proxy's greeting is malformed");
    *info = (struct store_info){
        .width = hello->width, .redundancy = hello->redundancy, .hash = hello->hash};
    memcpy(info->id, hello->store_id.data, ID_BYTES);
    memcpy(info->address_secret, hello->address_secret.data, SECRET_BYTES);
    memcpy(info->cut_seed, hello->cut_seed.data, SECRET_BYTES);
    store->least_redundancy = hello->least_redundancy;
    store->longest_lock_seconds = hello->longest_lock_seconds;
    store->codecs.hash = info->hash;
    store->codecs.secret = info->address_secret;
    for (size_t i = 0; i < hello->n_warnings; i++)
        env_log(&store->env, LOG_WARNING, "%s", hello->warnings[i]);
    for (size_t i = 0; i < hello->n_folders; i++)
        VALUE_ADD(&store->arena, store, folders, arena_text(&store->arena, hello->folders[i]));
    return arena_status(&store->arena);
}

static status greet(sherd_store *store)
{
    SCOPED_RPC call;
    rpc_begin(&call, &proxy_api, &pb__hello_request__descriptor);
    call.arena.is_secret = true;
    TRY(link_call(store->link, &call));
    return take_hello(store, call.reply);
}

static status connect_store(sherd_store *store, const char *location,
                            local_interface_opener open_local)
{
    sherd_options *options = &store->options;
    store->env = *(options->env ? options->env : env_system());
    if (options->notice)
        store->env.log = (struct log){pass_on_notice, options};
    char expanded_location[PATH_MAX], expanded_key_file[PATH_MAX];
    const char *key_file = options->key_file;
    if (!options->own_proxy)
        TRY(user_path_resolve(PATH_STORE, &location, expanded_location));
    if (key_file)
        TRY(user_path_resolve(PATH_FILE, &key_file, expanded_key_file));
    struct link_settings settings = {
        open_local,
        key_file,
        {options->ask ? ask_passphrase : NULL, options},
        SECOND_NS * (options->has_patience ? options->patience_seconds : DEFAULT_PATIENCE_SECONDS),
        options->own_proxy,
        options->needs_prompt_answer};
    store->env.patience_ns = MAX(settings.patience_ns, 1);
    TRY(link_open(&store->env, location, &settings, &store->link));
    TRY(greet(store));
    /* More than the cores, so that they stay busy while calls wait for a disk or the network. */
    unsigned spare = link_is_direct(store->link) ? 1 : 4;
    unsigned extra = link_is_cluster(store->link) ? SHERD_MAX_EXTRA_BATCHES : 0;
    return pool_new(&store->env, MIN(env_cores(&store->env) + spare, MAX_THREADS) + extra,
                    &store->pool);
}

status client_open(const char *location, const sherd_options *options,
                   local_interface_opener open_local, sherd_store **store)
{
    TRY(standard_descriptors_occupy());
    sherd_store *opened = calloc(1, sizeof *opened);
    if (!opened)
        return error_memory();
    if (options)
        opened->options = *options;
    struct error failure = {0};
    error_keep(&failure, connect_store(opened, location, open_local));
    if (failure.code == OK)
        *store = opened;
    else
        sherd_close(opened);
    return error_raise(&failure);
}

void sherd_close(sherd_store *store)
{
    if (!store)
        return;
    pool_free(store->pool);
    link_close(store->link);
    codec_pool_free(&store->codecs);
    arena_free(&store->arena);
    explicit_bzero(store, sizeof *store);
    free(store);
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

unsigned sherd_store_extra_batches(const sherd_store *store)
{
    /* What a core compresses in this time is about a batch. */
    const int64_t batch_ns = 4 * MILLISECOND_NS;
    int64_t round_trip_ns = link_round_trip_ns(store->link);
    return (unsigned)MIN((round_trip_ns + batch_ns - 1) / batch_ns, SHERD_MAX_EXTRA_BATCHES);
}

unsigned sherd_store_metadata_redundancy(const sherd_store *store, unsigned redundancy)
{
    return metadata_redundancy(store->info.width, redundancy ? redundancy : store->info.redundancy);
}

const char *sherd_store_folder(const sherd_store *store, size_t index)
{
    return index < store->n_folders ? store->folders[index] : NULL;
}

const char *sherd_store_key_prefix(const sherd_store *store)
{
    return store->key_prefix;
}

unsigned sherd_store_least_redundancy(const sherd_store *store)
{
    return store->least_redundancy;
}

int64_t sherd_store_longest_lock(const sherd_store *store)
{
    return store->longest_lock_seconds;
}
