#include "cli/status/site_lag.h"

#include "client/include/sherd_report.h"

#include <inttypes.h>

struct lag_listing {
    struct output *output;
    json_t *sites;
};

static void put_backlog(struct buffer *out, sherd_site_backlog backlog, const char *verb)
{
    if (backlog.snapshots)
        buffer_print(out, "%" PRIu64 " snapshot%s to %s, since %s; ", backlog.snapshots,
                     plural(backlog.snapshots), verb,
                     time_format_local(backlog.oldest_seconds).text);
}

static sherd_status describe_site(void *context, const sherd_site_lag *lag)
{
    const struct lag_listing *listing = context;
    SCOPED_BUFFER text = {0};
    put_backlog(&text, lag->to_send, "send");
    put_backlog(&text, lag->to_fetch, "fetch");
    if (text.size == 0)
        buffer_print(&text, "nothing to copy; ");
    TRY(buffer_status(&text));
    output_line(listing->output, "Site %s: %.*s%s%s.", lag->name, (int)text.size,
                (const char *)text.data, lag->known_seconds ? "last news " : "no news yet",
                lag->known_seconds ? time_format_local(lag->known_seconds).text : "");
    const struct json_field fields[] = {
        {"name", json_from_raw(lag->name)},
        {"as_of", json_time(lag->known_seconds)},
        {"snapshots_to_send", json_count(lag->to_send.snapshots)},
        {"oldest_to_send", json_time(lag->to_send.oldest_seconds)},
        {"snapshots_to_fetch", json_count(lag->to_fetch.snapshots)},
        {"oldest_to_fetch", json_time(lag->to_fetch.oldest_seconds)},
    };
    return json_array_append_new(listing->sites, json_from_fields(fields, COUNT_OF(fields))) == 0
               ? OK
               : error_memory();
}

status site_lag_describe(struct session *session, json_t *sites)
{
    return sherd_site_list_lags(session->store, describe_site,
                                &(struct lag_listing){&session->output, sites});
}
