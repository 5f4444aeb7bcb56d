/* `sherd status` shows the store's health, how many devices may fail, and the state of each disk.
 */
#include "base/text/units.h"
#include "cli/frame/health.h"
#include "client/admin.h"

#include <string.h>

enum {
    DISKS_ON_A_SCREEN = 12
};

#define DISK_ROW "%-9s %10s %10s  %-*s%s"

/* With the gap after it. A local store has no such column. */
static int node_column_width(const struct session *session, const Pb__StoreReport *report)
{
    size_t longest = strlen("NODE");
    for (size_t i = 0; i < report->n_disks; i++)
        longest = MAX(longest, strlen(report->disks[i]->node));
    return session->is_cluster ? (int)longest + 2 : 0;
}

static void print_classes(struct output *output, const Pb__StoreReport *report)
{
    output_line(output, "Blocks are coded %u+%u by default, in %zu supernode%s.",
                report->width - report->redundancy, report->redundancy, report->n_supernodes,
                plural(report->n_supernodes));
    output_blank_line(output);
    output_line(output, "CLASS  DEVICES MAY FAIL  DISKS MAY FAIL  NODES MAY FAIL  TO REBUILD     "
                        "TO MOVE   TO RECODE");
    for (size_t i = 0; i < report->n_classes; i++) {
        const Pb__ClassReport *class = report->classes[i];
        output_line(output, "%2u+%-2u  %16u  %14u  %14u  %10s  %10s  %10s",
                    report->width - class->redundancy, class->redundancy, class->survives->devices,
                    class->survives->disks, class->survives->nodes,
                    size_format(class->rebuild_bytes).text, size_format(class->move_bytes).text,
                    size_format(class->recode_bytes).text);
    }
}

/* Of many disks, only those that are not ok are listed. */
static void print_disks(struct session *session, const Pb__StoreReport *report, bool is_verbose)
{
    struct output *output = &session->output;
    int width = node_column_width(session, report);
    bool lists_all = is_verbose || report->n_disks <= DISKS_ON_A_SCREEN;
    size_t listed = 0, others_ok = 0;
    uint64_t used_bytes = 0, capacity_bytes = 0;
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        if (!lists_all && (disk->state == CONDITION_OK || listed == DISKS_ON_A_SCREEN)) {
            others_ok += disk->state == CONDITION_OK;
            used_bytes += disk->used_bytes;
            capacity_bytes += disk->capacity_bytes;
            continue;
        }
        if (listed++ == 0)
            output_line(output, DISK_ROW, "STATE", "USED", "CAPACITY", width, width ? "NODE" : "",
                        "DISK");
        struct short_text used = size_format(disk->used_bytes);
        struct short_text capacity = size_format(disk->capacity_bytes);
        bool is_known = disk->capacity_bytes > 0;
        output_line(output, DISK_ROW, disk_condition_name(disk->state), is_known ? used.text : "-",
                    is_known ? capacity.text : "-", width, width ? disk->node : "", disk->path);
    }
    if (listed < report->n_disks)
        output_line(output,
                    "%zu of %zu%s disks are ok, and %s of their %s is used. --verbose lists them.",
                    others_ok, report->n_disks - listed, listed ? " other" : "",
                    size_format(used_bytes).text, size_format(capacity_bytes).text);
}

static status print_details(struct session *session, const Pb__StoreReport *report)
{
    bool is_verbose = arguments_flag(&session->arguments, "verbose");
    if (is_verbose)
        print_classes(&session->output, report);
    output_blank_line(&session->output);
    print_disks(session, report, is_verbose);
    return health_conclude(session, report);
}

static status run_status(struct session *session)
{
    TRY(session_open_store(session));
    TRY(session_read_report(session));
    const Pb__StoreReport *report = session->report;
    health_print(session, report);
    json_t *object = health_to_json(report), *weaker = json_array();
    status code = json_object_set_new(object, "weaker", weaker) == 0
                      ? health_name_weaker(session, report, weaker)
                      : error_memory();
    if (code == OK)
        code = print_details(session, report);
    if (code == OK)
        output_json_end_object(&session->output, json_incref(object));
    json_decref(object);
    return code;
}

static const struct option options[] = {
    {.name = "verbose", .help = "also list every disk, each redundancy and the supernode count"},
    {0},
};

const struct command command_status = {
    .name = "status",
    .only_prints = true,
    .summary = "say how many devices may fail, and what to do next",
    .details = "Says whether the store is healthy, how many devices, disks and nodes may fail "
               "without loss, how "
               "full each disk is, and which command to run next. It reads no file data: 'sherd "
               "scrub' finds damage that nothing has "
               "met yet.\n\n"
               "Exits 3 if the store is degraded: a disk is away, hung, read-only or full, or the "
               "margin is less than it should be. If data is unavailable or lost, it names each "
               "snapshot and path "
               "and exits 4.",
    .options = options,
    .run = run_status,
};
