#include "proto/gc_progress.h"

#include "proto/message.h"
#include "proto/proxy.pb-c.h"

#include <string.h>

/* The fields that the struct and the message have alike. */
#define COPY_FIELDS(to, from)                                                                      \
    do {                                                                                           \
        (to)->abandons = (from)->abandons;                                                         \
        (to)->accepts_loss = (from)->accepts_loss;                                                 \
        (to)->lacks_room = (from)->lacks_room;                                                     \
        (to)->dead_blocks = (from)->dead_blocks;                                                   \
        (to)->dead_bytes = (from)->dead_bytes;                                                     \
        (to)->count_ns = (from)->count_ns;                                                         \
        (to)->pending_bytes = (from)->pending_bytes;                                               \
        (to)->freed_bytes = (from)->freed_bytes;                                                   \
        (to)->reachable_blocks = (from)->reachable_blocks;                                         \
        (to)->unreachable_blocks = (from)->unreachable_blocks;                                     \
        (to)->missing_blocks = (from)->missing_blocks;                                             \
        (to)->differences = (from)->differences;                                                   \
        (to)->base_bytes = (from)->base_bytes;                                                     \
        (to)->first_attempt = (from)->first_attempt;                                               \
        (to)->ticket = (from)->ticket;                                                             \
        (to)->freed_before = (from)->freed_before;                                                 \
        (to)->stalls = (from)->stalls;                                                             \
        (to)->fresh_starts = (from)->fresh_starts;                                                 \
        (to)->has_reclaimed = (from)->has_reclaimed;                                               \
    } while (0)

status gc_progress_encode(const struct gc_progress *progress, struct buffer *out)
{
    Pb__GcProgress message = PB__GC_PROGRESS__INIT;
    COPY_FIELDS(&message, progress);
    message.task = progress->task;
    message.stage = progress->stage;
    message.supposed = field_borrow((struct slice){progress->supposed, progress->supposed_size});
    return message_pack(&message.base, out);
}

status gc_progress_decode(struct slice bytes, struct gc_progress *out)
{
    Pb__GcProgress *message;
    if (message_unpack(&pb__gc_progress__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    bool is_valid = message->task <= GC_BASES && message->stage <= GC_DONE &&
                    message->supposed.len <= sizeof out->supposed;
    *out = (struct gc_progress){
        .task = message->task, .stage = message->stage, .supposed_size = message->supposed.len};
    COPY_FIELDS(out, message);
    if (is_valid && out->supposed_size)
        memcpy(out->supposed, message->supposed.data, out->supposed_size);
    message_free(message);
    return is_valid ? OK : error_new(ERR_NEWER, "this kind of collection needs a newer Sherd");
}
