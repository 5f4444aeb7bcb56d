#include "cluster/membership/etcd_watch.h"

#include "base/text/text.h"

#include <stdlib.h>
#include <string.h>

static const int64_t reopen_pause_ns = 2 * SECOND_NS;
/* A connection that has died in silence looks like a quiet one, so none is kept for ever. */
static const int64_t longest_life_ns = 600 * SECOND_NS;

struct etcd_watch {
    const struct env *env;
    struct gateway *gateway;
    struct etcd_settings settings;
    char *body;
    CURLM *multi;
    int64_t opened_ns;
    /* Of the stream that is open. */
    const char *endpoint; /* NULL if none is */
    struct etcd_request request;
    struct buffer text; /* one message a line */
};

status etcd_watch_new(const struct env *env, struct gateway *gateway,
                      const struct etcd_settings *settings, const char *start, const char *end,
                      struct etcd_watch **out)
{
    struct etcd_watch *watch = malloc(sizeof *watch);
    if (!watch)
        return error_memory();
    json_t *body = json_pack("{s{soso}}", "create_request", "key", gateway_bytes(text_slice(start)),
                             "range_end", gateway_bytes(text_slice(end)));
    *watch = (struct etcd_watch){env, gateway, *settings,
                                 .body = body ? json_dumps(body, JSON_COMPACT) : NULL,
                                 .opened_ns = env_now_ns(env) - reopen_pause_ns};
    json_decref(body);
    if (!watch->body) {
        free(watch);
        return error_memory();
    }
    *out = watch;
    return OK;
}

static void close_stream(struct etcd_watch *watch)
{
    if (watch->request.handle) {
        (void)curl_multi_remove_handle(watch->multi, watch->request.handle);
        curl_easy_cleanup(watch->request.handle);
        watch->request.handle = NULL;
    }
    etcd_request_end(gateway_http(watch->gateway), &watch->request);
    buffer_free(&watch->text);
    watch->text = (struct buffer){0};
    watch->endpoint = NULL;
}

void etcd_watch_free(struct etcd_watch *watch)
{
    if (!watch)
        return;
    close_stream(watch);
    if (watch->multi)
        (void)curl_multi_cleanup(watch->multi);
    free(watch->body);
    free(watch);
}

static status open_stream(struct etcd_watch *watch)
{
    watch->opened_ns = env_now_ns(watch->env);
    watch->endpoint = gateway_endpoint(watch->gateway);
    if (!watch->multi && !(watch->multi = curl_multi_init()))
        return error_memory();
    TRY(etcd_request_begin(gateway_http(watch->gateway), watch->endpoint, "watch", watch->body,
                           &watch->request));
    TRY(etcd_request_collect(&watch->request, &watch->text, longest_life_ns));
    return curl_multi_add_handle(watch->multi, watch->request.handle) ? error_memory() : OK;
}

static status take_message(const struct etcd_watch *watch, struct slice line, int64_t *revision)
{
    json_t *answer;
    long http_status = 0;
    (void)curl_easy_getinfo(watch->request.handle, CURLINFO_RESPONSE_CODE, &http_status);
    TRY(etcd_answer_read(&watch->settings, http_status, line, &answer,
                         &(enum etcd_failure){ETCD_UNREACHABLE}));
    bool is_cancelled = json_is_true(json_object_get(answer, "canceled"));
    if (json_array_size(json_object_get(answer, "events")))
        *revision = gateway_take_number(json_object_get(answer, "header"), "revision");
    json_decref(answer);
    return is_cancelled ? error_new(ERR_UNAVAILABLE, "etcd has cancelled the watch") : OK;
}

static status read_stream(struct etcd_watch *watch, int64_t *revision)
{
    struct buffer *text = &watch->text;
    int running = 0;
    CURLMcode result = curl_multi_perform(watch->multi, &running);
    size_t taken = 0;
    for (const uint8_t *end;
         taken < text->size && (end = memchr(text->data + taken, '\n', text->size - taken));) {
        struct slice line = {text->data + taken, (size_t)(end - text->data) - taken};
        taken += line.size + 1;
        if (line.size)
            TRY(take_message(watch, line, revision));
    }
    if (taken)
        memmove(text->data, text->data + taken, text->size -= taken);
    return result == CURLM_OK && running ? OK : error_new(ERR_UNAVAILABLE, "the watch has ended");
}

int64_t etcd_watch_poll(struct etcd_watch *watch)
{
    int64_t revision = 0;
    status code = OK;
    /* Calls go on to another member when theirs is silent, which a watch would never notice. */
    if (watch->endpoint && watch->endpoint != gateway_endpoint(watch->gateway))
        close_stream(watch);
    if (!watch->endpoint && env_now_ns(watch->env) - watch->opened_ns >= reopen_pause_ns)
        code = open_stream(watch);
    if (code == OK && watch->endpoint)
        code = read_stream(watch, &revision);
    /* The calls that are made beside the watch report whatever is wrong with etcd. */
    if (code != OK)
        close_stream(watch);
    return revision;
}
