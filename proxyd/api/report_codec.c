/* Reports as messages. */
#include "proxyd/admin/report.h"

#include "proto/message.h"
#include "proto/proxy.pb-c.h"

#include <stdlib.h>
#include <string.h>

const char *disk_condition_name(enum disk_condition condition)
{
    static const char *const names[] = {"ok",       "absent",  "foreign", "failed",
                                        "hung",     "stale",   "full",    "read-only",
                                        "draining", "drained", "lost",    "moved"};
    return condition < COUNT_OF(names) ? names[condition] : "unknown";
}

static Pb__Tuning tuning_to_message(const struct tuning *tuning)
{
    Pb__Tuning message = PB__TUNING__INIT;
    message.settle_seconds = tuning->settle_seconds;
    message.scrub_seconds = tuning->scrub_seconds;
    message.collect_seconds = tuning->collect_seconds;
    message.rate_bytes = tuning->rate_bytes;
    message.component_bytes = tuning->component_bytes;
    message.moving = tuning->moving;
    message.redundancy = tuning->redundancy;
    return message;
}

static struct tuning tuning_of(const Pb__Tuning *message)
{
    if (!message)
        return (struct tuning){0};
    return (struct tuning){message->settle_seconds,  message->scrub_seconds,
                           message->collect_seconds, message->rate_bytes,
                           message->component_bytes, message->moving,
                           message->redundancy};
}

status tuning_encode(const struct tuning *tuning, struct buffer *out)
{
    Pb__Tuning message = tuning_to_message(tuning);
    return message_pack(&message.base, out);
}

status tuning_decode(struct slice bytes, struct tuning *out)
{
    Pb__Tuning *message;
    if (message_unpack(&pb__tuning__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    *out = tuning_of(message);
    message_free(message);
    return OK;
}

static status set_margin(Pb__Margin **field, struct margin margin)
{
    if (!(*field = message_new(&pb__margin__descriptor)))
        return error_memory();
    (*field)->nodes = margin.nodes;
    (*field)->devices = margin.devices;
    (*field)->disks = margin.disks;
    return OK;
}

static struct margin margin_of(const Pb__Margin *message)
{
    return message ? (struct margin){message->nodes, message->devices, message->disks}
                   : (struct margin){0};
}

static status add_class(Pb__StoreReport *message, const struct class_report *class)
{
    Pb__ClassReport *added =
        field_add(&message->classes, &message->n_classes, &pb__class_report__descriptor);
    if (!added)
        return error_memory();
    added->redundancy = class->redundancy;
    added->is_chosen_weaker = class->is_chosen_weaker;
    added->rebuild_bytes = class->rebuild_bytes;
    added->move_bytes = class->move_bytes;
    added->recode_bytes = class->recode_bytes;
    return set_margin(&added->survives, class->survives);
}

static status add_disk(Pb__StoreReport *message, const struct disk_report *disk)
{
    Pb__DiskReport *added =
        field_add(&message->disks, &message->n_disks, &pb__disk_report__descriptor);
    if (!added)
        return error_memory();
    added->state = disk->state;
    added->number = disk->number;
    added->used_bytes = disk->used_bytes;
    added->capacity_bytes = disk->capacity_bytes;
    added->written_bytes = disk->written_bytes;
    added->device = disk->device;
    added->room_bytes = disk->room_bytes;
    added->read_bytes = disk->read_bytes;
    TRY(field_set(&added->id, (struct slice){disk->id, ID_BYTES}));
    TRY(field_set(&added->path, slice_of_field(field_borrow_text(disk->path))));
    return field_set(&added->node, slice_of_field(field_borrow_text(disk->node)));
}

static status add_supernode(Pb__StoreReport *message, const struct supernode_report *supernode)
{
    Pb__SupernodeReport *added =
        field_add(&message->layout, &message->n_layout, &pb__supernode_report__descriptor);
    if (!added || !(added->homes = malloc(sizeof supernode->homes)))
        return error_memory();
    added->prefix_bits = supernode->prefix.bits;
    added->prefix_length = supernode->prefix.length;
    added->writer = supernode->writer;
    added->n_homes = message->width;
    memcpy(added->homes, supernode->homes, sizeof supernode->homes);
    return OK;
}

status store_report_encode(const struct store_report *report, struct buffer *out)
{
    Pb__StoreReport *message = message_new(&pb__store_report__descriptor);
    if (!message)
        return error_memory();
    message->health = report->health;
    message->is_spread_thin = report->is_spread_thin;
    message->advised_redundancy = report->advised_redundancy;
    message->unavailable_blocks = report->unavailable_blocks;
    message->width = report->width;
    message->redundancy = report->redundancy;
    message->supernodes = report->supernodes;
    message->pending_bytes = report->pending_bytes;
    message->lost_blocks = report->lost_blocks;
    message->rate_bytes = report->rate_bytes;
    message->settling_seconds = report->settling_seconds;
    Pb__Tuning tuning = tuning_to_message(&report->tuning);
    message->tuning = &tuning;
    status code = set_margin(&message->survives, report->survives);
    if (code == OK)
        code = set_margin(&message->expected, report->expected);
    for (size_t i = 0; code == OK && i < report->class_count; i++)
        code = add_class(message, &report->classes[i]);
    for (size_t i = 0; code == OK && i < report->disk_count; i++)
        code = add_disk(message, &report->disks[i]);
    for (size_t i = 0; code == OK && i < report->layout_count; i++)
        code = add_supernode(message, &report->layout[i]);
    if (code == OK)
        code = message_pack(&message->base, out);
    message->tuning = NULL;
    message_free(message);
    return code;
}

static char *text_of(ProtobufCBinaryData field)
{
    return strndup(field.len ? (const char *)field.data : "", field.len);
}

static struct supernode_report supernode_of(const Pb__SupernodeReport *message)
{
    struct supernode_report supernode = {
        .prefix = {message->prefix_bits, (uint8_t)MIN(message->prefix_length, PREFIX_MAX_LENGTH)},
        .writer = message->writer,
    };
    for (size_t c = 0; c < MAX_WIDTH; c++)
        supernode.homes[c] = c < message->n_homes ? message->homes[c] : UINT32_MAX;
    return supernode;
}

status store_report_decode(struct slice bytes, struct store_report *out)
{
    Pb__StoreReport *message;
    TRY(message_unpack(&pb__store_report__descriptor, bytes, &message));
    *out = (struct store_report){
        .health = MIN(message->health, HEALTH_LOST),
        .survives = margin_of(message->survives),
        .expected = margin_of(message->expected),
        .is_spread_thin = message->is_spread_thin,
        .advised_redundancy = message->advised_redundancy,
        .unavailable_blocks = message->unavailable_blocks,
        .width = message->width,
        .redundancy = message->redundancy,
        .supernodes = message->supernodes,
        .pending_bytes = message->pending_bytes,
        .lost_blocks = message->lost_blocks,
        .rate_bytes = message->rate_bytes,
        .settling_seconds = message->settling_seconds,
        .tuning = tuning_of(message->tuning),
        .class_count = MIN(message->n_classes, MAX_WIDTH),
        .disks = calloc(message->n_disks + 1, sizeof *out->disks),
        .layout = calloc(message->n_layout + 1, sizeof *out->layout),
    };
    for (size_t i = 0; i < out->class_count; i++) {
        const Pb__ClassReport *class = message->classes[i];
        out->classes[i] = (struct class_report){class->redundancy,       margin_of(class->survives),
                                                class->is_chosen_weaker, class->rebuild_bytes,
                                                class->move_bytes,       class->recode_bytes};
    }
    bool whole = out->disks && out->layout;
    for (; whole && out->layout_count < message->n_layout; out->layout_count++)
        out->layout[out->layout_count] = supernode_of(message->layout[out->layout_count]);
    for (; whole && out->disk_count < message->n_disks; out->disk_count++) {
        const Pb__DiskReport *disk = message->disks[out->disk_count];
        struct disk_report *copy = &out->disks[out->disk_count];
        *copy = (struct disk_report){
            text_of(disk->path),  text_of(disk->node), disk->state, disk->used_bytes,
            disk->capacity_bytes, disk->number,        {0},         disk->written_bytes,
            disk->read_bytes,     disk->room_bytes,    disk->device};
        if (disk->id.len == ID_BYTES)
            memcpy(copy->id, disk->id.data, ID_BYTES);
        whole = copy->path && copy->node;
    }
    message_free(message);
    if (!whole)
        store_report_free(out);
    return whole ? OK : error_memory();
}

static Pb__RebuildProgress rebuild_to_message(const struct rebuild_progress *progress)
{
    Pb__RebuildProgress message = PB__REBUILD_PROGRESS__INIT;
    message.scope = progress->scope;
    message.has_begun = progress->has_begun;
    message.done = progress->done;
    message.stalls = progress->stalls;
    message.pending_bytes = progress->pending_bytes;
    message.repaired_fragments = progress->repaired_fragments;
    message.ticket = progress->ticket;
    message.fresh_starts = progress->fresh_starts;
    return message;
}

static struct rebuild_progress rebuild_of(const Pb__RebuildProgress *message)
{
    if (!message)
        return (struct rebuild_progress){0};
    return (struct rebuild_progress){MIN(message->scope, REBUILD_ALL),
                                     message->has_begun,
                                     message->done,
                                     message->stalls,
                                     message->pending_bytes,
                                     message->repaired_fragments,
                                     message->ticket,
                                     message->fresh_starts};
}

status rebuild_progress_encode(const struct rebuild_progress *progress, struct buffer *out)
{
    Pb__RebuildProgress message = rebuild_to_message(progress);
    return message_pack(&message.base, out);
}

status rebuild_progress_decode(struct slice bytes, struct rebuild_progress *out)
{
    Pb__RebuildProgress *message;
    if (message_unpack(&pb__rebuild_progress__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    *out = rebuild_of(message);
    message_free(message);
    return OK;
}

status scrub_progress_encode(const struct scrub_progress *progress, struct buffer *out)
{
    Pb__ScrubProgress message = PB__SCRUB_PROGRESS__INIT;
    message.done = progress->done;
    message.total_bytes = progress->total_bytes;
    message.checked_bytes = progress->checked_bytes;
    message.damaged_fragments = progress->damaged_fragments;
    message.damaged_tables = progress->damaged_tables;
    message.repaired_labels = progress->repaired_labels;
    message.lost_blocks = progress->lost_blocks;
    message.route = progress->route;
    message.has_checked = progress->has_checked;
    message.repaired_before = progress->repaired_before;
    Pb__RebuildProgress repair = rebuild_to_message(&progress->repair);
    message.repair = &repair;
    message.position = progress->position;
    return message_pack(&message.base, out);
}

status scrub_progress_decode(struct slice bytes, struct scrub_progress *out)
{
    Pb__ScrubProgress *message;
    if (message_unpack(&pb__scrub_progress__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    *out = (struct scrub_progress){
        .done = message->done,
        .total_bytes = message->total_bytes,
        .checked_bytes = message->checked_bytes,
        .damaged_fragments = message->damaged_fragments,
        .damaged_tables = message->damaged_tables,
        .repaired_labels = message->repaired_labels,
        .lost_blocks = message->lost_blocks,
        .route = message->route,
        .has_checked = message->has_checked,
        .repaired_before = message->repaired_before,
        .repair = rebuild_of(message->repair),
        .position = message->position,
    };
    message_free(message);
    return OK;
}
