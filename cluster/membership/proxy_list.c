#include "cluster/membership/proxy_list.h"

#include <stdlib.h>
#include <string.h>

/* The jobs of a proxy that is gone have this long to come to another. */
static const int64_t failover_ns = 10 * SECOND_NS;

status proxy_list_note(struct proxy_list *list, uint32_t announcer, const Pb__Announcement *said)
{
    struct listed_proxy proxy = {announcer, said->oldest_job, true, NO_DEADLINE,
                                 .has_recipient = said->recipient.len == KEY_BYTES};
    if (proxy.has_recipient)
        memcpy(proxy.recipient.bytes, said->recipient.data, KEY_BYTES);
    for (size_t i = 0; i < list->entries.count; i++) {
        if (list->entries.items[i].announcer == announcer) {
            list->entries.items[i] = proxy;
            return OK;
        }
    }
    return ARRAY_PUSH(&list->entries, proxy);
}

void proxy_list_expire(struct proxy_list *list, int64_t now_ns)
{
    size_t kept = 0;
    list->oldest_job = NO_JOB;
    for (size_t i = 0; i < list->entries.count; i++) {
        struct listed_proxy proxy = list->entries.items[i];
        if (!proxy.is_seen)
            proxy.ends_ns = MIN(proxy.ends_ns, now_ns + failover_ns);
        if (now_ns > proxy.ends_ns)
            continue;
        proxy.is_seen = false;
        list->oldest_job = MIN(list->oldest_job, proxy.oldest_job);
        list->entries.items[kept++] = proxy;
    }
    list->entries.count = kept;
}

status proxy_list_recipients(const struct proxy_list *list, struct public_keys *out)
{
    for (size_t i = 0; i < list->entries.count; i++)
        if (list->entries.items[i].has_recipient)
            TRY(ARRAY_PUSH(out, list->entries.items[i].recipient));
    return OK;
}
