#include "cluster/membership/etcd_gateway.h"

#include "base/object_cache.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_ANSWER_BYTES (16 * MIB)

enum {
    MAX_ENDPOINT_BYTES = 300,
    GRPC_INVALID_ARGUMENT = 3,
    GRPC_NOT_FOUND = 5,
    GRPC_PERMISSION_DENIED = 7,
    GRPC_UNAUTHENTICATED = 16
};

struct gateway {
    const struct env *env;
    struct etcd_settings settings;
    struct curl_slist *headers;
    struct object_cache handles; /* each keeps its connections open */
    atomic_size_t preferred;
};

/* ---- Endpoints ---- */

static bool is_loopback(const char *host)
{
    struct in_addr address;
    if (inet_pton(AF_INET, host, &address) == 1)
        return ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    /* curl never asks a name server for localhost. */
    return strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0;
}

/* Whether only a host and a port follow the scheme. */
static bool is_bare(const char *rest)
{
    rest += strcspn(rest, "/?#@, ");
    return !*rest || strcmp(rest, "/") == 0;
}

status etcd_check_endpoint(const char *endpoint)
{
    bool is_plain = strncasecmp(endpoint, "http://", 7) == 0;
    bool is_secure = strncasecmp(endpoint, "https://", 8) == 0;
    CURLU *url = curl_url();
    if (!url)
        return error_memory();
    char *host = NULL, *port = NULL;
    status code = OK;
    if (!(is_plain || is_secure) || !is_bare(endpoint + 7 + is_secure) ||
        strlen(endpoint) > MAX_ENDPOINT_BYTES || curl_url_set(url, CURLUPART_URL, endpoint, 0) ||
        curl_url_get(url, CURLUPART_HOST, &host, 0) || curl_url_get(url, CURLUPART_PORT, &port, 0))
        code =
            error_new(ERR_INVALID, "'%s' is not one address such as https://HOST:2379", endpoint);
    else if (is_plain && !is_loopback(host))
        code = error_new(ERR_INVALID, "%s is not on loopback, so it needs https://", endpoint);
    curl_free(host);
    curl_free(port);
    curl_url_cleanup(url);
    return code;
}

/* ---- Connections ---- */

static CURLcode curl_state;

static void start_curl(void)
{
    curl_state = curl_global_init(CURL_GLOBAL_DEFAULT);
    json_object_seed(0);
}

status gateway_new(const struct env *env, const struct etcd_settings *settings,
                   struct gateway **out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    (void)pthread_once(&once, start_curl);
    if (curl_state != CURLE_OK)
        return error_new(ERR_IO, "cannot start libcurl: %s", curl_easy_strerror(curl_state));
    if (settings->endpoint_count == 0 || settings->endpoint_count > ETCD_MAX_ENDPOINTS)
        return error_new(ERR_INVALID, "etcd needs 1 to %d endpoints", ETCD_MAX_ENDPOINTS);
    for (size_t i = 0; i < settings->endpoint_count; i++)
        TRY(etcd_check_endpoint(settings->endpoints[i]));

    struct gateway *gateway = calloc(1, sizeof *gateway);
    if (!gateway)
        return error_memory();
    gateway->env = env;
    gateway->settings = *settings;
    gateway->headers = curl_slist_append(NULL, "Content-Type: application/json");
    if (!gateway->headers || !curl_slist_append(gateway->headers, "Expect:")) {
        gateway_free(gateway);
        return error_memory();
    }
    *out = gateway;
    return OK;
}

void gateway_free(struct gateway *gateway)
{
    if (!gateway)
        return;
    for (CURL *handle; (handle = object_cache_take(&gateway->handles));)
        curl_easy_cleanup(handle);
    curl_slist_free_all(gateway->headers);
    free(gateway);
}

static size_t receive(char *data, size_t size, size_t count, void *context)
{
    struct buffer *text = context;
    if (text->size + size * count > MAX_ANSWER_BYTES)
        return 0;
    buffer_put(text, data, size * count);
    return text->failed ? 0 : size * count;
}

static CURL *handle_new(const struct gateway *gateway)
{
    const struct etcd_settings *settings = &gateway->settings;
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
    /* An empty proxy overrules those of the environment. */
    if (curl_easy_setopt(handle, CURLOPT_PROXY, "") ||
        curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L) ||
        curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) ||
        curl_easy_setopt(handle, CURLOPT_HTTPHEADER, gateway->headers) ||
        curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, receive) ||
        curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) ||
        curl_easy_setopt(handle, CURLOPT_SSLCERT, settings->certificate_file) ||
        curl_easy_setopt(handle, CURLOPT_SSLKEY, settings->key_file) ||
        (settings->ca_file && (curl_easy_setopt(handle, CURLOPT_CAINFO, settings->ca_file) ||
                               curl_easy_setopt(handle, CURLOPT_CAPATH, NULL)))) {
        curl_easy_cleanup(handle);
        return NULL;
    }
    return handle;
}

/* ---- Calls ---- */

struct http_call {
    CURL *handle;
    const char *method;
    char *body;
    struct buffer text;
    bool timed_out;
};

static status post(struct http_call *call, const char *endpoint, int64_t timeout_ns)
{
    char url[MAX_ENDPOINT_BYTES + 32], reason[CURL_ERROR_SIZE] = "";
    bool has_slash = endpoint[strlen(endpoint) - 1] == '/';
    (void)snprintf(url, sizeof url, "%s%sv3/%s", endpoint, has_slash ? "" : "/", call->method);
    buffer_clear(&call->text);
    CURL *handle = call->handle;
    if (curl_easy_setopt(handle, CURLOPT_URL, url) ||
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, call->body) ||
        curl_easy_setopt(handle, CURLOPT_WRITEDATA, &call->text) ||
        curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, (long)(timeout_ns / MILLISECOND_NS + 1)) ||
        curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, reason))
        return error_memory();
    CURLcode result = curl_easy_perform(handle);
    (void)curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, NULL);
    call->timed_out |= result == CURLE_OPERATION_TIMEDOUT;
    if (result == CURLE_OK)
        return OK;
    /* curl's own words for these two hold a duration, which would make every report differ. */
    if (result == CURLE_OPERATION_TIMEDOUT)
        return error_new(ERR_UNAVAILABLE, "no answer in time");
    if (result == CURLE_COULDNT_CONNECT)
        return error_new(ERR_UNAVAILABLE, "cannot connect");
    return error_new(ERR_UNAVAILABLE, "%s", *reason ? reason : curl_easy_strerror(result));
}

/* A streaming method puts its error one level down, and names the code differently. */
static status refusal_in(const json_t *answer)
{
    const json_t *error = json_object_get(answer, "error");
    if (!error)
        return OK;
    bool is_nested = json_is_object(error);
    const json_t *holder = is_nested ? error : answer;
    const char *message = json_string_value(json_object_get(holder, "message"));
    error_set("%s", message ? message : "it gave no reason");
    switch (json_integer_value(json_object_get(holder, is_nested ? "grpc_code" : "code"))) {
    case GRPC_INVALID_ARGUMENT:
        return ERR_INVALID;
    case GRPC_NOT_FOUND:
        return ERR_MISSING;
    case GRPC_PERMISSION_DENIED:
    case GRPC_UNAUTHENTICATED:
        return ERR_REFUSED;
    default:
        return ERR_UNAVAILABLE;
    }
}

static status read_answer(const struct http_call *call, json_t **out)
{
    long http_status = 0;
    (void)curl_easy_getinfo(call->handle, CURLINFO_RESPONSE_CODE, &http_status);
    json_t *whole =
        json_loadb((const char *)call->text.data, call->text.size, JSON_DISABLE_EOF_CHECK, NULL);
    json_t *streamed = json_object_get(whole, "result");
    json_t *answer = streamed ? streamed : whole;
    status code = refusal_in(whole);
    /* Absent fields mean something, so an answer counts only if it is surely etcd's. */
    if (code == OK && (http_status != 200 || !json_is_object(json_object_get(answer, "header"))))
        code = error_new(ERR_UNAVAILABLE,
                         "its answer (HTTP %ld) is not from etcd's JSON gateway; is this the "
                         "client port, and is enable-grpc-gateway on?",
                         http_status);
    if (code == OK)
        *out = json_incref(answer);
    json_decref(whole);
    return code;
}

static status ask_member(struct http_call *call, const char *endpoint, int64_t timeout_ns,
                         json_t **answer)
{
    status code = post(call, endpoint, timeout_ns);
    if (code == OK)
        code = read_answer(call, answer);
    return code == OK ? OK : error_wrap(code, "etcd at %s", endpoint);
}

/* A member that was silent may have been waiting for an election, so it gets another turn. */
static status ask_in_turn(struct gateway *gateway, struct http_call *call, int64_t attempt_ns,
                          int64_t deadline_ns, json_t **answer)
{
    size_t count = gateway->settings.endpoint_count;
    size_t first = atomic_load(&gateway->preferred);
    status code = error_new(ERR_UNAVAILABLE, "etcd gave no answer in time");
    for (size_t turn = 0; code == ERR_UNAVAILABLE; turn++) {
        int64_t left_ns = deadline_ns - env_now_ns(gateway->env);
        if (turn > 0 && turn % count == 0) {
            if (!call->timed_out)
                break;
            call->timed_out = false;
        }
        if (left_ns <= 0)
            break;
        size_t member = (first + turn) % count;
        int64_t allowed_ns = attempt_ns * (int64_t)(1 + turn / count);
        code = ask_member(call, gateway->settings.endpoints[member],
                          count == 1 ? left_ns : MIN(allowed_ns, left_ns), answer);
        if (code == ERR_UNAVAILABLE)
            (void)atomic_compare_exchange_strong(&gateway->preferred, &(size_t){member},
                                                 (member + 1) % count);
        else if (turn > 0)
            atomic_store(&gateway->preferred, member);
    }
    return code;
}

status gateway_call(struct gateway *gateway, const char *method, json_t *body, int64_t attempt_ns,
                    int64_t deadline_ns, json_t **answer)
{
    struct http_call call = {
        .handle = object_cache_take(&gateway->handles),
        .method = method,
        .body = body ? json_dumps(body, JSON_COMPACT) : NULL,
    };
    json_decref(body);
    if (!call.handle)
        call.handle = handle_new(gateway);
    status code = call.handle && call.body
                      ? ask_in_turn(gateway, &call, attempt_ns, deadline_ns, answer)
                      : error_memory();
    curl_easy_cleanup(object_cache_give(&gateway->handles, call.handle, OBJECT_CACHE_SLOTS));
    buffer_free(&call.text);
    free(call.body);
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
