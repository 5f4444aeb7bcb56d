#include "cluster/net/network.h"

#include "base/text/units.h"

#include <string.h>

status network_check_address(const char *address)
{
    static const char scheme[] = "tcp://";
    static const char host_bytes[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_*[]:%";
    const char *colon = strrchr(address, ':');
    unsigned port;
    if (strncmp(address, scheme, sizeof scheme - 1) != 0 || colon < address + sizeof scheme ||
        strlen(address) >= NETWORK_ADDRESS_BYTES ||
        address[sizeof scheme - 1 + strspn(address + sizeof scheme - 1, host_bytes)] != '\0' ||
        number_parse(colon + 1, 1, UINT16_MAX, &port) != OK)
        return error_new(ERR_INVALID, "'%s' is not an address such as tcp://host:7400", address);
    return OK;
}

status network_parse_port(const char *text, unsigned *port)
{
    return number_parse(text, 1, UINT16_MAX, port);
}

size_t slices_size(const struct slice *parts, size_t count)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += parts[i].size;
    return size;
}

struct slice payload_take(struct payload_cursor *payload, size_t size)
{
    while (size && !payload->in.failed && !payload->in.left && payload->next != payload->end)
        payload->in = cursor_over(*payload->next++);
    const uint8_t *data = size ? cursor_take(&payload->in, size) : NULL;
    return (struct slice){data, data ? size : 0};
}
