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

static const struct metric store_metrics[] = {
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
    {"supernodes", "How many supernodes there are.", SHERD_STORE_SUPERNODES},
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

static void write_inventory(struct buffer *out, const struct inventory *inventory)
{
    static const struct metric series_metrics[] = {
        {"series_snapshots", "How many snapshots the series has.", 0},
        {"series_last_backup_timestamp_seconds", "When its last backup began.", 1},
        {"series_last_backup_bytes", "The size of its last backup.", 2},
        {"series_last_backup_problems", "Files that its last backup reported.", 3},
    };
    static const char site_metric[] = "site_known_timestamp_seconds";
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
    declare(out, site_metric, "The time of the last news of another site.");
    for (size_t i = 0; i < inventory->sites.count; i++) {
        const struct known_site *site = &inventory->sites.items[i];
        write_labelled(out, site_metric, (const char *const[]){"site", site->name, NULL},
                       (uint64_t)MAX(site->known_seconds, 0));
    }
}

void metrics_write(struct buffer *out, const struct store_sample *sample)
{
    write_plain(out, "up", "Whether the store's health is known.", sample->report != NULL);
    write_plain(out, "series_up", "Whether its series are known.", sample->inventory != NULL);
    for (size_t i = 0; sample->report && i < COUNT_OF(store_metrics); i++)
        write_plain(out, store_metrics[i].name, store_metrics[i].help,
                    sherd_report_figure(sample->report, store_metrics[i].figure));
    for (size_t i = 0; sample->report && i < COUNT_OF(disk_metrics); i++)
        write_disks(out, sample->report, &disk_metrics[i]);
    if (sample->inventory)
        write_inventory(out, sample->inventory);
}
