/* Writes the metrics that Prometheus reads. Users rely on their names and labels, so those must not
 * change. A value that is not known is left out. */
#include "drivers/console/views.h"

#include "base/text/escape.h"
#include "base/text/text.h"

#include <inttypes.h>
#include <string.h>

struct metric {
    const char *name, *help;
    unsigned figure;
};

/* These hold only if every supernode was assessed, or what is known is bad enough. */
static const struct metric health_metrics[] = {
    {"health", "0 if healthy, 1 if degraded, 2 if data is lost or unavailable.",
     SHERD_STORE_HEALTH},
    {"survives_devices", "How many more devices may fail.", SHERD_STORE_SURVIVES_DEVICES},
    {"survives_disks", "How many more disks may fail.", SHERD_STORE_SURVIVES_DISKS},
    {"survives_nodes", "How many more nodes may fail.", SHERD_STORE_SURVIVES_NODES},
    {"lost_blocks", "Blocks that cannot be rebuilt now.", SHERD_STORE_LOST_BLOCKS},
    {"unavailable_blocks", "Of those, the ones that absent disks may bring back.",
     SHERD_STORE_UNAVAILABLE_BLOCKS},
    {"pending_bytes", "What waits to be rebuilt or moved.", SHERD_STORE_PENDING_BYTES},
    {"pending_seconds", "Time left for that; 0 while nothing works on it.",
     SHERD_STORE_SECONDS_LEFT},
};

static const struct metric store_metrics[] = {
    {"supernodes", "How many supernodes there are.", SHERD_STORE_SUPERNODES},
    {"unassessed_supernodes", "Those that gave no answer.", SHERD_STORE_UNASSESSED_SUPERNODES},
    {"problems", "How many problems 'sherd status' lists.", SHERD_STORE_PROBLEMS},
    {"last_collection_timestamp_seconds", "When garbage was last collected; 0 for never.",
     SHERD_STORE_COLLECTED_SECONDS},
    {"last_scrub_timestamp_seconds", "The earliest of the disks' last scrubs; 0 for never.",
     SHERD_STORE_SCRUBBED_SECONDS},
};

static const struct metric cluster_metrics[] = {
    {"etcd_has_quorum", "Whether most members of etcd are up.", SHERD_STORE_ETCD_HAS_QUORUM},
    {"etcd_usable", "Whether etcd also lets the proxy in, holds the map, and has room.",
     SHERD_STORE_ETCD_IS_USABLE},
    {"collection_interval_seconds", "How often the cluster collects garbage.",
     SHERD_STORE_COLLECT_EVERY_SECONDS},
    {"scrub_interval_seconds", "How often the cluster scrubs.", SHERD_STORE_SCRUB_EVERY_SECONDS},
};

static const struct metric disk_metrics[] = {
    {"disk_up", "Whether the disk is there and works.", SHERD_DISK_IS_THERE},
    {"disk_needs_attention", "Whether the disk is away, hung, read-only, full or behind.",
     SHERD_DISK_NEEDS_ATTENTION},
    {"disk_used_bytes", "What Sherd has on the disk.", SHERD_DISK_USED_BYTES},
    {"disk_capacity_bytes", "What the disk may hold.", SHERD_DISK_CAPACITY_BYTES},
    {"disk_room_bytes", "What backups can still add to the disk.", SHERD_DISK_ROOM_BYTES},
    {"disk_written_bytes_total", "Written, with parity and rebuilding.", SHERD_DISK_WRITTEN_BYTES},
    {"disk_read_bytes_total", "Read for restores and rebuilding.", SHERD_DISK_READ_BYTES},
    {"disk_last_scrub_timestamp_seconds", "When its last scrub ended; 0 for never.",
     SHERD_DISK_SCRUBBED_SECONDS},
};

static void declare(struct buffer *out, const char *name, const char *help)
{
    buffer_print(out, "# HELP sherd_%s %s\n# TYPE sherd_%s %s\n", name, help, name,
                 strstr(name, "_total") ? "counter" : "gauge");
}

static void write_plain(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    declare(out, name, help);
    buffer_print(out, "sherd_%s %" PRIu64 "\n", name, value);
}

/* `labels` has names and raw values in turn, and ends with NULL. */
static void write_labelled(struct buffer *out, const char *name, const char *const *labels,
                           uint64_t value)
{
    SCOPED_BUFFER line = {0};
    buffer_print(out, "sherd_%s{", name);
    for (; *labels; labels += 2) {
        buffer_clear(&line);
        escape_for_terminal(&line, text_slice(labels[1]));
        out->failed |= line.failed;
        buffer_print(out, "%s=", labels[0]);
        escape_quoted(out, buffer_slice(&line));
        buffer_put_u8(out, labels[2] ? ',' : '}');
    }
    buffer_print(out, " %" PRIu64 "\n", value);
}

static void write_disks(struct buffer *out, const sherd_report *report, const struct metric *metric)
{
    declare(out, metric->name, metric->help);
    for (size_t disk = 0; disk < sherd_report_figure(report, SHERD_STORE_DISKS); disk++) {
        const char *const labels[] = {"id",   sherd_report_disk_text(report, disk, SHERD_DISK_ID),
                                      "node", sherd_report_disk_text(report, disk, SHERD_DISK_NODE),
                                      "path", sherd_report_disk_text(report, disk, SHERD_DISK_PATH),
                                      NULL};
        if (metric->figure == SHERD_DISK_IS_THERE || metric->figure == SHERD_DISK_NEEDS_ATTENTION ||
            sherd_report_disk_figure(report, disk, SHERD_DISK_IS_THERE))
            write_labelled(out, metric->name, labels,
                           sherd_report_disk_figure(report, disk, metric->figure));
    }
}

/* A daemon whose state or version is not known is left out of that metric. */
static void write_daemons(struct buffer *out, const sherd_report *report)
{
    enum {
        IS_UP,
        IS_TROUBLED,
        INFO
    };
    static const struct metric metrics[] = {
        {"daemon_up", "Whether the etcd member, storage server or proxy runs.", IS_UP},
        {"daemon_troubled", "Whether it runs and has a problem.", IS_TROUBLED},
        {"daemon_info", "1, with the version that it runs.", INFO},
    };
    for (const struct metric *each = metrics; each < metrics + COUNT_OF(metrics); each++) {
        declare(out, each->name, each->help);
        for (size_t i = 0; i < sherd_report_figure(report, SHERD_STORE_DAEMONS); i++) {
            const char *state = sherd_report_daemon_text(report, i, SHERD_DAEMON_STATE);
            const char *version = sherd_report_daemon_text(report, i, SHERD_DAEMON_VERSION);
            const char *kind = sherd_report_daemon_text(report, i, SHERD_DAEMON_KIND);
            const char *name = sherd_report_daemon_text(report, i, SHERD_DAEMON_NAME);
            const char *address = sherd_report_daemon_text(report, i, SHERD_DAEMON_ADDRESS);
            const char *last = each->figure == INFO ? "version" : NULL;
            const char *const labels[] = {"kind",  kind, "name",  name, "address",
                                          address, last, version, NULL};
            const bool values[] = {strcmp(state, "down") != 0, strcmp(state, "troubled") == 0,
                                   true};
            if (each->figure == INFO ? *version != '\0' : strcmp(state, "unknown") != 0)
                write_labelled(out, each->name, labels, values[each->figure]);
        }
    }
}

static void write_sites(struct buffer *out, const struct store_sample *sample)
{
    static const struct metric metrics[] = {
        {"site_known_timestamp_seconds", "The time of the last news of another site.", 0},
        {"site_snapshots_to_send", "Snapshots that the site has yet to get.", 1},
        {"site_snapshots_to_fetch", "Its snapshots that this store has yet to get.", 2},
        {"site_lag_seconds", "How long the oldest of them has waited; 0 if there is none.", 3},
    };
    for (const struct metric *each = metrics; each < metrics + COUNT_OF(metrics); each++) {
        declare(out, each->name, each->help);
        for (size_t i = 0; i < sample->inventory->sites.count; i++) {
            const struct known_site *site = &sample->inventory->sites.items[i];
            int64_t oldest = sample->now_seconds;
            if (site->to_send.snapshots)
                oldest = MIN(oldest, site->to_send.oldest_seconds);
            if (site->to_fetch.snapshots)
                oldest = MIN(oldest, site->to_fetch.oldest_seconds);
            const uint64_t values[] = {(uint64_t)MAX(site->known_seconds, 0),
                                       site->to_send.snapshots, site->to_fetch.snapshots,
                                       (uint64_t)(sample->now_seconds - oldest)};
            write_labelled(out, each->name, (const char *const[]){"site", site->name, NULL},
                           values[each->figure]);
        }
    }
}

static void write_inventory(struct buffer *out, const struct inventory *inventory)
{
    static const struct metric series_metrics[] = {
        {"series_snapshots", "How many snapshots the series has.", 0},
        {"series_last_backup_timestamp_seconds", "When its last backup began.", 1},
        {"series_last_backup_bytes", "The size of its last backup.", 2},
        {"series_last_backup_problems", "Files that its last backup reported.", 3},
    };
    write_plain(out, "backed_up_bytes", "The sizes of all snapshots that are here.",
                inventory->backed_up_bytes);
    for (const struct metric *each = series_metrics;
         each < series_metrics + COUNT_OF(series_metrics); each++) {
        declare(out, each->name, each->help);
        for (size_t i = 0; i < inventory->series.count; i++) {
            const struct series_summary *series = &inventory->series.items[i];
            const uint64_t values[] = {series->snapshots, (uint64_t)series->last_seconds,
                                       series->last_bytes, series->last_problems};
            write_labelled(out, each->name, (const char *const[]){"series", series->name, NULL},
                           values[each->figure]);
        }
    }
}

static void write_figures(struct buffer *out, const sherd_report *report,
                          const struct metric *metrics, size_t count)
{
    for (size_t i = 0; i < count; i++)
        write_plain(out, metrics[i].name, metrics[i].help,
                    sherd_report_figure(report, metrics[i].figure));
}

void metrics_write(struct buffer *out, const struct store_sample *sample)
{
    const sherd_report *report = sample->report;
    bool is_known = report && sherd_report_figure(report, SHERD_STORE_HEALTH) != SHERD_UNKNOWN;
    write_plain(out, "up", "Whether the store's health is known.", is_known);
    write_plain(out, "series_up", "Whether its series are known.", sample->inventory != NULL);
    if (is_known)
        write_figures(out, report, health_metrics, COUNT_OF(health_metrics));
    if (report)
        write_figures(out, report, store_metrics, COUNT_OF(store_metrics));
    for (size_t i = 0; report && i < COUNT_OF(disk_metrics); i++)
        write_disks(out, report, &disk_metrics[i]);
    if (report && sherd_report_figure(report, SHERD_STORE_IS_CLUSTER)) {
        write_figures(out, report, cluster_metrics, COUNT_OF(cluster_metrics));
        write_daemons(out, report);
    }
    if (sample->inventory) {
        write_inventory(out, sample->inventory);
        write_sites(out, sample);
    }
}
