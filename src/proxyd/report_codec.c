/* Reports as messages. */
#include "proxyd/report.h"

#include "overlay/transport.h"
#include "proto/message.h"
#include "proto/proxy.pb-c.h"

#include <stdlib.h>
#include <string.h>

static const char *const disk_states[] = {[DISK_OK] = "ok",
                                          [DISK_ABSENT] = "absent",
                                          [DISK_FOREIGN] = "foreign",
                                          [DISK_FAILED] = "failed"};

const char *disk_state_name(unsigned state)
{
    return state < COUNT_OF(disk_states) ? disk_states[state] : "unknown";
}

static status add_disk(Pb__StoreReport *message, const struct disk_report *disk)
{
    Pb__DiskReport *added =
        field_add(&message->disks, &message->n_disks, &pb__disk_report__descriptor);
    if (!added)
        return error_memory();
    while (added->state < COUNT_OF(disk_states) &&
           strcmp(disk_states[added->state], disk->state) != 0)
        added->state++;
    added->used_bytes = disk->used_bytes;
    added->capacity_bytes = disk->capacity_bytes;
    TRY(field_set(&added->path, slice_of_field(field_borrow_text(disk->path))));
    return field_set(&added->node, slice_of_field(field_borrow_text(disk->node)));
}

status store_report_encode(const struct store_report *report, struct buffer *out)
{
    Pb__StoreReport *message = message_new(&pb__store_report__descriptor);
    if (!message)
        return error_memory();
    message->health = report->health;
    message->survives_disks = report->survives_disks;
    message->survives_nodes = report->survives_nodes;
    message->width = report->width;
    message->redundancy = report->redundancy;
    message->supernodes = report->supernodes;
    message->pending_bytes = report->pending_bytes;
    message->lost_blocks = report->lost_blocks;
    status code = OK;
    for (size_t i = 0; code == OK && i < report->disk_count; i++)
        code = add_disk(message, &report->disks[i]);
    if (code == OK)
        code = message_pack(&message->base, out);
    message_free(message);
    return code;
}

static char *text_of(ProtobufCBinaryData field)
{
    return strndup(field.len ? (const char *)field.data : "", field.len);
}

status store_report_decode(struct slice bytes, struct store_report *out)
{
    Pb__StoreReport *message;
    TRY(message_unpack(&pb__store_report__descriptor, bytes, &message));
    *out = (struct store_report){
        .health = MIN(message->health, HEALTH_LOST),
        .survives_disks = message->survives_disks,
        .survives_nodes = message->survives_nodes,
        .width = message->width,
        .redundancy = message->redundancy,
        .supernodes = message->supernodes,
        .pending_bytes = message->pending_bytes,
        .lost_blocks = message->lost_blocks,
        .disks = calloc(message->n_disks + 1, sizeof *out->disks),
    };
    bool whole = out->disks != NULL;
    for (; whole && out->disk_count < message->n_disks; out->disk_count++) {
        const Pb__DiskReport *disk = message->disks[out->disk_count];
        struct disk_report *copy = &out->disks[out->disk_count];
        *copy = (struct disk_report){text_of(disk->path), text_of(disk->node),
                                     disk_state_name(disk->state), disk->used_bytes,
                                     disk->capacity_bytes};
        whole = copy->path && copy->node;
    }
    message_free(message);
    if (!whole)
        store_report_free(out);
    return whole ? OK : error_memory();
}

status scrub_progress_encode(const struct scrub_progress *progress, struct buffer *out)
{
    Pb__ScrubProgress message = PB__SCRUB_PROGRESS__INIT;
    message.done = progress->done;
    message.total_bytes = progress->total_bytes;
    message.checked_bytes = progress->checked_bytes;
    message.damaged_fragments = progress->damaged_fragments;
    message.damaged_tables = progress->damaged_tables;
    message.lost_blocks = progress->lost_blocks;
    message.supernode = progress->supernode;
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
        .lost_blocks = message->lost_blocks,
        .supernode = message->supernode,
        .position = message->position,
    };
    message_free(message);
    return OK;
}
