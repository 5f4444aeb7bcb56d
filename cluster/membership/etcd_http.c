#include "cluster/membership/etcd_http.h"

#include "base/object_cache.h"
#include "base/text/text.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_ANSWER_BYTES (16 * MIB)

/* Long enough for a second name server to be asked, when the first is dead. */
static const int64_t first_lookup_ns = 12 * SECOND_NS;
static const int64_t lookup_turn_ns = 100 * MILLISECOND_NS;

enum {
    MAX_ENDPOINT_BYTES = 300
};

struct etcd_http {
    const struct env *env;
    const struct etcd_settings *settings;
    struct resolver *resolver;
    struct object_cache handles; /* each keeps its connections open */
    struct monitor *monitor;     /* guards the next */
    struct buffer authorization; /* a header with its terminator, or empty */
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

/* ---- Names ---- */

/* libcurl would ask the name servers for each new connection, and wait for them past any timeout.
 * So it is given the last good address. */
static status find_host(struct etcd_http *http, const char *endpoint, int64_t timeout_ns,
                        struct etcd_request *request)
{
    const char *host = strstr(endpoint, "://") + 3;
    int length = (int)strcspn(host, "/");
    /* Only loopback may go without TLS, so no name server has a say in this name. */
    if (strncasecmp(host, "localhost:", 10) == 0)
        return OK;
    if (snprintf(request->host, sizeof request->host, "tcp://%.*s", length, host) >=
        (int)sizeof request->host)
        return error_new(ERR_INVALID, "its name is too long");
    return resolver_find(http->resolver, request->host, timeout_ns, &request->found);
}

/* Looks all the names up side by side, until one has an address or each has failed. */
static void look_up_members(struct etcd_http *http)
{
    const struct etcd_settings *settings = http->settings;
    int64_t deadline_ns = env_now_ns(http->env) + first_lookup_ns;
    struct etcd_request request;
    for (size_t i = 0; i < settings->endpoint_count; i++)
        (void)find_host(http, settings->endpoints[i], 0, &request);
    for (bool is_looking = true; is_looking && env_now_ns(http->env) < deadline_ns;) {
        int64_t began_ns = env_now_ns(http->env);
        for (size_t i = 0; i < settings->endpoint_count; i++)
            if (find_host(http, settings->endpoints[i], lookup_turn_ns, &request) == OK)
                return;
        is_looking = env_now_ns(http->env) - began_ns >= lookup_turn_ns;
    }
}

/* ---- Connections ---- */

static CURLcode curl_state;

static void start_curl(void)
{
    curl_state = curl_global_init(CURL_GLOBAL_DEFAULT);
    json_object_seed(0);
}

status etcd_http_new(const struct env *env, const struct etcd_settings *settings,
                     struct etcd_http **out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    (void)pthread_once(&once, start_curl);
    if (curl_state != CURLE_OK)
        return error_new(ERR_IO, "cannot start libcurl: %s", curl_easy_strerror(curl_state));
    struct etcd_http *http = calloc(1, sizeof *http);
    if (!http || !(http->monitor = monitor_new(env))) {
        free(http);
        return error_memory();
    }
    http->env = env;
    http->settings = settings;
    status code = resolver_new(env, &name_service_system, &http->resolver);
    if (code != OK) {
        etcd_http_free(http);
        return code;
    }
    look_up_members(http);
    *out = http;
    return OK;
}

void etcd_http_free(struct etcd_http *http)
{
    if (!http)
        return;
    for (CURL *handle; (handle = object_cache_take(&http->handles));)
        curl_easy_cleanup(handle);
    resolver_free(http->resolver);
    text_wipe(&http->authorization);
    monitor_free(http->monitor);
    free(http);
}

status etcd_http_set_token(struct etcd_http *http, const char *token)
{
    struct buffer header = {0};
    if (token && (!*token || strpbrk(token, "\r\n")))
        return error_new(ERR_UNAVAILABLE, "it gave no usable token");
    if (token) {
        buffer_print(&header, "Authorization: %s", token);
        buffer_put_u8(&header, 0);
    }
    status code = buffer_status(&header);
    if (code == OK) {
        monitor_lock(http->monitor);
        struct buffer old = http->authorization;
        http->authorization = header;
        header = old;
        monitor_unlock(http->monitor);
    }
    text_wipe(&header);
    return code;
}

static CURL *handle_new(const struct etcd_settings *settings)
{
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
    /* An empty proxy overrules those of the environment. */
    if (curl_easy_setopt(handle, CURLOPT_PROXY, "") ||
        curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L) ||
        curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) ||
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

/* ---- Requests ---- */

static bool append(struct curl_slist **list, const char *line)
{
    struct curl_slist *longer = curl_slist_append(*list, line);
    *list = longer ? longer : *list;
    return longer != NULL;
}

static bool list_headers(struct etcd_http *http, struct curl_slist **headers)
{
    monitor_lock(http->monitor);
    bool has_token =
        !http->authorization.size || append(headers, (const char *)http->authorization.data);
    monitor_unlock(http->monitor);
    return has_token && append(headers, "Content-Type: application/json") &&
           append(headers, "Expect:");
}

static bool list_addresses(struct etcd_request *request)
{
    char rule[sizeof request->found.address];
    if (!*request->host)
        return true;
    (void)snprintf(rule, sizeof rule, "::%s", request->found.address + strlen("tcp://"));
    return append(&request->addresses, rule);
}

status etcd_request_begin(struct etcd_http *http, const char *endpoint, const char *method,
                          const char *body, struct etcd_request *request)
{
    char url[MAX_ENDPOINT_BYTES + 32];
    bool has_slash = endpoint[strlen(endpoint) - 1] == '/';
    (void)snprintf(url, sizeof url, "%s%sv3/%s", endpoint, has_slash ? "" : "/", method);
    TRY(find_host(http, endpoint, lookup_turn_ns, request));
    CURL *handle = object_cache_take(&http->handles);
    request->handle = handle = handle ? handle : handle_new(http->settings);
    if (!handle || !list_headers(http, &request->headers) || !list_addresses(request) ||
        curl_easy_setopt(handle, CURLOPT_CONNECT_TO, request->addresses) ||
        curl_easy_setopt(handle, CURLOPT_URL, url) ||
        curl_easy_setopt(handle, CURLOPT_HTTPHEADER, request->headers) ||
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, body) ||
        curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, request->reason))
        return error_memory();
    return OK;
}

void etcd_request_end(struct etcd_http *http, struct etcd_request *request)
{
    if (request->handle) {
        (void)curl_easy_setopt(request->handle, CURLOPT_ERRORBUFFER, NULL);
        (void)curl_easy_setopt(request->handle, CURLOPT_HTTPHEADER, NULL);
        (void)curl_easy_setopt(request->handle, CURLOPT_CONNECT_TO, NULL);
        curl_easy_cleanup(object_cache_give(&http->handles, request->handle, OBJECT_CACHE_SLOTS));
    }
    curl_slist_free_all(request->headers);
    curl_slist_free_all(request->addresses);
    *request = (struct etcd_request){0};
}

static size_t receive(char *data, size_t size, size_t count, void *context)
{
    struct buffer *text = context;
    if (text->size + size * count > MAX_ANSWER_BYTES)
        return 0;
    buffer_put(text, data, size * count);
    return text->failed ? 0 : size * count;
}

status etcd_request_collect(const struct etcd_request *request, struct buffer *text,
                            int64_t timeout_ns)
{
    if (curl_easy_setopt(request->handle, CURLOPT_WRITEFUNCTION, receive) ||
        curl_easy_setopt(request->handle, CURLOPT_WRITEDATA, text) ||
        curl_easy_setopt(request->handle, CURLOPT_TIMEOUT_MS,
                         (long)(MAX(timeout_ns, 0) / MILLISECOND_NS + 1)))
        return error_memory();
    return OK;
}

static status explain(const struct etcd_request *request, CURLcode result, enum etcd_failure *why)
{
    /* curl's own words for the first two hold a duration, which would make every report differ. */
    if (result == CURLE_OPERATION_TIMEDOUT) {
        *why = ETCD_SILENT;
        return error_new(ERR_UNAVAILABLE, "no answer in time");
    }
    if (result == CURLE_COULDNT_CONNECT)
        return error_new(ERR_UNAVAILABLE, "cannot connect");
    *why = result == CURLE_GOT_NOTHING ? ETCD_HUNG_UP : ETCD_UNREACHABLE;
    return error_new(ERR_UNAVAILABLE, "%s",
                     *request->reason ? request->reason : curl_easy_strerror(result));
}

static status perform(struct etcd_http *http, const struct etcd_request *request,
                      int64_t timeout_ns, json_t **out, enum etcd_failure *why)
{
    SCOPED_BUFFER text = {0};
    long http_status = 0;
    TRY(etcd_request_collect(request, &text, timeout_ns));
    CURLcode result = curl_easy_perform(request->handle);
    /* Whatever has answered at that address, it may no longer be this member. */
    if (result != CURLE_OK && *request->host)
        resolver_note_failure(http->resolver, request->host, &request->found);
    if (result != CURLE_OK)
        return explain(request, result, why);
    (void)curl_easy_getinfo(request->handle, CURLINFO_RESPONSE_CODE, &http_status);
    return etcd_answer_read(http->settings, http_status, buffer_slice(&text), out, why);
}

status etcd_http_post(struct etcd_http *http, const char *endpoint, const char *method,
                      const char *body, int64_t timeout_ns, json_t **out, enum etcd_failure *why)
{
    struct etcd_request request = {0};
    *why = ETCD_UNREACHABLE;
    status code = etcd_request_begin(http, endpoint, method, body, &request);
    if (code == OK)
        code = perform(http, &request, timeout_ns, out, why);
    etcd_request_end(http, &request);
    return code;
}
