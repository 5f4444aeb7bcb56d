#include "drivers/console/access.h"

#include "base/text/text.h"
#include "base/text/units.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DEFAULT_LISTEN "127.0.0.1:7402"

enum {
    MAX_HOST_BYTES = 255,
    MIN_TOKEN_BYTES = 16,
    MAX_TOKEN_BYTES = 256
};

/* Splits HOST[:PORT], and takes the brackets off an IPv6 address. `port` is "" if there is none. */
static bool split_authority(const char *text, char host[MAX_HOST_BYTES + 1], const char **port)
{
    bool has_brackets = *text == '[';
    text += has_brackets;
    size_t size = strcspn(text, has_brackets ? "]" : ":");
    if (size > MAX_HOST_BYTES || (has_brackets && !text[size]))
        return false;
    memcpy(host, text, size);
    host[size] = '\0';
    const char *rest = text + size + has_brackets;
    *port = rest + (*rest == ':');
    return (!*rest || *rest == ':') && (*port)[strspn(*port, "0123456789")] == '\0';
}

static status read_address(struct console_access *access, const char *text)
{
    char host[MAX_HOST_BYTES + 1];
    const char *port_text;
    unsigned port;
    if (split_authority(text, host, &port_text) &&
        number_parse(port_text, 0, UINT16_MAX, &port) == OK) {
        const char *literal = strcasecmp(host, "localhost") == 0 ? "127.0.0.1" : host;
        access->address.v4.sin_port = htons((uint16_t)port);
        access->address.any.sa_family = strchr(host, ':') ? AF_INET6 : AF_INET;
        if (access->address.any.sa_family == AF_INET
                ? inet_pton(AF_INET, literal, &access->address.v4.sin_addr) == 1
                : inet_pton(AF_INET6, literal, &access->address.v6.sin6_addr) == 1)
            return OK;
    }
    return error_new(
        ERR_INVALID,
        "'%s' is not an IP address and a port, such as " DEFAULT_LISTEN " or [::]:7402", text);
}

static bool is_loopback(const struct console_access *access)
{
    return access->address.any.sa_family == AF_INET
               ? ntohl(access->address.v4.sin_addr.s_addr) >> 24 == 127
               : IN6_IS_ADDR_LOOPBACK(&access->address.v6.sin6_addr);
}

static status read_token(struct console_access *access, const char *path)
{
    struct buffer text = {0};
    struct slice line = {0};
    status code = text_read_file(path, 64 * KIB, &text);
    struct cursor rest = cursor_over(buffer_slice(&text));
    while (code == OK && line.size == 0 && text_next_line(&rest, &line))
        line = text_trim(line);
    bool is_fit = line.size >= MIN_TOKEN_BYTES && line.size <= MAX_TOKEN_BYTES;
    for (size_t i = 0; i < line.size; i++)
        is_fit &= line.data[i] > ' ' && line.data[i] <= '~';
    if (code == OK && !is_fit)
        code = error_new(ERR_INVALID,
                         "%s must hold a token of %d to %d ASCII letters, digits and signs; make "
                         "one with 'openssl rand -hex 16'",
                         path, MIN_TOKEN_BYTES, MAX_TOKEN_BYTES);
    if (code == OK) {
        buffer_put(&access->token, line.data, line.size);
        code = buffer_status(&access->token);
    }
    text_wipe(&text);
    return code;
}

status access_begin(struct console_access *access, const char *listen, const char *names,
                    const char *token_file)
{
    access->names = names ? names : "";
    TRY(read_address(access, listen ? listen : DEFAULT_LISTEN));
    if (token_file)
        return read_token(access, token_file);
    return is_loopback(access)
               ? OK
               : error_new(ERR_INVALID, "other machines can reach %s, so it needs a token-file",
                           listen);
}

void access_end(struct console_access *access)
{
    text_wipe(&access->token);
}

static void write_url(struct console_access *access)
{
    char host[INET6_ADDRSTRLEN] = "";
    bool is_v6 = access->address.any.sa_family == AF_INET6;
    const void *address = &access->address.v4.sin_addr;
    (void)inet_ntop(access->address.any.sa_family, is_v6 ? &access->address.v6.sin6_addr : address,
                    host, sizeof host);
    (void)snprintf(access->url, sizeof access->url, "http://%s%s%s:%u/", is_v6 ? "[" : "", host,
                   is_v6 ? "]" : "", ntohs(access->address.v4.sin_port));
}

status access_listen(struct console_access *access, int *socket_fd)
{
    write_url(access);
    socklen_t size = sizeof access->address;
    int fd = socket(access->address.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(fd, &access->address.any, size) != 0 || listen(fd, SOMAXCONN) != 0 ||
        getsockname(fd, &access->address.any, &size) != 0) {
        status code = error_errno(errno, "choose another address than %s", access->url);
        if (fd >= 0)
            (void)close(fd);
        return code;
    }
    write_url(access);
    *socket_fd = fd;
    return OK;
}

bool access_knows_host(const struct console_access *access, const char *header)
{
    char host[MAX_HOST_BYTES + 1];
    const char *port;
    struct in6_addr literal;
    if (!header || !split_authority(header, host, &port) || !*host)
        return false;
    if (strcasecmp(host, "localhost") == 0 ||
        inet_pton(strchr(host, ':') ? AF_INET6 : AF_INET, host, &literal) == 1)
        return true;
    for (const char *name = access->names; *name; name += strspn(name, ", ")) {
        size_t size = strcspn(name, ", ");
        if (size == strlen(host) && strncasecmp(name, host, size) == 0)
            return true;
        name += size;
    }
    return false;
}

bool access_takes_token(const struct console_access *access, const char *offered)
{
    if (access->token.size == 0)
        return true;
    if (!offered || strlen(offered) != access->token.size)
        return false;
    /* The comparison takes constant time, so that its timing does not reveal how much of the token
     * was right. */
    volatile unsigned difference = 0;
    for (size_t i = 0; i < access->token.size; i++)
        difference |= access->token.data[i] ^ (uint8_t)offered[i];
    return difference == 0;
}
