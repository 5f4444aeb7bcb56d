#include "cli/status/daemons.h"

#include "base/text/text.h"

#include <string.h>

#define DAEMON_ROW "%-9s %-7s %-9s %s%s%s"

static bool is_first_of_its_version(const Pb__StoreReport *report, size_t index)
{
    const Pb__DaemonReport *daemon = report->daemons[index];
    for (size_t i = 0; i < index; i++)
        if (report->daemons[i]->kind == daemon->kind &&
            strcmp(report->daemons[i]->version, daemon->version) == 0)
            return false;
    return *daemon->version != '\0';
}

static void print_kind(struct output *output, const Pb__StoreReport *report, enum daemon_kind kind)
{
    static const char *const titles[] = {"etcd members", "Storage servers", "Proxies"};
    SCOPED_BUFFER rest = {0};
    size_t total = 0, up = 0, unknown = 0, versions = 0;
    for (size_t i = 0; i < report->n_daemons; i++) {
        const Pb__DaemonReport *daemon = report->daemons[i];
        if (daemon->kind != kind)
            continue;
        total++;
        up += daemon_is_up(daemon);
        unknown += daemon->state == DAEMON_UNKNOWN;
        if (is_first_of_its_version(report, i))
            buffer_print(&rest, "%s%s", versions++ ? " and " : ", with version ", daemon->version);
    }
    if (unknown)
        buffer_print(&rest, "; %zu not known without etcd", unknown);
    if (total)
        output_line(output, "%s: %zu of %zu up%.*s.", titles[kind], up, total, (int)rest.size,
                    rest.size ? (const char *)rest.data : "");
}

void daemons_print(struct output *output, const Pb__StoreReport *report, bool is_verbose)
{
    for (enum daemon_kind kind = 0; !is_verbose && kind < DAEMON_KINDS; kind++)
        print_kind(output, report, kind);
    if (!is_verbose || report->n_daemons == 0)
        return;
    output_line(output, DAEMON_ROW, "STATE", "DAEMON", "VERSION", "NAME", "", "");
    for (size_t i = 0; i < report->n_daemons; i++) {
        const Pb__DaemonReport *daemon = report->daemons[i];
        const char *remark = daemon->is_leader ? "(leader)" : daemon->address;
        output_line(output, DAEMON_ROW, daemon_state_name(daemon->state),
                    daemon_kind_name(daemon->kind), *daemon->version ? daemon->version : "-",
                    daemon->name, *remark ? " " : "", remark);
    }
    output_blank_line(output);
}

/* A cluster is given as long again for the work itself, and a day more. */
static void print_last(struct session *session, const char *title, int64_t seconds,
                       uint64_t every_seconds, const char *remark)
{
    int64_t age = env_wall_ns(&session->env) / SECOND_NS - seconds;
    bool is_overdue = session->is_cluster && seconds && age > DAY_SECONDS &&
                      (uint64_t)(age - DAY_SECONDS) / 2 > every_seconds;
    output_line(&session->output, "%s: %s%s%s.", title,
                seconds ? time_format_local(seconds).text : "never", remark,
                is_overdue ? "; the next is overdue" : "");
}

void upkeep_print(struct session *session, const Pb__StoreReport *report)
{
    bool lacks_disks = false;
    for (size_t i = 0; report->scrubbed_seconds && i < report->n_disks; i++)
        lacks_disks |= !report->disks[i]->scrubbed_seconds && report->disks[i]->used_bytes;
    print_last(session, "Last collection", report->collected_seconds,
               report->tuning->collect_seconds, "");
    print_last(session, "Last scrub", report->scrubbed_seconds, report->tuning->scrub_seconds,
               lacks_disks ? ", but never for some disks" : "");
}

static json_t *daemon_to_json(const Pb__DaemonReport *daemon)
{
    const struct json_field fields[] = {
        {"kind", json_string(daemon_kind_name(daemon->kind))},
        {"name", json_from_raw(daemon->name)},
        {"address", json_bytes_or_null(text_slice(daemon->address))},
        {"state", json_string(daemon_state_name(daemon->state))},
        {"version", json_bytes_or_null(text_slice(daemon->version))},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

json_t *daemons_to_json(const Pb__StoreReport *report, bool is_cluster)
{
    json_t *daemons = json_array();
    for (size_t i = 0; i < report->n_daemons; i++)
        daemons = json_push(daemons, daemon_to_json(report->daemons[i]));
    const struct json_field fields[] = {
        {"daemons", daemons},
        {"etcd_has_quorum", is_cluster ? json_boolean(report->has_quorum) : json_null()},
        {"etcd_is_usable", is_cluster ? json_boolean(report->is_etcd_usable) : json_null()},
        {"last_collection", json_time(report->collected_seconds)},
        {"last_scrub", json_time(report->scrubbed_seconds)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}
