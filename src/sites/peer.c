#include "sites/peer.h"

#include "base/text.h"
#include "block/passphrase.h"
#include "client/admin.h"
#include "sites/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PINGS = 3,
    FIRST_ECHO_BYTES = 32 << 10,
    LAST_ECHO_BYTES = 2 << 20
};

static const int64_t long_enough_ns = 200 * MILLISECOND_NS;

struct peer {
    const struct env *env;
    sherd_store *store;
    char name[SITE_MAX_NAME_BYTES + 1];
    /* Only while it opens. */
    const char *passphrase_file;
    struct passphrase_source passphrase;
};

static sherd_status give_passphrase(void *context, char *passphrase, size_t capacity, size_t *size)
{
    const struct peer *peer = context;
    if (!*peer->passphrase_file)
        return peer->passphrase.ask
                   ? peer->passphrase.ask(peer->passphrase.context, passphrase, capacity, size)
                   : error_new(ERR_REFUSED,
                               "it has a passphrase; add the site with --site-passphrase-file");
    struct buffer text = {0};
    status code = passphrase_read_file(peer->passphrase_file, &text, NULL);
    if (code == OK && text.size > capacity)
        code = error_new(ERR_INVALID, "a passphrase has at most %zu bytes", capacity);
    if (code == OK)
        memcpy(passphrase, text.data, *size = text.size);
    text_wipe(&text);
    return code;
}

static void pass_on_notice(void *context, const char *message)
{
    const struct peer *peer = context;
    env_log(peer->env, LOG_WARNING, "the site '%s': %s", peer->name, message);
}

static status connect_to(struct peer *peer, sherd_store *home, const Pb__Site *site,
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
    status code = sherd_open(site->location, options, &peer->store);
    sherd_options_free(options);
    TRY(code);
    TRY(transfer_check_kinship(home, peer->store));
    struct site_id found = site_id_of(peer->store), known = site_id_from(site->link->id);
    return site->link->id.len == 0 || site_id_equal(&found, &known)
               ? OK
               : error_new(ERR_INVALID, "%s is another store than the one that was added",
                           site->location);
}

status peer_open(sherd_store *home, const Pb__Site *site, struct passphrase_source passphrase,
                 unsigned patience_seconds, struct peer **out)
{
    struct peer *peer = calloc(1, sizeof *peer);
    if (!peer)
        return error_memory();
    *peer = (struct peer){transfer_env(home), .passphrase_file = site->passphrase_file,
                          .passphrase = passphrase};
    (void)snprintf(peer->name, sizeof peer->name, "%s", site->link->name);
    struct error failure = {0};
    error_keep(&failure, connect_to(peer, home, site, patience_seconds));
    if (failure.code == OK)
        *out = peer;
    else
        peer_close(peer);
    return error_raise(&failure);
}

void peer_close(struct peer *peer)
{
    if (peer)
        sherd_close(peer->store);
    free(peer);
}

sherd_store *peer_store(const struct peer *peer)
{
    return peer->store;
}

static status time_echo(const struct peer *peer, uint32_t bytes, int64_t *taken_ns)
{
    int64_t began_ns = env_now_ns(peer->env);
    TRY(transfer_echo(peer->store, bytes));
    *taken_ns = MAX(env_now_ns(peer->env) - began_ns, 1);
    return OK;
}

status peer_measure(struct peer *peer, Pb__SiteLink *link)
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
