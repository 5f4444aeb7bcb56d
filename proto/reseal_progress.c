#include "proto/reseal_progress.h"

#include "proto/message.h"
#include "proto/proxy.pb-c.h"

#define COPY_FIELDS(to, from)                                                                      \
    do {                                                                                           \
        (to)->stage = (from)->stage;                                                               \
        (to)->total_bytes = (from)->total_bytes;                                                   \
        (to)->done_bytes = (from)->done_bytes;                                                     \
        (to)->resealed_blocks = (from)->resealed_blocks;                                           \
        (to)->resealed_bytes = (from)->resealed_bytes;                                             \
        (to)->unreadable_blocks = (from)->unreadable_blocks;                                       \
        (to)->absent_disks = (from)->absent_disks;                                                 \
        (to)->moving_components = (from)->moving_components;                                       \
        (to)->key = (from)->key;                                                                   \
        (to)->route = (from)->route;                                                               \
        (to)->position = (from)->position;                                                         \
        (to)->dead_bytes = (from)->dead_bytes;                                                     \
        (to)->ticket = (from)->ticket;                                                             \
        (to)->stalls = (from)->stalls;                                                             \
        (to)->fresh_starts = (from)->fresh_starts;                                                 \
        (to)->is_compacting = (from)->is_compacting;                                               \
        (to)->has_waited = (from)->has_waited;                                                     \
    } while (0)

status reseal_progress_encode(const struct reseal_progress *progress, struct buffer *out)
{
    Pb__ResealProgress message = PB__RESEAL_PROGRESS__INIT;
    COPY_FIELDS(&message, progress);
    return message_pack(&message.base, out);
}

status reseal_progress_decode(struct slice bytes, struct reseal_progress *out)
{
    Pb__ResealProgress *message;
    if (message_unpack(&pb__reseal_progress__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    bool is_valid = message->stage <= RESEAL_DONE;
    if (is_valid)
        COPY_FIELDS(out, message);
    message_free(message);
    return is_valid ? OK : error_new(ERR_NEWER, "this stage of resealing needs a newer Sherd");
}
