#include "cluster/calls/transport.h"

#include <stdlib.h>

static uint32_t least_known(uint32_t a, uint32_t b)
{
    return a && b ? MIN(a, b) : a | b;
}

void class_health_add(struct class_health *sum, const struct class_health *part)
{
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
        sum->fatal[domain] = least_known(sum->fatal[domain], part->fatal[domain]);
    sum->recode_bytes += part->recode_bytes;
    sum->missing_bytes += part->missing_bytes;
    sum->moving_bytes += part->moving_bytes;
}

void chain_health_add(struct chain_health *sum, const struct chain_health *part)
{
    for (size_t m = 0; m < COUNT_OF(sum->classes); m++)
        class_health_add(&sum->classes[m], &part->classes[m]);
    sum->lost_blocks += part->lost_blocks;
    sum->unavailable_blocks += part->unavailable_blocks;
    sum->stranded_bytes += part->stranded_bytes;
    sum->map_version = MAX(sum->map_version, part->map_version);
}

void holdings_free(struct holdings *holdings)
{
    for (size_t i = 0; i < holdings->count; i++)
        free(holdings->items[i].spans.items);
    free(holdings->items);
    *holdings = (struct holdings){0};
}

void locations_free(struct locations *locations)
{
    free(locations->list.items);
    buffer_free(&locations->pointers);
    *locations = (struct locations){0};
}

void root_list_free(struct root_list *roots)
{
    free(roots->list.items);
    buffer_free(&roots->keys);
    *roots = (struct root_list){0};
}

struct slice root_list_key(const struct root_list *roots, size_t index)
{
    const struct root_entry *entry = &roots->list.items[index];
    return (struct slice){roots->keys.data + entry->key_at, entry->key_size};
}

status root_list_add(struct root_list *roots, struct slice key, const struct address *address)
{
    struct root_entry entry = {*address, (uint32_t)roots->keys.size, (uint32_t)key.size};
    buffer_put(&roots->keys, key.data, key.size);
    TRY(buffer_status(&roots->keys));
    return ARRAY_PUSH(&roots->list, entry);
}
