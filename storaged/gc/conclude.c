/* The end of a run in one chain: its deaths are recorded, and notes that others replace die too. */
#include "storaged/gc/deletion.h"

#include <stdlib.h>

enum {
    TABLE_BYTES = 1 << 20,
    LEAST_REPLACED_BYTES = 16 << 10
};

struct scribe {
    struct sitting *sitting;
    struct buffer table, head;
    struct ranges pardoned, dead;
    uint64_t base_bytes, later_bytes; /* of the notes of counts */
};

static void scribe_free(struct scribe *scribe)
{
    buffer_free(&scribe->table);
    buffer_free(&scribe->head);
    free(scribe->pardoned.items);
    free(scribe->dead.items);
}

static status record_table(struct scribe *scribe, enum record_kind kind, size_t least_bytes)
{
    TRY(buffer_status(&scribe->table));
    if (scribe->table.size < least_bytes)
        return OK;
    TRY(chain_record(scribe->sitting->chain, kind, buffer_slice(&scribe->table)));
    buffer_clear(&scribe->table);
    return OK;
}

/* A run's ranges are forgotten once it has ended, which another collector may see to at any time.
 * So what was read of them holds only if this is OK afterwards. */
static status check_run(const struct sitting *sitting)
{
    struct map *map = coordinator_map(sitting->around->coordinator);
    bool goes_on = map->pb->phase == PB__PHASE__PHASE_DECIDED &&
                   map->pb->run_stamp == sitting->map->pb->run_stamp;
    map_release(map);
    return goes_on ? OK : error_new(ERR_RETRY, "another collection has taken over");
}

static status bury_unpardoned(void *context, uint64_t position, const struct ranges *condemned)
{
    struct scribe *scribe = context;
    struct sitting *sitting = scribe->sitting;
    TRY(index_get_ranges(sitting->around->index, sitting->map->pb->pardoning_stamp,
                         sitting->chain->prefix, position, &scribe->pardoned));
    TRY(check_run(sitting));
    TRY(ranges_subtract(condemned, &scribe->pardoned, &scribe->dead));
    if (scribe->dead.count == 0)
        return OK;
    TRY(lookup_widen_deaths(&sitting->lookup, position, &scribe->head, &scribe->dead));
    deaths_put(&scribe->table, position, &scribe->dead);
    return record_table(scribe, RECORD_DEATHS, TABLE_BYTES);
}

/* What the summary of a record of notes says. False if it is dead. */
static status read_note(struct scribe *scribe, const struct summary *summary, uint64_t *stamp,
                        uint8_t *kind, bool *is_alive)
{
    struct cursor in = cursor_over(summary->term_table);
    *stamp = cursor_u64(&in);
    *kind = cursor_u8(&in);
    TRY(lookup_turn_to(&scribe->sitting->lookup, summary->position));
    *is_alive = !in.failed && !ranges_are_whole(&scribe->sitting->lookup.dead);
    return OK;
}

static status weigh_note(void *context, const struct summary *summary, bool *stop)
{
    struct scribe *scribe = context;
    uint64_t stamp, floor = scribe->sitting->supernode->counts_floor;
    uint8_t kind;
    bool is_alive;
    TRY(read_note(scribe, summary, &stamp, &kind, &is_alive));
    *stop = stamp && stamp < floor;
    if (is_alive && kind != NOTE_RANGES && !*stop)
        *(stamp == floor && kind == NOTE_ALL_COUNTS ? &scribe->base_bytes : &scribe->later_bytes) +=
            summary->record_size;
    return OK;
}

static status list_count(void *context, const struct address *address, uint64_t noted)
{
    struct scribe *scribe = context;
    if (scribe->table.size == 0) {
        buffer_put_u64(&scribe->table, scribe->sitting->map->pb->committed_stamp);
        buffer_put_u8(&scribe->table, NOTE_ALL_COUNTS);
    }
    address_put(&scribe->table, address);
    buffer_put_varint(&scribe->table, noted);
    return record_table(scribe, RECORD_NOTES, TABLE_BYTES);
}

static status conclude(struct scribe *scribe)
{
    struct sitting *sitting = scribe->sitting;
    struct index *index = sitting->around->index;
    if (sitting->map->pb->phase != PB__PHASE__PHASE_DECIDED)
        return error_new(ERR_RETRY, "another collection has taken over");
    if (sitting->map->pb->condemning_stamp)
        TRY(index_walk_ranges(index, sitting->map->pb->condemning_stamp, sitting->chain->prefix,
                              bury_unpardoned, scribe));
    TRY(record_table(scribe, RECORD_DEATHS, 1));

    /* All counts are listed anew once that costs no more than twice the notes since the last list.
     */
    TRY(index_walk(index, sitting->chain->prefix, UINT64_MAX, WALK_NOTES_BACKWARDS, weigh_note,
                   scribe));
    bool lists_all = scribe->later_bytes >= MAX(scribe->base_bytes / 2, LEAST_REPLACED_BYTES);
    if (lists_all)
        TRY(index_walk_counts(index, sitting->map, sitting->supernode, list_count, scribe));
    buffer_put_u8(sitting->out, lists_all);
    TRY(record_table(scribe, RECORD_NOTES, 1));
    return sitting_tell_end(sitting);
}

status consult_conclude(struct sitting *sitting)
{
    struct scribe scribe = {.sitting = sitting};
    status code = conclude(&scribe);
    scribe_free(&scribe);
    return code;
}

static status bury_note(void *context, const struct summary *summary, bool *stop)
{
    struct scribe *scribe = context;
    const Pb__Map *pb = scribe->sitting->map->pb;
    uint64_t stamp, floor = scribe->sitting->supernode->counts_floor;
    uint8_t kind;
    bool is_alive;
    TRY(read_note(scribe, summary, &stamp, &kind, &is_alive));
    /* An earlier sweep took that one, and all before it. */
    *stop = !is_alive && kind == NOTE_ALL_COUNTS && stamp < floor;
    if (is_alive && stamp <= pb->committed_stamp &&
        (kind == NOTE_RANGES || stamp < floor || !map_has_committed(scribe->sitting->map, stamp) ||
         (stamp == floor && kind == NOTE_COUNTS)))
        deaths_put(&scribe->table, summary->position, &(struct ranges){&WHOLE_RANGE, 1, 1});
    return OK;
}

status consult_sweep(struct sitting *sitting)
{
    struct index *index = sitting->around->index;
    struct scribe scribe = {.sitting = sitting};
    if (sitting->map->pb->phase != PB__PHASE__PHASE_IDLE)
        return error_new(ERR_RETRY, "another collection has taken over");
    status code = index_walk(index, sitting->chain->prefix, UINT64_MAX, WALK_NOTES_BACKWARDS,
                             bury_note, &scribe);
    if (code == OK)
        code = record_table(&scribe, RECORD_DEATHS, 1);
    scribe_free(&scribe);
    return code == OK ? index_forget_ranges(index, sitting->map->pb->committed_stamp) : code;
}
