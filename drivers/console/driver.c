/* The console driver serves a read-only status page, Prometheus metrics and a health check over
 * HTTP.
 *
 *   sherd driver load console [listen=IP:PORT] [token-file=FILE] [names=NAME,...] [refresh=TIME] */
#include "client/include/sherd_driver.h"

#include "base/text/units.h"
#include "drivers/console/access.h"
#include "drivers/console/views.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <systemd/sd-daemon.h>

enum {
    DEFAULT_REFRESH_SECONDS = 5,
    MAX_REFRESH_SECONDS = 3600,
    MAX_CONNECTIONS = 256,
    MAX_CONNECTIONS_OF_ONE = 64,
    IDLE_SECONDS = 10
};

struct console {
    struct console_access access;
    struct poller *poller;
    struct MHD_Daemon *server;
};

struct http_answer {
    unsigned code;
    const char *type;
    struct buffer body;
};

static void say(struct http_answer *answer, unsigned code, const char *line)
{
    answer->code = code;
    buffer_print(&answer->body, "%s\n", line);
}

/* A program sends it as a bearer token, and a browser as the password of any user. */
static bool shows_token(const struct console_access *access, struct MHD_Connection *connection)
{
    static const char bearer[] = "Bearer ";
    const char *header = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Authorization");
    if (header && strncasecmp(header, bearer, strlen(bearer)) == 0)
        return access_takes_token(access, header + strlen(bearer));
    char *password = NULL, *user = MHD_basic_auth_get_username_password(connection, &password);
    bool is_right = access_takes_token(access, password);
    MHD_free(user);
    MHD_free(password);
    return is_right;
}

static void route(const char *path, const struct store_sample *sample, struct http_answer *answer)
{
    if (strcmp(path, "/") == 0) {
        answer->type = "text/html; charset=utf-8";
        page_write(&answer->body, sample);
    } else if (strcmp(path, "/metrics") == 0) {
        answer->type = "text/plain; version=0.0.4; charset=utf-8";
        metrics_write(&answer->body, sample);
    } else if (strcmp(path, "/health") == 0) {
        const char *word = health_word(sample);
        say(answer, strcmp(word, "healthy") == 0 ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE,
            word);
    } else {
        say(answer, MHD_HTTP_NOT_FOUND, "There are /, /metrics and /health.");
    }
}

static enum MHD_Result send_answer(struct MHD_Connection *connection,
                                   const struct http_answer *answer)
{
    const char *const headers[][2] = {
        {"Content-Type", answer->type},
        {"Content-Security-Policy",
         "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Cache-Control", "no-store"},
        {"Allow", "GET, HEAD"},
        {"WWW-Authenticate",
         answer->code == MHD_HTTP_UNAUTHORIZED ? "Basic realm=\"Sherd\"" : NULL},
    };
    struct MHD_Response *response =
        answer->body.failed ? NULL
                            : MHD_create_response_from_buffer(answer->body.size, answer->body.data,
                                                              MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    bool is_whole = true;
    for (size_t i = 0; i < COUNT_OF(headers); i++)
        is_whole &= !headers[i][1] ||
                    MHD_add_response_header(response, headers[i][0], headers[i][1]) == MHD_YES;
    enum MHD_Result result =
        is_whole ? MHD_queue_response(connection, answer->code, response) : MHD_NO;
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result serve(void *context, struct MHD_Connection *connection, const char *path,
                             const char *method, const char *version, const char *upload,
                             size_t *upload_size, void **request)
{
    (void)version, (void)upload, (void)upload_size, (void)request;
    struct console *console = context;
    struct http_answer answer = {MHD_HTTP_OK, "text/plain; charset=utf-8", {0}};
    if (!access_knows_host(&console->access,
                           MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host"))) {
        say(&answer, MHD_HTTP_MISDIRECTED_REQUEST,
            "The console does not go by that name. Use its IP address, or start it with --names.");
    } else if (!shows_token(&console->access, connection)) {
        say(&answer, MHD_HTTP_UNAUTHORIZED,
            "Give the token as a bearer token, or as the password.");
    } else if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        say(&answer, MHD_HTTP_METHOD_NOT_ALLOWED, "The console is read-only.");
    } else {
        struct store_sample sample = poller_lock(console->poller);
        route(path, &sample, &answer);
        poller_unlock(console->poller);
    }
    enum MHD_Result result = send_answer(connection, &answer);
    buffer_free(&answer.body);
    return result;
}

static status read_refresh(const char *text, unsigned *refresh_seconds)
{
    int64_t seconds = DEFAULT_REFRESH_SECONDS;
    if (text && duration_parse(text, &seconds) != OK)
        return error_wrap(ERR_INVALID, "refresh");
    if (seconds < 1 || seconds > MAX_REFRESH_SECONDS)
        return error_new(ERR_INVALID, "refresh is a time from 1s to 1h, not '%s'", text);
    *refresh_seconds = (unsigned)seconds;
    return OK;
}

static status begin(struct console *console, sherd_host *host)
{
    unsigned refresh_seconds;
    int fd;
    TRY(read_refresh(sherd_host_option(host, "refresh"), &refresh_seconds));
    TRY(access_begin(&console->access, sherd_host_option(host, "listen"),
                     sherd_host_option(host, "names"), sherd_host_option(host, "token-file")));
    TRY(poller_start(sherd_host_store(host), refresh_seconds, &console->poller));
    TRY(access_listen(&console->access, &fd));
    /* The server closes the socket. */
    console->server = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, serve, console,
        MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS,
        MHD_OPTION_PER_IP_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS_OF_ONE,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    if (!console->server)
        return error_new(ERR_IO, "cannot start a web server");
    sherd_host_log(host, SHERD_LOG_INFO, "serving on %s", console->access.url);
    /* For `sherd console` as a service. A daemon that loads this driver is ready already. */
    (void)sd_notify(0, "READY=1");
    return OK;
}

static void stop(void *state)
{
    struct console *console = state;
    if (console->server)
        MHD_stop_daemon(console->server);
    poller_stop(console->poller);
    access_end(&console->access);
    free(console);
}

static sherd_status start(sherd_host *host, void **state)
{
    struct console *console = calloc(1, sizeof *console);
    if (!console)
        return error_memory();
    struct error failure = {0};
    error_keep(&failure, begin(console, host));
    if (failure.code == OK)
        *state = console;
    else
        stop(console);
    return error_raise(&failure);
}

const sherd_driver sherd_driver_entry = {
    .version = SHERD_DRIVER_VERSION,
    .size = sizeof(sherd_driver),
    .summary = "serves a status page and metrics",
    .options = (const char *const[]){"listen", "token-file", "names", "refresh", NULL},
    .start = start,
    .stop = stop,
};
