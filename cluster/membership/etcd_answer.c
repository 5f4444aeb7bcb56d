#include "cluster/membership/etcd_answer.h"

#include <string.h>

enum {
    QUOTED_BYTES = 160,
    GRPC_INVALID_ARGUMENT = 3,
    GRPC_DEADLINE_EXCEEDED = 4,
    GRPC_NOT_FOUND = 5,
    GRPC_PERMISSION_DENIED = 7,
    GRPC_UNAVAILABLE = 14,
    GRPC_UNAUTHENTICATED = 16
};

/* etcd gives one code to unrelated refusals, so most are known only by their words. */
static status explain_refusal(const struct etcd_settings *settings, json_int_t code,
                              const char *said, enum etcd_failure *why)
{
    *why = ETCD_REFUSED;
    if (code == GRPC_UNAUTHENTICATED || strstr(said, "user name is empty") ||
        strstr(said, "invalid auth token") ||
        (strstr(said, "revision") && strstr(said, "is old"))) {
        *why = ETCD_WANTS_LOGIN;
        return error_new(ERR_UNAVAILABLE, "%s%s", said,
                         settings->user ? ""
                                        : "; it has authentication on, so set user and "
                                          "password_file in [etcd]");
    }
    if (strstr(said, "authentication is not enabled")) {
        *why = ETCD_AUTH_IS_OFF;
        return error_new(ERR_UNAVAILABLE, "%s", said);
    }
    if (strstr(said, "authentication failed"))
        return error_new(ERR_UNAVAILABLE, "%s; check user and password_file in [etcd]", said);
    if (code == GRPC_PERMISSION_DENIED)
        return error_new(ERR_UNAVAILABLE,
                         "%s; the user in [etcd] needs a role that may read and write the prefix "
                         "%s/",
                         said, settings->store);
    if (strstr(said, "space exceeded"))
        return error_new(ERR_UNAVAILABLE, "%s; " ETCD_SPACE_ADVICE, said);
    if (code == GRPC_UNAVAILABLE || code == GRPC_DEADLINE_EXCEEDED)
        *why = ETCD_NO_QUORUM;
    if (code == GRPC_NOT_FOUND && strstr(said, "lease"))
        return error_new(ERR_MISSING, "%s", said);
    return error_new(code == GRPC_INVALID_ARGUMENT ? ERR_INVALID : ERR_UNAVAILABLE, "%s", said);
}

/* Up to 3.5 a refusal has "error" beside "code" and "message", and from 3.6 only those two. A
 * streaming method puts them one level down, where up to 3.5 the code is "grpc_code". */
static status refusal_in(const struct etcd_settings *settings, const json_t *whole,
                         enum etcd_failure *why)
{
    const json_t *nested = json_object_get(whole, "error");
    const json_t *holder = json_is_object(nested) ? nested : whole;
    const json_t *code = json_object_get(holder, "grpc_code");
    code = code ? code : json_object_get(holder, "code");
    const char *said = json_string_value(json_object_get(holder, "message"));
    if (!json_is_integer(code))
        return OK;
    return explain_refusal(settings, json_integer_value(code), said ? said : "it gave no reason",
                           why);
}

/* What etcd refuses before its gateway sees the request is answered in plain text. */
static status explain_text(long http_status, struct slice text, enum etcd_failure *why)
{
    char line[QUOTED_BYTES + 1];
    size_t size = 0;
    for (; size < MIN(text.size, QUOTED_BYTES) && text.data[size] >= ' '; size++)
        line[size] = (char)text.data[size];
    line[size] = '\0';
    *why = ETCD_STRANGE;
    if (strstr(line, "CommonName")) {
        *why = ETCD_REFUSED;
        return error_new(ERR_UNAVAILABLE,
                         "with authentication on, it refuses a certificate_file that has a common "
                         "name; make one without, as make-certificates does");
    }
    if (strstr(line, "HTTPS server"))
        return error_new(ERR_UNAVAILABLE, "it speaks TLS, so the endpoint needs https://");
    if (http_status == 404)
        return error_new(ERR_UNAVAILABLE, "it has no JSON gateway (HTTP 404); is this the client "
                                          "port, and is enable-grpc-gateway on?");
    return error_new(ERR_UNAVAILABLE, "its answer is not from etcd's JSON gateway: HTTP %ld%s%s",
                     http_status, size ? ", " : "", line);
}

status etcd_answer_read(const struct etcd_settings *settings, long http_status, struct slice text,
                        json_t **out, enum etcd_failure *why)
{
    json_t *whole = json_loadb((const char *)text.data, text.size, JSON_DISABLE_EOF_CHECK, NULL);
    json_t *streamed = json_object_get(whole, "result");
    json_t *answer = streamed ? streamed : whole;
    status code = refusal_in(settings, whole, why);
    /* Absent fields mean something, so an answer counts only if it is surely etcd's. */
    if (code == OK && (http_status != 200 || !json_is_object(json_object_get(answer, "header"))))
        code = explain_text(http_status, text, why);
    if (code == OK)
        *out = json_incref(answer);
    json_decref(whole);
    return code;
}
