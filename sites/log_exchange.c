#include "sites/log_exchange.h"

#include "client/include/sherd_roots.h"
#include "sites/reconcile.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_ROUNDS = 4,
    SEGMENTS_AT_ONCE = 128
};

static const size_t most_bytes = 256 * MIB;

struct log_transfer {
    struct numbered_series from, to;
    sherd_batch *batch;
    struct ARRAY_OF(struct buffer) segments; /* the newest first, until they are written */
    sherd_address previous;                  /* of the oldest */
    size_t bytes;
    bool has_summary;
};

static status take_segment(struct log_transfer *transfer, struct slice data)
{
    Pb__SiteSegment *segment;
    struct buffer bytes = {0};
    if ((transfer->bytes += data.size + KIB) > most_bytes)
        return error_new(ERR_CORRUPT, "a site's log is longer than any could be");
    TRY(ARRAY_RESERVE(&transfer->segments, 1));
    TRY(site_record_decode(data, &pb__site_segment__descriptor, &segment));
    transfer->has_summary = segment->is_summary;
    transfer->previous = (sherd_address){{0}};
    if (segment->previous.len && segment->previous.len <= sizeof transfer->previous)
        memcpy(transfer->previous.bytes, segment->previous.data, segment->previous.len);
    message_free(segment);
    buffer_put(&bytes, data.data, data.size);
    transfer->segments.items[transfer->segments.count++] = bytes;
    return buffer_status(&bytes);
}

/* Nothing before a summary is needed, so one ends the call. */
static sherd_status take_root(void *context, size_t index, const sherd_root *root)
{
    (void)index;
    struct log_transfer *transfer = context;
    if (transfer->has_summary)
        return ERR_CANCELLED;
    return root->status == OK ? take_segment(transfer, (struct slice){root->data, root->size})
                              : error_new(root->status, "a segment is missing or lost");
}

/* Takes the segments from `newest` down to the one after `known`, or to a summary. */
static status take_segments(struct log_transfer *transfer, uint64_t newest, uint64_t known)
{
    struct numbered_key bytes[SEGMENTS_AT_ONCE];
    sherd_key keys[SEGMENTS_AT_ONCE];
    while (newest > known && !transfer->has_summary) {
        size_t count = MIN(newest - known, SEGMENTS_AT_ONCE);
        for (size_t i = 0; i < count; i++) {
            bytes[i] = numbered_key(transfer->from.name, newest--);
            keys[i] = (sherd_key){bytes[i].bytes, bytes[i].size};
        }
        status code = sherd_roots_read(transfer->from.store, keys, count, SHERD_ROOT_DATA,
                                       take_root, transfer);
        if (code != ERR_CANCELLED || !transfer->has_summary)
            TRY(code);
    }
    return OK;
}

static status has_address(struct numbered_series series, uint64_t number,
                          const sherd_address *address, sherd_batch *batch)
{
    TRY(numbered_read(series, number, batch));
    return memcmp(sherd_batch_address(batch, 0), address, sizeof *address) == 0
               ? OK
               : error_new(ERR_CORRUPT, "two stores have different logs of one site");
}

static status carry(struct log_transfer *transfer, uint64_t newest, uint64_t known)
{
    TRY(take_segments(transfer, newest, known));
    if (known && !transfer->has_summary)
        TRY(has_address(transfer->to, known, &transfer->previous, transfer->batch));
    struct buffer *segments = transfer->segments.items;
    size_t count = transfer->segments.count;
    for (size_t i = 0; i < count / 2; i++) {
        struct buffer newer = segments[i];
        segments[i] = segments[count - 1 - i];
        segments[count - 1 - i] = newer;
    }
    /* Only the oldest can be a summary. */
    uint64_t oldest = newest - count + 1;
    TRY(numbered_write(transfer->to, oldest, buffer_slice(&segments[0]), transfer->has_summary));
    return numbered_copy(transfer->to, oldest + 1, segments + 1, count - 1);
}

/* A segment's address covers that of the one before, so the next one vouches for a copy. */
static status find_fork(struct log_transfer *transfer, uint64_t theirs, uint64_t own,
                        uint64_t *past)
{
    status code = theirs > own ? ERR_CORRUPT : OK;
    if (theirs == own && (code = numbered_read(transfer->to, own, transfer->batch)) == OK) {
        sherd_address address = *sherd_batch_address(transfer->batch, 0);
        code = has_address(transfer->from, theirs, &address, transfer->batch);
    } else if (theirs < own) {
        struct log_transfer next = {.from = transfer->to, .batch = transfer->batch};
        code = take_segments(&next, theirs + 1, theirs);
        if (code == OK && !next.has_summary)
            code = has_address(transfer->from, theirs, &next.previous, transfer->batch);
        if (next.segments.count)
            buffer_free(next.segments.items);
        free(next.segments.items);
    }
    if (code == ERR_CORRUPT)
        *past = theirs;
    return code == ERR_CORRUPT || code == ERR_MISSING ? OK : code;
}

static status carry_log(struct log_transfer *transfer, const struct site_id *origin,
                        uint64_t newest, uint64_t known, uint64_t *past)
{
    struct site_id own = site_id_of(transfer->to.store);
    if (site_id_equal(origin, &own))
        return find_fork(transfer, newest, known, past);
    status code = newest > known ? carry(transfer, newest, known) : OK;
    if (code != ERR_CORRUPT && code != ERR_MISSING && code != ERR_EXISTS)
        return code;
    env_log(transfer_env(transfer->to.store), LOG_INFO,
            "a site's log was not passed on, and will be once that site has synced: %s",
            error_message());
    return OK;
}

static uint64_t number_in(const struct log_ends *ends, const struct site_id *origin)
{
    for (size_t i = 0; i < ends->count; i++)
        if (site_id_equal(&ends->items[i].origin, origin))
            return ends->items[i].number;
    return 0;
}

/* Sets `past` to the value with which `to` must reconcile next. */
static status carry_logs(sherd_store *from, sherd_store *to, uint64_t *past, bool *has_news)
{
    struct log_ends offered = {0}, known = {0};
    sherd_batch *batch = sherd_batch_new();
    *past = 0;
    status code = site_records_list_logs(from, &offered);
    if (code == OK)
        code = site_records_list_logs(to, &known);
    /* One place among the logs is reserved for the store's own. */
    size_t logs = known.count + 1;
    for (size_t i = 0; code == OK && i < offered.count; i++) {
        const struct site_id *origin = &offered.items[i].origin;
        struct log_transfer transfer = {site_records(from, origin), site_records(to, origin),
                                        .batch = batch};
        uint64_t number = number_in(&known, origin);
        if (number || ++logs <= MAX_ORIGINS)
            code = carry_log(&transfer, origin, offered.items[i].number, number, past);
        *has_news |= transfer.segments.count > 0;
        for (size_t s = 0; s < transfer.segments.count; s++)
            buffer_free(&transfer.segments.items[s]);
        free(transfer.segments.items);
    }
    sherd_batch_free(batch);
    free(offered.items);
    free(known.items);
    return code;
}

status logs_exchange(sherd_store *home, sherd_store *remote)
{
    uint64_t home_past = 0, remote_past = 0;
    for (int round = 0;; round++) {
        bool has_news = false;
        TRY(reconcile(home, home_past));
        TRY(reconcile(remote, remote_past));
        if (round == MAX_ROUNDS)
            return OK;
        TRY(carry_logs(remote, home, &home_past, &has_news));
        TRY(carry_logs(home, remote, &remote_past, &has_news));
        if (!has_news && !home_past && !remote_past)
            return OK;
    }
}
