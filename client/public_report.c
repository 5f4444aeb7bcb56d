/* The public API's view of a store's report. Figures are fetched by number, so that new ones can be
 * added without breaking programs that were built earlier. */
#include "client/include/sherd_report.h"

#include "client/admin.h"
#include "format/container/key_prefix.h"

#include <stdlib.h>

_Static_assert((int)SHERD_DEGRADED == (int)HEALTH_DEGRADED &&
                   (int)SHERD_LOST == (int)HEALTH_UNAVAILABLE,
               "healths differ");

struct sherd_report {
    Pb__StoreReport *inner;
    bool is_cluster;
    char ids[][2 * ID_BYTES + 1];
};

static status read_report(sherd_store *store, unsigned timeout_seconds, sherd_report **report)
{
    Pb__StoreReport *inner;
    TRY(admin_status_within(store, timeout_seconds, &inner));
    sherd_report *made = malloc(sizeof *made + inner->n_disks * sizeof made->ids[0]);
    if (!made) {
        message_free(inner);
        return error_memory();
    }
    made->inner = inner;
    made->is_cluster = admin_is_cluster(store);
    for (size_t i = 0; i < inner->n_disks; i++)
        hex_format(made->ids[i], inner->disks[i]->id.data, ID_BYTES);
    *report = made;
    return OK;
}

sherd_status sherd_report_read(sherd_store *store, sherd_report **report)
{
    return read_report(store, 0, report);
}

sherd_status sherd_report_read_within(sherd_store *store, unsigned seconds, sherd_report **report)
{
    return read_report(store, MAX(seconds, 1), report);
}

void sherd_report_free(sherd_report *report)
{
    if (report)
        message_free(report->inner);
    free(report);
}

uint64_t sherd_report_figure(const sherd_report *report, unsigned figure)
{
    const Pb__StoreReport *inner = report->inner;
    const uint64_t figures[] = {
        [SHERD_STORE_HEALTH] =
            report_is_unknown(inner) ? SHERD_UNKNOWN : MIN(inner->health, HEALTH_UNAVAILABLE),
        [SHERD_STORE_SURVIVES_DISKS] = inner->survives->disks,
        [SHERD_STORE_SURVIVES_NODES] = inner->survives->nodes,
        [SHERD_STORE_LOST_BLOCKS] = inner->lost_blocks,
        [SHERD_STORE_PENDING_BYTES] = inner->pending_bytes,
        [SHERD_STORE_SECONDS_LEFT] = report_seconds_left(inner),
        [SHERD_STORE_SETTLING_SECONDS] = inner->settling_seconds,
        [SHERD_STORE_DISKS] = inner->n_disks,
        [SHERD_STORE_SUPERNODES] = inner->n_supernodes,
        [SHERD_STORE_SURVIVES_DEVICES] = inner->survives->devices,
        [SHERD_STORE_UNAVAILABLE_BLOCKS] = inner->unavailable_blocks,
        [SHERD_STORE_REDUNDANCY] = inner->redundancy,
        [SHERD_STORE_IS_CLUSTER] = report->is_cluster,
        [SHERD_STORE_UNASSESSED_SUPERNODES] = inner->unassessed_supernodes,
        [SHERD_STORE_PROBLEMS] = inner->n_problems,
        [SHERD_STORE_DAEMONS] = inner->n_daemons,
        [SHERD_STORE_ETCD_HAS_QUORUM] = inner->has_quorum != 0,
        [SHERD_STORE_ETCD_IS_USABLE] = inner->is_etcd_usable != 0,
        [SHERD_STORE_COLLECTED_SECONDS] = (uint64_t)MAX(inner->collected_seconds, 0),
        [SHERD_STORE_SCRUBBED_SECONDS] = (uint64_t)MAX(inner->scrubbed_seconds, 0),
        [SHERD_STORE_COLLECT_EVERY_SECONDS] =
            report->is_cluster ? inner->tuning->collect_seconds : 0,
        [SHERD_STORE_SCRUB_EVERY_SECONDS] = report->is_cluster ? inner->tuning->scrub_seconds : 0,
    };
    return figure < COUNT_OF(figures) ? figures[figure] : 0;
}

uint64_t sherd_report_disk_figure(const sherd_report *report, size_t disk, unsigned figure)
{
    if (disk >= report->inner->n_disks)
        return 0;
    const Pb__DiskReport *inner = report->inner->disks[disk];
    const uint64_t figures[] = {
        [SHERD_DISK_IS_THERE] = disk_is_there(inner),
        [SHERD_DISK_NEEDS_ATTENTION] = disk_needs_attention(inner),
        [SHERD_DISK_USED_BYTES] = inner->used_bytes,
        [SHERD_DISK_CAPACITY_BYTES] = inner->capacity_bytes,
        [SHERD_DISK_ROOM_BYTES] = inner->room_bytes,
        [SHERD_DISK_WRITTEN_BYTES] = inner->written_bytes,
        [SHERD_DISK_READ_BYTES] = inner->read_bytes,
        [SHERD_DISK_SCRUBBED_SECONDS] = (uint64_t)MAX(inner->scrubbed_seconds, 0),
    };
    return figure < COUNT_OF(figures) ? figures[figure] : 0;
}

const char *sherd_report_disk_text(const sherd_report *report, size_t disk, unsigned text)
{
    if (disk >= report->inner->n_disks)
        return "";
    const Pb__DiskReport *inner = report->inner->disks[disk];
    const char *const texts[] = {
        [SHERD_DISK_ID] = report->ids[disk],
        [SHERD_DISK_PATH] = inner->path,
        [SHERD_DISK_NODE] = inner->node,
        [SHERD_DISK_STATE] = disk_condition_name(inner->state),
    };
    return text < COUNT_OF(texts) ? texts[text] : "";
}

const char *sherd_report_daemon_text(const sherd_report *report, size_t daemon, unsigned text)
{
    if (daemon >= report->inner->n_daemons)
        return "";
    const Pb__DaemonReport *inner = report->inner->daemons[daemon];
    const char *const texts[] = {
        [SHERD_DAEMON_KIND] = daemon_kind_name(inner->kind),
        [SHERD_DAEMON_NAME] = inner->name,
        [SHERD_DAEMON_ADDRESS] = inner->address,
        [SHERD_DAEMON_STATE] = daemon_state_name(inner->state),
        [SHERD_DAEMON_VERSION] = inner->version,
    };
    return text < COUNT_OF(texts) ? texts[text] : "";
}

const char *sherd_report_problem_text(const sherd_report *report, size_t problem, unsigned text)
{
    if (problem >= report->inner->n_problems || text > SHERD_PROBLEM_NEXT)
        return "";
    const Pb__Problem *inner = report->inner->problems[problem];
    return text == SHERD_PROBLEM_WHAT ? inner->what : inner->next;
}

sherd_region sherd_report_region(const sherd_report *report, size_t supernode)
{
    if (supernode >= report->inner->n_supernodes)
        return (sherd_region){0};
    const Pb__SupernodeReport *inner = report->inner->supernodes[supernode];
    return (sherd_region){inner->prefix_bits, MIN(inner->prefix_length, PREFIX_MAX_LENGTH)};
}

static int compare_number(const void *key, const void *item)
{
    uint32_t wanted = *(const uint32_t *)key, found = (*(Pb__DiskReport *const *)item)->number;
    return (wanted > found) - (wanted < found);
}

static size_t find_disk(const Pb__StoreReport *inner, uint32_t number)
{
    Pb__DiskReport *const *found =
        inner->n_disks == 0
            ? NULL
            : bsearch(&number, inner->disks, inner->n_disks, sizeof *inner->disks, compare_number);
    return found ? (size_t)(found - inner->disks) : SIZE_MAX;
}

size_t sherd_report_home(const sherd_report *report, size_t supernode, unsigned component)
{
    const Pb__StoreReport *inner = report->inner;
    return supernode < inner->n_supernodes && component < inner->supernodes[supernode]->n_homes
               ? find_disk(inner, inner->supernodes[supernode]->homes[component])
               : SIZE_MAX;
}

size_t sherd_report_writer(const sherd_report *report, size_t supernode)
{
    const Pb__StoreReport *inner = report->inner;
    return supernode < inner->n_supernodes ? find_disk(inner, inner->supernodes[supernode]->writer)
                                           : SIZE_MAX;
}
