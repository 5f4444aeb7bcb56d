/* Writes the HTML of the status page. Every name in it is escaped by page_text. */
#include "drivers/console/views.h"

#include "base/text/escape.h"
#include "base/text/text.h"
#include "base/text/units.h"

#include <inttypes.h>

enum {
    MAX_SERIES_SHOWN = 2000
};

void page_text(struct buffer *out, const char *before, const char *raw, const char *after)
{
    buffer_print(out, "%s<bdi>", before);
    escape_for_html(out, text_slice(raw));
    buffer_print(out, "</bdi>%s", after);
}

static uint64_t figure(const struct store_sample *sample, unsigned which)
{
    return sherd_report_figure(sample->report, which);
}

static uint64_t count_lost(const struct store_sample *sample)
{
    return figure(sample, SHERD_STORE_LOST_BLOCKS) - figure(sample, SHERD_STORE_UNAVAILABLE_BLOCKS);
}

const char *health_word(const struct store_sample *sample)
{
    if (!sample->report || figure(sample, SHERD_STORE_HEALTH) == SHERD_UNKNOWN)
        return "unknown";
    uint64_t health = figure(sample, SHERD_STORE_HEALTH);
    if (health == SHERD_LOST)
        return count_lost(sample) ? "lost" : "unavailable";
    return health == SHERD_HEALTHY ? "healthy" : "degraded";
}

void page_age(struct buffer *out, const struct store_sample *sample, int64_t seconds)
{
    if (seconds <= 0)
        buffer_print(out, "never");
    else if (seconds > sample->now_seconds + 60)
        buffer_print(out, "dated %s", time_format_local(seconds).text);
    else
        buffer_print(out, "<time datetime=\"%s\">%s ago</time>",
                     time_format_rfc3339(seconds, 0).text,
                     span_format((uint64_t)MAX(sample->now_seconds - seconds, 0)).text);
}

static uint64_t count_away(const struct store_sample *sample)
{
    return figure(sample, SHERD_STORE_DISKS) - report_total(sample->report, SHERD_DISK_IS_THERE);
}

static void write_count(struct buffer *out, uint64_t count, const char *more, const char *kind)
{
    if (count)
        buffer_print(out, "any %" PRIu64 "%s %s%s", count, more, kind, plural(count));
    else
        buffer_print(out, "no%s %s", *more ? " further" : "", kind);
}

/* Ends the heading. */
static void write_margin(struct buffer *out, const struct store_sample *sample, const char *more)
{
    uint64_t devices = figure(sample, SHERD_STORE_SURVIVES_DEVICES);
    uint64_t disks = figure(sample, SHERD_STORE_SURVIVES_DISKS);
    uint64_t nodes = figure(sample, SHERD_STORE_SURVIVES_NODES);
    write_count(out, devices, more, "device");
    buffer_print(out, " may fail without loss.</h1><p id=margin>%s",
                 devices < disks ? "Some disks are folders on one device. Taken alone, "
                                 : "That is, ");
    write_count(out, disks, more, "disk");
    if (nodes && figure(sample, SHERD_STORE_IS_CLUSTER))
        buffer_print(out, " or %" PRIu64 " node%s", nodes, plural(nodes));
    buffer_print(out, " may fail without loss.");
}

static void write_verdict(struct buffer *out, const struct store_sample *sample)
{
    uint64_t health = figure(sample, SHERD_STORE_HEALTH), away = count_away(sample);
    uint64_t lost = count_lost(sample), disks = figure(sample, SHERD_STORE_DISKS);
    uint64_t unhealthy = report_total(sample->report, SHERD_DISK_NEEDS_ATTENTION) - away;
    if (health == SHERD_HEALTHY) {
        buffer_print(out, "<h1>The store is healthy, and ");
        write_margin(out, sample, "");
    } else if (health == SHERD_DEGRADED) {
        buffer_print(out, "<h1>The store is degraded: everything can still be restored, and ");
        write_margin(out, sample, " more");
    } else if (health == SHERD_UNKNOWN) {
        buffer_print(out, "<h1>The health of the store is not known, since part of it gave no "
                          "answer.</h1>");
    } else {
        if (lost)
            buffer_print(out,
                         "<h1>The store has lost data: %" PRIu64 " block%s cannot be rebuilt.</h1>",
                         lost, plural(lost));
        else
            buffer_print(out, "<h1>Some data is unavailable until absent disks return.</h1>");
        buffer_print(out,
                     "<p>Bring back any absent disk. <code>sherd status</code> names the files.");
    }
    if (away)
        buffer_print(out, "<p>%" PRIu64 " of %" PRIu64 " disks %s away.", away, disks,
                     away == 1 ? "is" : "are");
    if (unhealthy)
        buffer_print(out,
                     "<p>%" PRIu64 " of %" PRIu64
                     " disks %s attention. <code>sherd status</code> says what to do.",
                     unhealthy, disks, unhealthy == 1 ? "needs" : "need");
}

static void write_work(struct buffer *out, const struct store_sample *sample)
{
    uint64_t pending = figure(sample, SHERD_STORE_PENDING_BYTES);
    uint64_t left = figure(sample, SHERD_STORE_SECONDS_LEFT);
    uint64_t settling = figure(sample, SHERD_STORE_SETTLING_SECONDS);
    buffer_print(out, "<p id=work>");
    if (pending == 0)
        buffer_print(out, "Nothing waits to be rebuilt or moved.");
    else if (left)
        buffer_print(out, "Being rebuilt or moved: %s, with %s left.", size_format(pending).text,
                     span_format(left).text);
    else
        buffer_print(out, "Waiting to be rebuilt or moved: %s.", size_format(pending).text);
    if (pending && !left && settling)
        buffer_print(out, " That begins in %s, unless what is absent returns.",
                     span_format(settling).text);
    else if (pending && !left && !figure(sample, SHERD_STORE_IS_CLUSTER))
        buffer_print(out, " <code>sherd rebuild</code> does that.");
}

static void write_health(struct buffer *out, const struct store_sample *sample)
{
    buffer_print(out, "<section id=health class=%s>", health_word(sample));
    if (sample->report) {
        write_verdict(out, sample);
        page_problems(out, sample);
        if (!figure(sample, SHERD_STORE_UNASSESSED_SUPERNODES))
            write_work(out, sample);
    } else {
        page_text(out, "<h1>The health of the store is not known.</h1><p>The reason: ",
                  sample->report_error, ".");
    }
    buffer_print(out, "</section>\n");
}

/* In a small store, tables and padding outweigh what is saved. */
static void write_ratio(struct buffer *out, const char *before, double ratio)
{
    if (ratio < 1.05)
        buffer_print(out, "%snone", before);
    else
        buffer_print(out, "%sabout %.1f to 1", before, ratio);
}

/* Parity is reckoned at the default class, and compression from what the backups found. What is
 * left of the saving is that of duplicates and deltas. */
static void write_savings(struct buffer *out, const struct store_sample *sample,
                          uint64_t used_bytes)
{
    const struct inventory *inventory = sample->inventory;
    uint64_t parity_bytes = used_bytes / sample->width * sample->redundancy;
    buffer_print(out, "<dl><dt>All snapshots hold<dd>%s",
                 size_format(inventory->backed_up_bytes).text);
    if (figure(sample, SHERD_STORE_HEALTH) != SHERD_HEALTHY && count_away(sample)) {
        buffer_print(out, "<dt>Savings<dd>not known while a disk is away");
    } else if (used_bytes && inventory->backed_up_bytes) {
        double both = (double)inventory->backed_up_bytes / (double)(used_bytes - parity_bytes);
        if (inventory->packed_bytes && inventory->plain_bytes) {
            double packing = (double)inventory->plain_bytes / (double)inventory->packed_bytes;
            write_ratio(out, "<dt>Deduplication<dd id=dedup>", both / packing);
            write_ratio(out, "<dt>Compression<dd id=compression>", packing);
        }
        buffer_print(out, "<dt>Parity, at %u+%u<dd>about %s<dt>All in all<dd><b>%.1f to 1</b>",
                     sample->width - sample->redundancy, sample->redundancy,
                     size_format(parity_bytes).text,
                     (double)inventory->backed_up_bytes / (double)used_bytes);
    }
    buffer_print(out, "</dl>");
}

static void write_space(struct buffer *out, const struct store_sample *sample)
{
    uint64_t used_bytes = report_total(sample->report, SHERD_DISK_USED_BYTES);
    buffer_print(out, "<section id=space><h2>Space</h2>");
    chart_fill(out, used_bytes, report_total(sample->report, SHERD_DISK_CAPACITY_BYTES));
    if (sample->inventory)
        write_savings(out, sample, used_bytes);
    buffer_print(out, "</section>\n");
}

static void write_series(struct buffer *out, const struct store_sample *sample)
{
    size_t count = sample->inventory->series.count;
    if (count == 0) {
        buffer_print(out, "<p>There is no snapshot yet. <code>sherd backup</code> makes one.");
        return;
    }
    buffer_print(out, "<table><tr><th>Name<th>Last backup<th>Size<th>Snapshots\n");
    for (size_t i = 0; i < MIN(count, MAX_SERIES_SHOWN); i++) {
        const struct series_summary *series = &sample->inventory->series.items[i];
        page_text(out, "<tr><td>", series->name, "<td>");
        page_age(out, sample, series->last_seconds);
        buffer_print(out, "%s<td class=size>%s<td>%" PRIu64 "\n",
                     series->last_problems ? " <b class=degraded>not exact</b>" : "",
                     size_format(series->last_bytes).text, series->snapshots);
    }
    buffer_print(out, "</table>");
    if (count > MAX_SERIES_SHOWN)
        buffer_print(out, "<p>And %zu more, which /metrics lists.", count - MAX_SERIES_SHOWN);
}

static void write_backlog(struct buffer *out, const struct store_sample *sample,
                          sherd_site_backlog backlog)
{
    buffer_print(out, "<td>%" PRIu64, backlog.snapshots);
    if (backlog.snapshots) {
        buffer_print(out, ", the oldest from ");
        page_age(out, sample, backlog.oldest_seconds);
    }
}

static void write_sites(struct buffer *out, const struct store_sample *sample)
{
    buffer_print(out, "<section id=sites><h2>Other sites</h2><table><tr><th>Name<th>Last news"
                      "<th>Snapshots to send<th>To fetch\n");
    for (size_t i = 0; i < sample->inventory->sites.count; i++) {
        const struct known_site *site = &sample->inventory->sites.items[i];
        page_text(out, "<tr><td>", site->name, "");
        page_text(out, " <small>", site->location, "</small><td>");
        page_age(out, sample, site->known_seconds);
        write_backlog(out, sample, site->to_send);
        write_backlog(out, sample, site->to_fetch);
    }
    buffer_print(out, "</table></section>\n");
}

void page_write(struct buffer *out, const struct store_sample *sample)
{
    buffer_print(out,
                 "<!doctype html>\n<html lang=en><meta charset=utf-8><title>Sherd: %s</title>"
                 "<meta name=viewport content=\"width=device-width,initial-scale=1\">"
                 "<meta http-equiv=refresh content=%u><link rel=icon href=\"data:,\">\n"
                 "<style>%s</style>\n<header><b>Sherd</b><small>",
                 health_word(sample), 2 * sample->refresh_seconds, page_style);
    if (sample->report_seconds)
        buffer_print(out, "As of %s", time_format_local(sample->report_seconds).text);
    buffer_print(out, "</small></header>\n");
    write_health(out, sample);
    if (sample->report) {
        buffer_print(out, "<div class=pair>");
        write_space(out, sample);
        chart_traffic(out, sample);
        buffer_print(out, "</div>");
    }
    buffer_print(out, "<section id=series><h2>Series</h2>");
    if (sample->inventory)
        write_series(out, sample);
    else
        page_text(out, "<p>They cannot be listed: ", sample->inventory_error, ".");
    buffer_print(out, "</section>\n");
    if (sample->inventory && sample->inventory->sites.count)
        write_sites(out, sample);
    if (sample->report) {
        chart_disks(out, sample);
        page_daemons(out, sample);
        page_upkeep(out, sample);
    }
}
