#include "sites/peer.h"

#include "base/text/text.h"
#include "client/admin.h"
#include "format/block/key_wrap.h"
#include "format/block/passphrase.h"
#include "sites/passphrases.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TRY_PATIENCE_SECONDS = 2,
    PINGS = 3,
    FIRST_ECHO_BYTES = 32 << 10,
    LAST_ECHO_BYTES = 2 << 20
};

static const int64_t long_enough_ns = 200 * MILLISECOND_NS;

struct site_peer {
    const struct env *env;
    sherd_store *store;
    char name[SITE_MAX_NAME_BYTES + 1];
    /* The rest is valid only while the connection is being opened. */
    const char *passphrase_file;
    struct slice passphrase; /* to try if there is no file */
    bool was_asked;
};

static sherd_status give_passphrase(void *context, char *passphrase, size_t capacity, size_t *size)
{
    struct site_peer *peer = context;
    struct buffer text = {0};
    status code =
        *peer->passphrase_file ? passphrase_read_file(peer->passphrase_file, &text, NULL) : OK;
    struct slice given = *peer->passphrase_file ? buffer_slice(&text) : peer->passphrase;
    peer->was_asked = true;
    if (code == OK && given.size == 0)
        code = error_new(ERR_REFUSED, "it has a passphrase");
    if (code == OK && given.size > capacity)
        code = error_new(ERR_INVALID, "a passphrase has at most %zu bytes", capacity);
    if (code == OK)
        memcpy(passphrase, given.data, *size = given.size);
    text_wipe(&text);
    return code;
}

static void pass_on_notice(void *context, const char *message)
{
    const struct site_peer *peer = context;
    env_log(peer->env, LOG_WARNING, "the site '%s': %s", peer->name, message);
}

static status connect_to(struct site_peer *peer, sherd_store *home, const Pb__Site *site,
                         unsigned patience_seconds)
{
    sherd_options *options = sherd_options_new();
    if (!options)
        return error_memory();
    admin_options_set_env(options, peer->env);
    sherd_options_set_passphrase(options, give_passphrase, peer);
    sherd_options_set_notice(options, pass_on_notice, peer);
    sherd_options_set_key_file(options, site->key_file);
    sherd_options_set_patience(options, patience_seconds);
    /* A site that is away must not hold up the others, or a read that can do without it. */
    admin_options_need_prompt_answer(options);
    status code = sherd_open(site->location, options, &peer->store);
    sherd_options_free(options);
    TRY(code);
    TRY(transfer_check_compatible(home, peer->store));
    struct site_id found = site_id_of(peer->store), known = site_id_from(site->link->id);
    return site->link->id.len == 0 || site_id_equal(&found, &known)
               ? OK
               : error_new(ERR_INVALID, "%s is another store than the one that was added",
                           site->location);
}

static status peer_new(sherd_store *home, const Pb__Site *site, struct site_peer **out)
{
    if (!(*out = calloc(1, sizeof **out)))
        return error_memory();
    **out = (struct site_peer){transfer_env(home), .passphrase_file = site->passphrase_file};
    (void)snprintf((*out)->name, sizeof(*out)->name, "%s", site->link->name);
    return OK;
}

static bool was_locked_out(const struct site_peer *peer, status code)
{
    return code == ERR_REFUSED && peer->was_asked && !peer->store;
}

/* Tries home's passphrase, which `peer` has, and then those that are kept for the site. */
static status connect_with_any(struct site_peer *peer, sherd_store *home, const Pb__Site *site,
                               unsigned patience_seconds)
{
    status code = connect_to(peer, home, site, patience_seconds);
    if (!was_locked_out(peer, code))
        return code;
    if (*site->passphrase_file)
        return error_new(
            ERR_REFUSED,
            "its passphrase is not the one in %s; if it was changed, put the new one there",
            site->passphrase_file);
    struct buffer kept = {0};
    status opened = site_passphrases_open(site, peer->passphrase, &kept);
    for (struct cursor in = cursor_over(buffer_slice(&kept));
         was_locked_out(peer, code) && in.left && !in.failed;) {
        peer->passphrase = cursor_sized(&in);
        code = connect_to(peer, home, site, patience_seconds);
    }
    text_wipe(&kept);
    TRY(opened);
    return was_locked_out(peer, code)
               ? error_new(ERR_REFUSED, "it has another passphrase than this store; give both the "
                                        "same, or add the site with --site-passphrase-file")
               : code;
}

status peer_open(sherd_store *home, const Pb__Site *site, struct passphrase_source passphrase,
                 unsigned patience_seconds, struct site_peer **out)
{
    struct site_peer *peer;
    char text[PASSPHRASE_MAX_BYTES];
    size_t size = 0;
    TRY(peer_new(home, site, &peer));
    struct error failure = {0};
    if (passphrase.ask)
        error_keep(&failure, passphrase.ask(passphrase.context, text, sizeof text, &size));
    peer->passphrase = (struct slice){(const uint8_t *)text, size};
    if (failure.code == OK)
        error_keep(&failure, connect_with_any(peer, home, site, patience_seconds));
    peer->passphrase = (struct slice){0};
    explicit_bzero(text, sizeof text);
    if (failure.code == OK)
        *out = peer;
    else
        peer_close(peer);
    return error_raise(&failure);
}

status peer_try_passphrase(sherd_store *home, const Pb__Site *site, struct slice passphrase)
{
    struct site_peer *peer;
    TRY(peer_new(home, site, &peer));
    peer->passphrase = passphrase;
    struct error failure = {0};
    error_keep(&failure, connect_to(peer, home, site, TRY_PATIENCE_SECONDS));
    peer_close(peer);
    return error_raise(&failure);
}

void peer_close(struct site_peer *peer)
{
    if (peer)
        sherd_close(peer->store);
    free(peer);
}

sherd_store *peer_store(const struct site_peer *peer)
{
    return peer->store;
}

static status time_echo(const struct site_peer *peer, uint32_t bytes, int64_t *taken_ns)
{
    int64_t began_ns = env_now_ns(peer->env);
    TRY(transfer_echo(peer->store, bytes));
    *taken_ns = MAX(env_now_ns(peer->env) - began_ns, 1);
    return OK;
}

status peer_measure(struct site_peer *peer, Pb__SiteLink *link)
{
    int64_t round_trip_ns = INT64_MAX, taken_ns = 0;
    for (int i = 0; i < PINGS; i++) {
        TRY(time_echo(peer, 0, &taken_ns));
        round_trip_ns = MIN(round_trip_ns, taken_ns);
    }
    /* The earlier echoes open the connection's window for the last. */
    uint32_t bytes = FIRST_ECHO_BYTES;
    for (;; bytes *= 4) {
        TRY(time_echo(peer, bytes, &taken_ns));
        if (bytes >= LAST_ECHO_BYTES || taken_ns - 3 * round_trip_ns >= long_enough_ns)
            break;
    }
    link->round_trip_ns = (uint64_t)round_trip_ns;
    link->rate_bytes = MAX(
        bytes * (uint64_t)SECOND_NS / (uint64_t)MAX(taken_ns - round_trip_ns, taken_ns / 2 + 1), 1);
    link->measured_seconds = env_wall_ns(peer->env) / SECOND_NS;
    return OK;
}
