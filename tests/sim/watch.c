#include "sim/watch.h"

#include "cluster/rpc/storage_api.h"
#include "gc/count/count.h"
#include "sim/link_wraps.h"
#include "sim/machine.h"
#include "storaged/chain/tail_recovery.h"
#include "storaged/overflow/spill.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct fence {
    const struct machine *machine;
    uint32_t disk, term;
    struct prefix prefix;
};

struct synchrun_seen {
    struct record_id id;
    uint32_t table_crc, row_count;
    uint64_t row_bits; /* one for each row, by its hash */
};

static const struct accord *watched;
static struct ARRAY_OF(struct fence) fences;
static struct ARRAY_OF(struct synchrun_seen) synchruns;

void watch_begin(const struct accord *accord)
{
    watched = accord;
}

static bool is_watched(const struct disk *disk)
{
    uint32_t number;
    return watched && map_find_disk(watched->map, (struct slice){disk->id, ID_BYTES}, &number);
}

static struct fence *fence_of(uint32_t disk, struct prefix prefix)
{
    const struct machine *machine = machine_of(simulation_process(stage.simulation));
    for (struct fence *each = fences.items; each && each < fences.items + fences.count; each++)
        if (each->machine == machine && each->disk == disk && prefix_equal(each->prefix, prefix))
            return each;
    require(ARRAY_PUSH(&fences, ((struct fence){machine, disk, 0, prefix})));
    return &fences.items[fences.count - 1];
}

static status note_fence(void *context, const struct public_key *caller, struct rpc *call)
{
    (void)context, (void)caller;
    const Pb__StorageHeader *header = call->header;
    if (call->method->input != &pb__survey_request__descriptor)
        return OK;
    struct fence *fence = fence_of(
        header->disk, (struct prefix){header->prefix_bits, (uint8_t)header->prefix_length});
    fence->term = MAX(fence->term, header->term);
    return OK;
}

void watch_storage_call(const struct request *request)
{
    struct buffer unwanted = {0};
    if (rpc_service_of(&storage_api, request->kind) == &pb__disk_calls__descriptor)
        require(rpc_serve(&storage_api, note_fence, NULL, NULL, request,
                          (struct reply){&unwanted, &unwanted}));
    buffer_free(&unwanted);
}

static uint64_t row_bits(const struct record_header *header, struct slice table)
{
    struct row row;
    uint64_t bits = 0;
    for (struct rows rows = rows_of(header, table); rows_next(&rows, &row);)
        bits |= UINT64_C(1) << (row_route(&row) + row.copy.offset) % 64;
    return bits;
}

/* A repair writes a record again, without the rows that have died. */
static bool is_thinned(const struct synchrun_seen *seen, const struct record_header *header,
                       struct slice table)
{
    return (header->row_count < seen->row_count || table.size == 0) &&
           !(row_bits(header, table) & ~seen->row_bits);
}

static void note_synchrun(const struct record_header *header, struct slice table)
{
    for (size_t i = synchruns.count; i--;) {
        const struct synchrun_seen *seen = &synchruns.items[i];
        if (seen->id.position != header->id.position ||
            !prefix_equal(seen->id.prefix, header->id.prefix))
            continue;
        if (seen->table_crc != header->table_crc && !is_thinned(seen, header, table))
            violation("two synchruns were written at %" PRIx64, header->id.position);
        return;
    }
    require(ARRAY_PUSH(&synchruns,
                       ((struct synchrun_seen){header->id, header->table_crc, header->row_count,
                                               row_bits(header, table)})));
    struct row row;
    for (struct rows rows = rows_of(header, table); rows_next(&rows, &row);)
        stage_count(EVENT_DELTA, row.copy.is_delta);
}

WRAP(status, disk_append,
     (struct disk * disk, struct coordinator *coordinator, const struct append *append))
{
    struct record_header header;
    struct slice table;
    sickness_hang(SICK_APPENDS_HANG);
    if (!is_watched(disk) || record_take_header(append->record, &header) != OK ||
        record_take_table(append->record, &header, &table) != OK)
        return __real_disk_append(disk, coordinator, append);
    bool is_fenced = append->term < fence_of(disk->number, header.id.prefix)->term;
    status code = __real_disk_append(disk, coordinator, append);
    if (code == OK && is_fenced)
        violation("disk %u took an append of term %u behind its fence", disk->number, append->term);
    stage_count(EVENT_STALE_WRITER, is_fenced);
    if (code == OK && append->term == position_term(header.id.position))
        note_synchrun(&header, table);
    return code;
}

WRAP(status, disk_fetch, (struct disk * disk, struct extent *extents, size_t count, uint8_t *out))
{
    TRY(__real_disk_fetch(disk, extents, count, out));
    for (size_t i = 0; is_watched(disk) && i < count; i++) {
        const struct record_id *id = &extents[i].record;
        const Pb__Supernode *supernode = map_find(watched->map, id->prefix);
        if (!supernode || extents[i].result != OK)
            continue;
        const Pb__Component *component = supernode->components[id->component];
        stage_count(supernode->may_overflow && !component_has_disk(component, disk->number)
                        ? EVENT_OVERFLOW_COPY_READ
                        : EVENT_TRAIL_READ,
                    component_home(component) != disk->number);
    }
    return OK;
}

WRAP(status, container_release,
     (const struct server_context *server, struct disk *disk, struct prefix prefix, uint32_t term,
      const Pb__ListedContainer *listed))
{
    struct container container;
    bool is_known;
    TRY(index_get_container(disk->index, disk->number, listed->id, &container, &is_known));
    uint64_t last = spans_last(&container.spans);
    free(container.spans.items);
    TRY(__real_container_release(server, disk, prefix, term, listed));
    if (last > listed->last)
        violation("disk %u dropped records up to %" PRIx64 ", and had listed them up to %" PRIx64,
                  disk->number, last, listed->last);
    stage_count(EVENT_RELEASED, 1);
    return OK;
}

WRAP(status, chain_end_overflow,
     (struct chain * chain, struct disk_rooms *rooms, struct spill *spill))
{
    TRY(__real_chain_end_overflow(chain, rooms, spill));
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    stage_count(EVENT_OVERFLOW_RETURNED, spill->has_moved);
    stage_count(EVENT_OVERFLOW_ENDED, supernode && !supernode->may_overflow);
    return OK;
}

WRAP(status, disk_install,
     (struct disk * disk, const struct map *map, uint64_t container, uint64_t size))
{
    TRY(__real_disk_install(disk, map, container, size));
    stage_count(EVENT_REBUILT, size > 0);
    return OK;
}

/* Whether some component that answered has the record before the newest, and not the newest. */
static bool is_in_flight(const Pb__Supernode *supernode, const struct view *view)
{
    for (unsigned c = 0; !view->at_rest && c < view->width; c++) {
        uint32_t disk = component_disk_in(supernode->components[c], position_term(view->newest));
        const struct spans *spans = view_spans(view, disk, c);
        if (spans && spans_last(spans) == view->newest - 1)
            return true;
    }
    return false;
}

WRAP(status, recover_tail,
     (const struct server_context *server, const Pb__Supernode *supernode, const struct view *view,
      uint64_t refused, struct term_start *out))
{
    TRY(__real_recover_tail(server, supernode, view, refused, out));
    stage_count(EVENT_TERM_IN_FLIGHT, is_in_flight(supernode, view));
    for (size_t i = 0; i < out->decisions.count; i++)
        stage_count(EVENT_DOUBT, out->decisions.items[i].position == view->newest);
    return OK;
}

WRAP(status, gc_revive, (struct count_source * source, struct freed_totals *out))
{
    TRY(__real_gc_revive(source, out));
    stage_count(EVENT_REVIVED, out->copies);
    return OK;
}
