#include "cluster/membership/etcd.h"

#include "base/text/text.h"
#include "base/text/units.h"
#include "cluster/membership/etcd_health.h"
#include "cluster/membership/etcd_watch.h"

#include <inttypes.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define CALL_NS (3 * SECOND_NS)
#define WITHDRAW_NS SECOND_NS

/* Short enough to go round three members during an election, within one lease. Only a write waits
 * for a disk. */
#define READ_ATTEMPT_NS (500 * MILLISECOND_NS)
#define WRITE_ATTEMPT_NS SECOND_NS

enum {
    MAX_STORE_BYTES = 64,
    MAX_KEY_BYTES = MAX_STORE_BYTES + 32,
    PUT_TRIES = 3
};

struct etcd {
    struct consensus consensus;
    const struct env *env;
    struct etcd_settings settings;
    struct gateway *gateway;
    struct etcd_watch *watch;
    atomic_bool is_busy; /* its revision had risen at the last confirmation */
    char map_key[MAX_KEY_BYTES];
    char changed_key[MAX_KEY_BYTES];
    char alive_start[MAX_KEY_BYTES];
    char alive_end[MAX_KEY_BYTES];

    /* These belong to the thread that announces. */
    int64_t lease; /* 0: none */
    int64_t announced_revision;
    bool is_announced; /* `announced` is surely there, under this lease */
    struct buffer announced;
};

static struct etcd *etcd_of(struct consensus *consensus)
{
    return CONTAINER_OF(consensus, struct etcd, consensus);
}

static int64_t deadline_in(const struct etcd *etcd, int64_t duration_ns)
{
    return env_now_ns(etcd->env) + duration_ns;
}

/* ---- Transactions ---- */

static json_t *key_of(const char *key)
{
    return gateway_bytes(text_slice(key));
}

static json_t *get_one(const char *key)
{
    return json_pack("{s{so}}", "request_range", "key", key_of(key));
}

static json_t *get_announcements(const struct etcd *etcd)
{
    return json_pack("{s{soso}}", "request_range", "key", key_of(etcd->alive_start), "range_end",
                     key_of(etcd->alive_end));
}

static json_t *put(const char *key, struct slice value, int64_t lease)
{
    return json_pack("{s{sososo}}", "request_put", "key", key_of(key), "value",
                     gateway_bytes(value), "lease", gateway_number(lease));
}

/* A key that does not exist is at revision 0. */
static json_t *if_at_revision(const char *key, int64_t revision, json_t *then, json_t *otherwise)
{
    return json_pack("{s[{sossssso}]soso}", "compare", "key", key_of(key), "target", "MOD",
                     "result", "EQUAL", "mod_revision", gateway_number(revision), "success", then,
                     "failure", otherwise);
}

static bool succeeded(const json_t *answer)
{
    return json_is_true(json_object_get(answer, "succeeded"));
}

static const json_t *range_of(const json_t *answer, size_t step)
{
    const json_t *response = json_array_get(json_object_get(answer, "responses"), step);
    return json_object_get(response, "response_range");
}

/* What the given step of a transaction found: NULL, or a list. */
static const json_t *found_by(const json_t *answer, size_t step)
{
    return json_object_get(range_of(answer, step), "kvs");
}

static int64_t moment_of(const json_t *answer)
{
    return gateway_take_number(json_object_get(answer, "header"), "revision");
}

/* ---- The map ---- */

/* Passes over keys that name no server, which a later version may add. */
static status take_announcement(const struct etcd *etcd, const json_t *pair,
                                struct consensus_state *out)
{
    struct buffer *bytes = &out->bytes;
    size_t at = bytes->size, prefix_bytes = strlen(etcd->alive_start);
    TRY(gateway_take_bytes(pair, "key", bytes));
    buffer_put_u8(bytes, 0);
    TRY(buffer_status(bytes));
    unsigned server;
    bool is_server =
        bytes->size - at > prefix_bytes &&
        number_parse((const char *)bytes->data + at + prefix_bytes, 0, UINT32_MAX, &server) == OK;
    bytes->size = at;
    if (!is_server)
        return OK;
    TRY(gateway_take_bytes(pair, "value", bytes));
    struct announcement announcement = {server, (uint32_t)at, (uint32_t)(bytes->size - at)};
    return ARRAY_PUSH(&out->announcements, announcement);
}

static status take_agreed(const struct etcd *etcd, const json_t *answer, int64_t known_revision,
                          struct consensus_state *out)
{
    buffer_clear(&out->map);
    buffer_clear(&out->bytes);
    out->announcements.count = 0;
    const json_t *alive = found_by(answer, 0);
    for (size_t i = 0; i < json_array_size(alive); i++)
        TRY(take_announcement(etcd, json_array_get(alive, i), out));
    out->moment = moment_of(answer);
    out->lease_count = (int64_t)json_array_size(alive);
    const json_t *map = json_array_get(found_by(answer, 1), 0);
    out->revision = succeeded(answer) ? known_revision : gateway_take_number(map, "mod_revision");
    return gateway_take_bytes(map, "value", &out->map);
}

static status etcd_read(struct consensus *consensus, int64_t known_revision,
                        struct consensus_state *out)
{
    struct etcd *etcd = etcd_of(consensus);
    json_t *body =
        if_at_revision(etcd->map_key, known_revision, json_pack("[o]", get_announcements(etcd)),
                       json_pack("[oo]", get_announcements(etcd), get_one(etcd->map_key)));
    json_t *answer;
    TRY(gateway_call(etcd->gateway, "kv/txn", body, READ_ATTEMPT_NS, deadline_in(etcd, CALL_NS),
                     &answer));
    status code = take_agreed(etcd, answer, known_revision, out);
    json_decref(answer);
    return code;
}

/* Asks for no more than etcd's revision. An empty transaction would not be linearizable. */
static json_t *ask_for_moment(const struct etcd *etcd)
{
    return json_pack("{s[{s{sosb}}]}", "success", "request_range", "key", key_of(etcd->changed_key),
                     "count_only", true);
}

/* Succeeds if the map is the same. It counts the leases, and names one that is newer, if any is. */
static json_t *ask_for_changes(const struct etcd *etcd, const struct consensus_state *agreed)
{
    json_t *steps = json_pack(
        "[{s{sososb}}{s{sososbsoso}}]", "request_range", "key", key_of(etcd->alive_start),
        "range_end", key_of(etcd->alive_end), "count_only", true, "request_range", "key",
        key_of(etcd->alive_start), "range_end", key_of(etcd->alive_end), "keys_only", true, "limit",
        gateway_number(1), "min_mod_revision", gateway_number(agreed->moment + 1));
    return if_at_revision(etcd->map_key, agreed->revision, steps, json_array());
}

/* Renewing a lease does not raise etcd's revision, so an idle store leaves it as it is. While it
 * does rise, perhaps by other users' writes, etcd is asked to look through our keys. */
static status etcd_confirm(struct consensus *consensus, struct consensus_state *agreed, bool *holds)
{
    struct etcd *etcd = etcd_of(consensus);
    bool looks = atomic_load(&etcd->is_busy);
    json_t *answer;
    TRY(gateway_call(etcd->gateway, "kv/txn",
                     looks ? ask_for_changes(etcd, agreed) : ask_for_moment(etcd), READ_ATTEMPT_NS,
                     deadline_in(etcd, CALL_NS), &answer));
    int64_t moment = moment_of(answer);
    *holds = looks ? succeeded(answer) && moment >= agreed->moment &&
                         gateway_take_number(range_of(answer, 0), "count") == agreed->lease_count &&
                         json_array_size(found_by(answer, 1)) == 0
                   : moment == agreed->moment;
    json_decref(answer);
    atomic_store(&etcd->is_busy, moment != agreed->moment);
    if (*holds)
        agreed->moment = moment;
    return OK;
}

static bool etcd_has_news(struct consensus *consensus, int64_t moment)
{
    return etcd_watch_poll(etcd_of(consensus)->watch) > moment;
}

static status etcd_swap(struct consensus *consensus, int64_t revision, struct slice map)
{
    struct etcd *etcd = etcd_of(consensus);
    json_t *body = if_at_revision(
        etcd->map_key, revision,
        json_pack("[oo]", put(etcd->map_key, map, 0), put(etcd->changed_key, text_slice(""), 0)),
        json_array());
    json_t *answer;
    TRY(gateway_call(etcd->gateway, "kv/txn", body, WRITE_ATTEMPT_NS, deadline_in(etcd, CALL_NS),
                     &answer));
    bool swapped = succeeded(answer);
    json_decref(answer);
    return swapped ? OK : error_new(ERR_EXISTS, "another change to the map came first");
}

/* ---- The lease ---- */

static void forget_lease(struct etcd *etcd)
{
    etcd->lease = 0;
    etcd->is_announced = false;
}

static json_t *name_lease(const struct etcd *etcd)
{
    return json_pack("{so}", "ID", gateway_number(etcd->lease));
}

static status renew_lease(struct etcd *etcd, int64_t deadline_ns)
{
    json_t *answer;
    TRY(gateway_call(etcd->gateway, "lease/keepalive", name_lease(etcd), READ_ATTEMPT_NS,
                     deadline_ns, &answer));
    /* Renewing a lease that has ended succeeds, with no time to live. */
    if (gateway_take_number(answer, "TTL") <= 0)
        forget_lease(etcd);
    json_decref(answer);
    return OK;
}

static status take_lease(struct etcd *etcd, int64_t deadline_ns)
{
    json_t *answer;
    TRY(gateway_call(etcd->gateway, "lease/grant",
                     json_pack("{so}", "TTL", gateway_number(LEASE_SECONDS)), WRITE_ATTEMPT_NS,
                     deadline_ns, &answer));
    etcd->lease = gateway_take_number(answer, "ID");
    json_decref(answer);
    return etcd->lease ? OK : error_new(ERR_UNAVAILABLE, "etcd granted no lease");
}

/* Fenced by revision: a put that waited in a paused member must not replace a later one. */
static status try_put(struct etcd *etcd, const char *key, struct slice bytes, int64_t deadline_ns)
{
    json_t *body = if_at_revision(key, etcd->announced_revision,
                                  json_pack("[o]", put(key, bytes, etcd->lease)),
                                  json_pack("[o]", get_one(key)));
    json_t *answer;
    status code =
        gateway_call(etcd->gateway, "kv/txn", body, WRITE_ATTEMPT_NS, deadline_ns, &answer);
    if (code == ERR_MISSING) {
        forget_lease(etcd);
        return ERR_UNAVAILABLE;
    }
    TRY(code);
    etcd->is_announced = succeeded(answer);
    etcd->announced_revision =
        etcd->is_announced
            ? moment_of(answer)
            : gateway_take_number(json_array_get(found_by(answer, 0), 0), "mod_revision");
    json_decref(answer);
    return OK;
}

static status etcd_announce(struct consensus *consensus, uint32_t server, struct slice bytes)
{
    struct etcd *etcd = etcd_of(consensus);
    int64_t deadline_ns = deadline_in(etcd, CALL_NS);
    if (etcd->lease)
        TRY(renew_lease(etcd, deadline_ns));
    if (!etcd->lease)
        TRY(take_lease(etcd, deadline_ns));
    if (etcd->is_announced && slice_compare(buffer_slice(&etcd->announced), bytes) == 0)
        return OK;

    etcd->is_announced = false;
    buffer_clear(&etcd->announced);
    buffer_put(&etcd->announced, bytes.data, bytes.size);
    TRY(buffer_status(&etcd->announced));
    char key[MAX_KEY_BYTES + 16];
    (void)snprintf(key, sizeof key, "%s%" PRIu32, etcd->alive_start, server);
    for (unsigned tries = 0; !etcd->is_announced && tries < PUT_TRIES; tries++)
        TRY(try_put(etcd, key, bytes, deadline_ns));
    return etcd->is_announced ? OK
                              : error_new(ERR_UNAVAILABLE, "another process keeps writing %s", key);
}

static void etcd_withdraw(struct consensus *consensus)
{
    struct etcd *etcd = etcd_of(consensus);
    if (!etcd->lease)
        return;
    json_t *answer;
    if (gateway_call(etcd->gateway, "lease/revoke", name_lease(etcd), READ_ATTEMPT_NS,
                     deadline_in(etcd, WITHDRAW_NS), &answer) == OK)
        json_decref(answer);
    forget_lease(etcd);
}

/* ---- Opening ---- */

static void etcd_ask_members(struct consensus *consensus, struct pool *pool, int64_t round_ns,
                             struct etcd_health *out)
{
    struct etcd *etcd = etcd_of(consensus);
    etcd_health_take(etcd->env, etcd->gateway, &etcd->settings, pool, round_ns, out);
}

static void etcd_close(struct consensus *consensus)
{
    struct etcd *etcd = etcd_of(consensus);
    etcd_watch_free(etcd->watch);
    gateway_free(etcd->gateway);
    buffer_free(&etcd->announced);
    free(etcd);
}

/* With no slash in a name, one store's keys never lie among another's. */
status etcd_check_store(const char *name)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
    size_t length = strlen(name);
    if (length == 0 || length > MAX_STORE_BYTES || strspn(name, allowed) != length)
        return error_new(ERR_INVALID, "a store's name is 1 to %d letters, digits, '.', '_' or '-'",
                         MAX_STORE_BYTES);
    return OK;
}

status etcd_open(const struct env *env, const struct etcd_settings *settings,
                 struct consensus **out)
{
    static const struct consensus_ops ops = {etcd_read,  etcd_confirm,    etcd_has_news,
                                             etcd_swap,  etcd_announce,   etcd_withdraw,
                                             etcd_close, etcd_ask_members};
    TRY(etcd_check_store(settings->store));
    struct etcd *etcd = calloc(1, sizeof *etcd);
    if (!etcd)
        return error_memory();
    etcd->consensus.ops = &ops;
    etcd->env = env;
    etcd->settings = *settings;
    (void)snprintf(etcd->map_key, sizeof etcd->map_key, "%s/map", settings->store);
    (void)snprintf(etcd->changed_key, sizeof etcd->changed_key, "%s/changed", settings->store);
    (void)snprintf(etcd->alive_start, sizeof etcd->alive_start, "%s/alive/", settings->store);
    (void)snprintf(etcd->alive_end, sizeof etcd->alive_end, "%s/alive%c", settings->store, '/' + 1);
    status code = gateway_new(env, settings, &etcd->gateway);
    /* The leases and STORE/changed sort before the map. */
    if (code == OK)
        code = etcd_watch_new(env, etcd->gateway, settings, etcd->alive_start, etcd->map_key,
                              &etcd->watch);
    if (code != OK) {
        etcd_close(&etcd->consensus);
        return code;
    }
    *out = &etcd->consensus;
    return OK;
}
