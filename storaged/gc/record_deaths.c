/* These calls end a run in one chain. They record the deaths of the copies that were condemned and
 * not revived, and then those of the notes that newer notes replace. */
#include "gc/count/count_note.h"
#include "storaged/gc/gc_handlers.h"

#include <stdlib.h>

enum {
    TABLE_BYTES = 1 << 20,
    LEAST_REPLACED_BYTES = 16 << 10
};

struct death_recorder {
    struct gc_context *gc;
    struct buffer table, metadata;
    struct ranges revived, dead;
    uint64_t base_bytes, later_bytes; /* of the notes of counts */
};

static void recorder_free(struct death_recorder *recorder)
{
    buffer_free(&recorder->table);
    buffer_free(&recorder->metadata);
    free(recorder->revived.items);
    free(recorder->dead.items);
}

static status record_table(struct death_recorder *recorder, enum record_kind kind,
                           size_t least_bytes)
{
    TRY(buffer_status(&recorder->table));
    if (recorder->table.size < least_bytes)
        return OK;
    TRY(chain_record_table(recorder->gc->chain, kind, buffer_slice(&recorder->table)));
    buffer_clear(&recorder->table);
    return OK;
}

/* A run's ranges are forgotten once it has ended, which another collector may see to at any time.
 * So what was read of them holds only if this is OK afterwards. */
static status check_run(const struct gc_context *gc)
{
    Pb__MapGc now = coordinator_gc(gc->server->coordinator);
    bool goes_on =
        now.phase == PB__PHASE__PHASE_DECIDED && now.run_attempt == map_gc(gc->map)->run_attempt;
    return goes_on ? OK : error_new(ERR_RETRY, "another collection has taken over");
}

static status record_unrevived_dead(void *context, uint64_t position,
                                    const struct ranges *condemned)
{
    struct death_recorder *recorder = context;
    struct gc_context *gc = recorder->gc;
    TRY(index_get_ranges(gc->server->index, map_gc(gc->map)->reviving_attempt, gc->chain->prefix,
                         position, &recorder->revived));
    TRY(check_run(gc));
    TRY(ranges_subtract(condemned, &recorder->revived, &recorder->dead));
    if (recorder->dead.count == 0)
        return OK;
    TRY(lookup_widen_deaths(&gc->lookup, position, &recorder->metadata, &recorder->dead));
    deaths_put(&recorder->table, position, &recorder->dead);
    return record_table(recorder, RECORD_DEATHS, TABLE_BYTES);
}

/* Reads the attempt and the kind from the summary of a record of notes, and finds out whether it is
 * alive. */
static status read_note(struct death_recorder *recorder, const struct summary *summary,
                        uint64_t *attempt_id, uint8_t *kind, bool *is_alive)
{
    struct cursor in = cursor_over(summary->term_table);
    *attempt_id = cursor_u64(&in);
    *kind = cursor_u8(&in);
    TRY(lookup_load_synchrun(&recorder->gc->lookup, summary->position));
    *is_alive = !in.failed && !ranges_are_whole(&recorder->gc->lookup.dead);
    return OK;
}

static status add_note_bytes(void *context, const struct summary *summary, bool *stop)
{
    struct death_recorder *recorder = context;
    uint64_t attempt_id, floor = recorder->gc->supernode->counts_floor;
    uint8_t kind;
    bool is_alive;
    TRY(read_note(recorder, summary, &attempt_id, &kind, &is_alive));
    *stop = attempt_id && attempt_id < floor;
    if (is_alive && kind != NOTE_RANGES && !*stop)
        *(attempt_id == floor && kind == NOTE_ALL_COUNTS ? &recorder->base_bytes
                                                         : &recorder->later_bytes) +=
            summary->record_size;
    return OK;
}

static status list_count(void *context, const struct address *address, uint64_t noted)
{
    struct death_recorder *recorder = context;
    if (recorder->table.size == 0) {
        buffer_put_u64(&recorder->table, map_gc(recorder->gc->map)->committed_attempt);
        buffer_put_u8(&recorder->table, NOTE_ALL_COUNTS);
    }
    address_put(&recorder->table, address);
    buffer_put_varint(&recorder->table, noted);
    return record_table(recorder, RECORD_NOTES, TABLE_BYTES);
}

static status record_deaths(struct death_recorder *recorder)
{
    struct gc_context *gc = recorder->gc;
    struct index *index = gc->server->index;
    if (map_gc(gc->map)->phase != PB__PHASE__PHASE_DECIDED)
        return error_new(ERR_RETRY, "another collection has taken over");
    if (map_gc(gc->map)->condemning_attempt)
        TRY(index_walk_ranges(index, map_gc(gc->map)->condemning_attempt, gc->chain->prefix,
                              record_unrevived_dead, recorder));
    TRY(record_table(recorder, RECORD_DEATHS, 1));

    /* All counts are listed anew once that costs no more than twice the notes since the last list.
     */
    TRY(index_walk(index, gc->chain->prefix, UINT64_MAX, WALK_NOTES_BACKWARDS, add_note_bytes,
                   recorder));
    bool lists_all = recorder->later_bytes >= MAX(recorder->base_bytes / 2, LEAST_REPLACED_BYTES);
    if (lists_all)
        TRY(index_walk_counts(index, gc->map, gc->supernode, list_count, recorder));
    Pb__RecordDeathsReply *reply = gc->reply;
    reply->listed_all_counts = lists_all;
    TRY(record_table(recorder, RECORD_NOTES, 1));
    return chain_catch_up(gc->chain, true, &reply->position);
}

status gc_record_deaths(struct gc_context *gc)
{
    struct death_recorder recorder = {.gc = gc};
    status code = record_deaths(&recorder);
    recorder_free(&recorder);
    return code;
}

static status mark_note_dead(void *context, const struct summary *summary, bool *stop)
{
    struct death_recorder *recorder = context;
    uint64_t attempt_id, floor = recorder->gc->supernode->counts_floor;
    uint8_t kind;
    bool is_alive;
    TRY(read_note(recorder, summary, &attempt_id, &kind, &is_alive));
    /* An earlier run dropped this list of counts, and all the notes before it. */
    *stop = !is_alive && kind == NOTE_ALL_COUNTS && attempt_id < floor;
    if (is_alive && attempt_id <= map_gc(recorder->gc->map)->committed_attempt &&
        (kind == NOTE_RANGES || attempt_id < floor ||
         !map_has_committed(recorder->gc->map, attempt_id) ||
         (attempt_id == floor && kind == NOTE_COUNTS)))
        deaths_put(&recorder->table, summary->position, &(struct ranges){&WHOLE_RANGE, 1, 1});
    return OK;
}

status gc_drop_notes(struct gc_context *gc)
{
    struct index *index = gc->server->index;
    struct death_recorder recorder = {.gc = gc};
    if (map_gc(gc->map)->phase != PB__PHASE__PHASE_IDLE)
        return error_new(ERR_RETRY, "another collection has taken over");
    status code = index_walk(index, gc->chain->prefix, UINT64_MAX, WALK_NOTES_BACKWARDS,
                             mark_note_dead, &recorder);
    if (code == OK)
        code = record_table(&recorder, RECORD_DEATHS, 1);
    recorder_free(&recorder);
    return code == OK ? index_forget_ranges(index, map_gc(gc->map)->committed_attempt) : code;
}
