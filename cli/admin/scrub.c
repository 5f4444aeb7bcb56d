/* `sherd scrub` reads every disk, repairs what is damaged, and fetches lost blocks from other
 * sites. */
#include "base/text/units.h"
#include "cli/admin/rebuild.h"
#include "cli/frame/health.h"
#include "client/admin.h"
#include "sites/heal.h"

#include <inttypes.h>

static status check_everything(struct session *session, Pb__ScrubProgress *scrub)
{
    Pb__RebuildProgress repair = {0};
    terminal_start_bar(&session->terminal, "Checking");
    while (!scrub->done) {
        TRY(admin_scrub_step(session->store, scrub, &repair));
        terminal_update_bar(&session->terminal,
                            (struct progress){.total_bytes = scrub->total_bytes,
                                              .done_bytes = scrub->checked_bytes});
    }
    terminal_end_bar(&session->terminal);
    return OK;
}

static status heal(struct session *session, uint64_t *healed_blocks)
{
    uint64_t lost_blocks = session->report->lost_blocks;
    bool has_tried;
    status code = heal_from_sites(session->store, &has_tried);
    if (code != OK)
        terminal_message(&session->terminal, "cannot heal from other sites: %s", error_message());
    if (!has_tried)
        return OK;
    TRY(rebuild_run(session, REBUILD_REPAIR, "Repairing"));
    TRY(session_read_report(session));
    *healed_blocks = lost_blocks - MIN(lost_blocks, session->report->lost_blocks);
    return OK;
}

static json_t *scrub_to_json(const Pb__ScrubProgress *scrub, const Pb__StoreReport *report,
                             uint64_t healed_blocks)
{
    const struct json_field fields[] = {
        {"health", json_string(health_name(report->health))},
        {"survives_devices", json_count(report->survives->devices)},
        {"survives_disks", json_count(report->survives->disks)},
        {"checked_bytes", json_count(scrub->checked_bytes)},
        {"damaged_fragments", json_count(scrub->damaged_fragments)},
        {"damaged_tables", json_count(scrub->damaged_tables)},
        {"repaired_fragments", json_count(scrub->repaired_fragments)},
        {"repaired_labels", json_count(scrub->repaired_labels)},
        {"healed_blocks", json_count(healed_blocks)},
        {"lost_blocks", json_count(report->lost_blocks)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static status run_scrub(struct session *session)
{
    TRY(session_open_with_sites(session));
    Pb__ScrubProgress scrub = {0};
    TRY(check_everything(session, &scrub));
    TRY(session_read_report(session));
    uint64_t healed_blocks = 0;
    if (session->report->lost_blocks > 0)
        TRY(heal(session, &healed_blocks));
    output_line(&session->output,
                "Checked %s: %" PRIu64 " fragment%s and %" PRIu64 " table%s damaged or missing.",
                size_format(scrub.checked_bytes).text, scrub.damaged_fragments,
                plural(scrub.damaged_fragments), scrub.damaged_tables,
                plural(scrub.damaged_tables));
    if (scrub.repaired_fragments)
        output_line(&session->output, "Repaired %" PRIu64 " fragment%s.", scrub.repaired_fragments,
                    plural(scrub.repaired_fragments));
    if (scrub.repaired_labels)
        output_line(&session->output, "Repaired %" PRIu64 " label%s.", scrub.repaired_labels,
                    plural(scrub.repaired_labels));
    if (healed_blocks)
        output_line(&session->output, "Healed %" PRIu64 " lost block%s from other sites.",
                    healed_blocks, plural(healed_blocks));
    health_print(session, session->report);
    TRY(health_conclude(session, session->report));
    output_json_end_object(&session->output, scrub_to_json(&scrub, session->report, healed_blocks));
    return OK;
}

const struct command command_scrub = {
    .name = "scrub",
    .summary = "read every disk, and repair what is damaged",
    .details = "Reads all data and metadata from the disks themselves, checks parity, each block "
               "against its address and every pointer, and repairs what it can, from other sites "
               "too. What an absent disk held is left to 'sherd rebuild'.\n\n"
               "Exits 3 if the store is still degraded. If data is lost, it names each snapshot "
               "and path and exits 4.",
    .run = run_scrub,
};
