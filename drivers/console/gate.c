#include "drivers/console/gate.h"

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

static status read_address(struct gate *gate, const char *text)
{
    char host[MAX_HOST_BYTES + 1];
    const char *port_text;
    unsigned port;
    if (split_authority(text, host, &port_text) &&
        number_parse(port_text, 0, UINT16_MAX, &port) == OK) {
        const char *literal = strcasecmp(host, "localhost") == 0 ? "127.0.0.1" : host;
        gate->address.v4.sin_port = htons((uint16_t)port);
        gate->address.any.sa_family = strchr(host, ':') ? AF_INET6 : AF_INET;
        if (gate->address.any.sa_family == AF_INET
                ? inet_pton(AF_INET, literal, &gate->address.v4.sin_addr) == 1
                : inet_pton(AF_INET6, literal, &gate->address.v6.sin6_addr) == 1)
            return OK;
    }
    return error_new(
        ERR_INVALID,
        "'%s' is not an IP address and a port, such as " DEFAULT_LISTEN " or [::]:7402", text);
}

static bool is_loopback(const struct gate *gate)
{
    return gate->address.any.sa_family == AF_INET
               ? ntohl(gate->address.v4.sin_addr.s_addr) >> 24 == 127
               : IN6_IS_ADDR_LOOPBACK(&gate->address.v6.sin6_addr);
}

static status read_token(struct gate *gate, const char *path)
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
        buffer_put(&gate->token, line.data, line.size);
        code = buffer_status(&gate->token);
    }
    text_wipe(&text);
    return code;
}

status gate_begin(struct gate *gate, const char *listen, const char *names, const char *token_file)
{
    gate->names = names ? names : "";
    TRY(read_address(gate, listen ? listen : DEFAULT_LISTEN));
    if (token_file)
        return read_token(gate, token_file);
    return is_loopback(gate)
               ? OK
               : error_new(ERR_INVALID, "other machines can reach %s, so it needs a token-file",
                           listen);
}

void gate_end(struct gate *gate)
{
    text_wipe(&gate->token);
}

static void write_url(struct gate *gate)
{
    char host[INET6_ADDRSTRLEN] = "";
    bool is_v6 = gate->address.any.sa_family == AF_INET6;
    const void *address = &gate->address.v4.sin_addr;
    (void)inet_ntop(gate->address.any.sa_family, is_v6 ? &gate->address.v6.sin6_addr : address,
                    host, sizeof host);
    (void)snprintf(gate->url, sizeof gate->url, "http://%s%s%s:%u/", is_v6 ? "[" : "", host,
                   is_v6 ? "]" : "", ntohs(gate->address.v4.sin_port));
}

status gate_listen(struct gate *gate, int *socket_fd)
{
    write_url(gate);
    socklen_t size = sizeof gate->address;
    int fd = socket(gate->address.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(fd, &gate->address.any, size) != 0 || listen(fd, SOMAXCONN) != 0 ||
        getsockname(fd, &gate->address.any, &size) != 0) {
        status code = error_errno(errno, "choose another address than %s", gate->url);
        if (fd >= 0)
            (void)close(fd);
        return code;
    }
    write_url(gate);
    *socket_fd = fd;
    return OK;
}

bool gate_knows_host(const struct gate *gate, const char *header)
{
    char host[MAX_HOST_BYTES + 1];
    const char *port;
    struct in6_addr literal;
    if (!header || !split_authority(header, host, &port) || !*host)
        return false;
    if (strcasecmp(host, "localhost") == 0 ||
        inet_pton(strchr(host, ':') ? AF_INET6 : AF_INET, host, &literal) == 1)
        return true;
    for (const char *name = gate->names; *name; name += strspn(name, ", ")) {
        size_t size = strcspn(name, ", ");
        if (size == strlen(host) && strncasecmp(name, host, size) == 0)
            return true;
        name += size;
    }
    return false;
}

bool gate_takes_token(const struct gate *gate, const char *offered)
{
    if (gate->token.size == 0)
        return true;
    if (!offered || strlen(offered) != gate->token.size)
        return false;
    /* Its time must not tell how much was right. */
    volatile unsigned difference = 0;
    for (size_t i = 0; i < gate->token.size; i++)
        difference |= gate->token.data[i] ^ (uint8_t)offered[i];
    return difference == 0;
}
