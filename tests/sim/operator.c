#include "sim/operator.h"

#include "sim/stage.h"

#include <inttypes.h>
#include <string.h>

static sherd_status give_passphrase(void *text, char *passphrase, size_t capacity, size_t *size)
{
    ASSERT(strlen(text) <= capacity);
    *size = strlen(text);
    memcpy(passphrase, text, *size);
    return OK;
}

status operator_open(const char *location, const char *key_file, const char *passphrase,
                     unsigned patience_seconds, sherd_store **out)
{
    sherd_options *options = sherd_options_new();
    if (!options)
        return error_memory();
    sherd_options_set_key_file(options, key_file);
    sherd_options_set_passphrase(options, passphrase ? give_passphrase : NULL, (void *)passphrase);
    sherd_options_set_patience(options, patience_seconds);
    status code = sherd_open(location, options, out);
    sherd_options_free(options);
    return code;
}

status operator_collect(sherd_store *store, Pb__GcProgress *progress)
{
    while (progress->stage != GC_DONE)
        TRY(admin_gc_step(store, progress));
    stage_count(EVENT_COLLECTION, progress->task == GC_RUN);
    return OK;
}

status operator_rebuild(sherd_store *store, enum rebuild_scope scope)
{
    for (Pb__RebuildProgress progress = {.scope = scope}; !progress.done;)
        TRY(admin_rebuild_step(store, &progress));
    return OK;
}

status operator_scrub(sherd_store *store, Pb__ScrubProgress *progress)
{
    Pb__RebuildProgress repair = {0};
    for (*progress = (Pb__ScrubProgress){0}; !progress->done;)
        TRY(admin_scrub_step(store, progress, &repair));
    return OK;
}

status operator_reseal(sherd_store *store, Pb__ResealProgress *progress)
{
    while (progress->stage < RESEAL_PURGING)
        TRY(admin_reseal_step(store, progress));
    TRY(operator_collect(store, &(Pb__GcProgress){.task = GC_RUN}));
    while (progress->stage != RESEAL_DONE)
        TRY(admin_reseal_step(store, progress));
    return OK;
}

status operator_split(sherd_store *store)
{
    Pb__StoreReport *report;
    uint64_t bytes = 0;
    TRY(admin_status(store, &report));
    size_t away = 0;
    for (size_t i = 0; i < report->n_disks; i++) {
        bytes += report->disks[i]->used_bytes;
        away += !disk_is_there(report->disks[i]);
    }
    bytes /= (uint64_t)report->n_supernodes * report->width;
    bool is_blind = 2 * away > report->n_disks;
    message_free(report);
    /* A size that is far too small would make a thousand supernodes, and the seed take minutes. */
    if (is_blind)
        return OK;
    /* `sherd tune` takes no less. Below it, the files that a split makes cause the next split. */
    bytes = MAX(bytes * 3 / 4 + 1, 64 * KIB);
    TRY(admin_tune(store, &(Pb__Tuning){.component_bytes = bytes}));
    TRY(admin_rebuild_step(store, &(Pb__RebuildProgress){.scope = REBUILD_MOVE}));
    return operator_end_split(store);
}

/* With the smaller size, a megabyte of routed blocks may split a supernode by its weight. */
status operator_end_split(sherd_store *store)
{
    uint64_t bytes = stage.is_lopsided ? 64 * MIB : MIB * MIB;
    return admin_tune(store, &(Pb__Tuning){.component_bytes = bytes});
}

status operator_status(sherd_store *store, struct status_summary *summary)
{
    Pb__StoreReport *report;
    TRY(admin_status(store, &report));
    *summary = (struct status_summary){report->health, report->lost_blocks, report->pending_bytes,
                                       report->n_supernodes, .margin = *report->survives};
    for (size_t i = 0; i < report->n_disks; i++)
        summary->disks_away += !disk_is_there(report->disks[i]);
    message_free(report);
    return OK;
}

status operator_audit(sherd_store *store)
{
    Pb__GcProgress audit = {.task = GC_AUDIT};
    TRY(operator_collect(store, &audit));
    if (audit.differences || audit.missing_blocks)
        return error_new(ERR_CORRUPT,
                         "%" PRIu64 " counts are wrong, and %" PRIu64 " blocks missing",
                         audit.differences, audit.missing_blocks);
    return OK;
}
