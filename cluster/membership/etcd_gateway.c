#include "cluster/membership/etcd_gateway.h"

#include "base/text/text.h"

#include <inttypes.h>
#include <limits.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* etcd takes a tenth of a second of a processor to check a password, and then writes. */
static const int64_t login_ns = 2 * SECOND_NS;
static const int64_t refused_login_pause_ns = 3 * SECOND_NS;

struct gateway {
    const struct env *env;
    struct etcd_settings settings;
    struct etcd_http *http;
    atomic_size_t preferred;

    struct monitor *monitor; /* guards all below */
    bool is_logging_in;
    uint64_t logins; /* that have succeeded */
    int64_t next_login_ns;
    struct error refusal; /* of the last login, which stands until then */
};

status gateway_new(const struct env *env, const struct etcd_settings *settings,
                   struct gateway **out)
{
    if (settings->endpoint_count == 0 || settings->endpoint_count > ETCD_MAX_ENDPOINTS)
        return error_new(ERR_INVALID, "etcd needs 1 to %d endpoints", ETCD_MAX_ENDPOINTS);
    for (size_t i = 0; i < settings->endpoint_count; i++)
        TRY(etcd_check_endpoint(settings->endpoints[i]));

    struct gateway *gateway = calloc(1, sizeof *gateway);
    if (!gateway)
        return error_memory();
    gateway->env = env;
    gateway->settings = *settings;
    gateway->monitor = monitor_new(env);
    status code =
        gateway->monitor ? etcd_http_new(env, &gateway->settings, &gateway->http) : error_memory();
    if (code == OK)
        *out = gateway;
    else
        gateway_free(gateway);
    return code;
}

void gateway_free(struct gateway *gateway)
{
    if (!gateway)
        return;
    etcd_http_free(gateway->http);
    monitor_free(gateway->monitor);
    free(gateway);
}

struct etcd_http *gateway_http(struct gateway *gateway)
{
    return gateway->http;
}

const char *gateway_endpoint(struct gateway *gateway)
{
    return gateway->settings.endpoints[atomic_load(&gateway->preferred)];
}

/* ---- Logging in ---- */

struct gateway_request {
    const char *method;
    char *body;
    int64_t deadline_ns;
    enum etcd_failure why;
};

static int64_t time_left(const struct gateway *gateway, const struct gateway_request *request,
                         int64_t at_most_ns)
{
    return MIN(at_most_ns, request->deadline_ns - env_now_ns(gateway->env));
}

/* The file is read each time, so that a password can be changed without a restart. */
static status write_credentials(const struct etcd_settings *settings, char **body)
{
    struct buffer password = {0};
    status code = etcd_read_password(settings->password_file, &password);
    json_t *object = code == OK ? json_pack("{ssss%}", "name", settings->user, "password",
                                            (const char *)password.data, password.size)
                                : NULL;
    *body = object ? json_dumps(object, JSON_COMPACT) : NULL;
    json_decref(object);
    text_wipe(&password);
    if (code != OK)
        return ERR_UNAVAILABLE;
    return *body ? OK : error_memory();
}

static status fetch_token(struct gateway *gateway, const char *endpoint,
                          struct gateway_request *request)
{
    char *body;
    json_t *answer;
    request->why = ETCD_REFUSED;
    /* etcd would turn down a login that shows an expired token. */
    TRY(etcd_http_set_token(gateway->http, NULL));
    TRY(write_credentials(&gateway->settings, &body));
    status code = etcd_http_post(gateway->http, endpoint, "auth/authenticate", body,
                                 time_left(gateway, request, login_ns), &answer, &request->why);
    OPENSSL_cleanse(body, strlen(body));
    free(body);
    if (code != OK)
        return request->why == ETCD_AUTH_IS_OFF ? OK : ERR_UNAVAILABLE;
    const char *token = json_string_value(json_object_get(answer, "token"));
    code = etcd_http_set_token(gateway->http, token ? token : "");
    json_decref(answer);
    return code;
}

static uint64_t count_logins(struct gateway *gateway)
{
    monitor_lock(gateway->monitor);
    uint64_t logins = gateway->logins;
    monitor_unlock(gateway->monitor);
    return logins;
}

/* One thread logs in for all whose requests were sent after the same number of `logins`. */
static status log_in(struct gateway *gateway, const char *endpoint, uint64_t logins,
                     struct gateway_request *request)
{
    status code = OK;
    monitor_lock(gateway->monitor);
    while (gateway->is_logging_in && monitor_wait_until(gateway->monitor, request->deadline_ns))
        continue;
    if (gateway->is_logging_in) {
        code = error_new(ERR_UNAVAILABLE, "no answer in time to a login");
    } else if (env_now_ns(gateway->env) < gateway->next_login_ns) {
        code = error_raise(&gateway->refusal);
    } else if (gateway->logins == logins) {
        gateway->is_logging_in = true;
        monitor_unlock(gateway->monitor);
        code = fetch_token(gateway, endpoint, request);
        monitor_lock(gateway->monitor);
        gateway->is_logging_in = false;
        gateway->logins += code == OK;
        gateway->refusal.code = OK;
        error_keep(&gateway->refusal, code);
        if (code != OK && request->why == ETCD_REFUSED)
            gateway->next_login_ns = env_now_ns(gateway->env) + refused_login_pause_ns;
        monitor_wake_all(gateway->monitor);
    }
    monitor_unlock(gateway->monitor);
    return code;
}

/* ---- Calls ---- */

/* It logs in only when etcd asks for that, so authentication can be turned on and off while we
 * run. */
static status ask_member(struct gateway *gateway, const char *endpoint,
                         struct gateway_request *request, int64_t attempt_ns, json_t **answer)
{
    uint64_t logins = count_logins(gateway);
    status code = etcd_http_post(gateway->http, endpoint, request->method, request->body,
                                 time_left(gateway, request, attempt_ns), answer, &request->why);
    if (code == OK || !gateway->settings.user ||
        (request->why != ETCD_WANTS_LOGIN && request->why != ETCD_HUNG_UP))
        return code;
    TRY(log_in(gateway, endpoint, logins, request));
    return etcd_http_post(gateway->http, endpoint, request->method, request->body,
                          time_left(gateway, request, attempt_ns), answer, &request->why);
}

/* A member that was silent may have been waiting for an election, so it gets another turn. Of all
 * the failures, the one that tells most is returned: a dead member must not hide a refusal. */
static status ask_in_turn(struct gateway *gateway, struct gateway_request *request,
                          int64_t attempt_ns, json_t **answer)
{
    size_t count = gateway->settings.endpoint_count;
    size_t first = atomic_load(&gateway->preferred);
    struct error failure = {ERR_UNAVAILABLE, "etcd gave no answer in time"};
    enum etcd_failure best = ETCD_UNREACHABLE;
    bool was_silent = false;
    for (size_t turn = 0; time_left(gateway, request, NO_DEADLINE) > 0; turn++) {
        if (turn > 0 && turn % count == 0) {
            if (!was_silent)
                break;
            was_silent = false;
        }
        size_t member = (first + turn) % count;
        const char *endpoint = gateway->settings.endpoints[member];
        int64_t allowed_ns = count == 1 ? NO_DEADLINE : attempt_ns * (int64_t)(1 + turn / count);
        status code = ask_member(gateway, endpoint, request, allowed_ns, answer);
        if (code != OK)
            error_prefix("etcd at %s", endpoint);
        if (code != ERR_UNAVAILABLE) {
            if (turn > 0)
                atomic_store(&gateway->preferred, member);
            return code;
        }
        (void)atomic_compare_exchange_strong(&gateway->preferred, &(size_t){member},
                                             (member + 1) % count);
        was_silent |= request->why == ETCD_SILENT;
        if (request->why >= best) {
            best = request->why;
            failure.code = OK;
            error_keep(&failure, code);
        }
    }
    return error_raise(&failure);
}

status gateway_call(struct gateway *gateway, const char *method, json_t *body, int64_t attempt_ns,
                    int64_t deadline_ns, json_t **answer)
{
    struct gateway_request request = {method, body ? json_dumps(body, JSON_COMPACT) : NULL,
                                      .deadline_ns = deadline_ns};
    json_decref(body);
    status code =
        request.body ? ask_in_turn(gateway, &request, attempt_ns, answer) : error_memory();
    free(request.body);
    return code;
}

status gateway_ask_member(struct gateway *gateway, const char *endpoint, const char *method,
                          int64_t deadline_ns, json_t **answer, enum etcd_failure *why)
{
    char body[] = "{}";
    struct gateway_request request = {method, body, .deadline_ns = deadline_ns};
    status code = etcd_check_endpoint(endpoint);
    if (code == OK)
        code = ask_member(gateway, endpoint, &request, NO_DEADLINE, answer);
    *why = request.why;
    return code;
}

/* ---- Fields ---- */

json_t *gateway_bytes(struct slice bytes)
{
    uint8_t *text = bytes.size <= INT_MAX / 2 ? malloc(bytes.size / 3 * 4 + 5) : NULL;
    if (!text)
        return NULL;
    int size = EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
    json_t *value = json_stringn_nocheck((const char *)text, (size_t)size);
    free(text);
    return value;
}

json_t *gateway_number(int64_t number)
{
    return json_sprintf("%" PRId64, number);
}

status gateway_take_bytes(const json_t *object, const char *field, struct buffer *out)
{
    const json_t *value = json_object_get(object, field);
    const char *text = json_string_value(value);
    size_t length = json_string_length(value);
    if (length == 0)
        return OK;
    if (!buffer_reserve(out, length))
        return error_memory();
    int size = EVP_DecodeBlock(out->data + out->size, (const uint8_t *)text, (int)length);
    if (size < 3)
        return error_new(ERR_CORRUPT, "etcd sent a %s that is not base64", field);
    out->size += (size_t)size - (text[length - 1] == '=') - (text[length - 2] == '=');
    return OK;
}

int64_t gateway_take_number(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));
    return text ? strtoll(text, NULL, 10) : 0;
}
