#include "cluster/fetch/block_reader.h"

#include "cluster/fetch/extent_fetch.h"
#include "format/container/synchrun.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    /* Skipping this much of a column costs less than another request. */
    BRIDGE_BYTES = 8 << 10,
    HUNTS_AT_ONCE = 8
};

/* A fetch is late once it has taken this long, and four times as long as half of its round did. */
static const int64_t least_patience_ns = 50 * MILLISECOND_NS;
static const int64_t most_patience_ns = 2 * SECOND_NS;

struct reader {
    struct coordinator *coordinator;
    struct filters *filters;
    struct extent_fetcher fetcher;
};

struct wanted_block {
    struct wanted_copy *wanted;
    uint32_t sound;
};

/* Neighbouring copies of one class in one synchrun, fetched as one extent from each component. */
struct run {
    struct wanted_block *items;
    size_t count;
    const Pb__Supernode *supernode;
    uint32_t offset, size;
    uint32_t awaited;            /* components being fetched, and not late */
    uint32_t whole;              /* components that are sound for every copy */
    uint32_t steps[MAX_WIDTH];   /* for component_next_disk */
    uint32_t hosts[MAX_WIDTH];   /* for filters_find */
    uint8_t *columns[MAX_WIDTH]; /* what has arrived */
};

struct read {
    struct reader *reader;
    unsigned width;
    bool one_disk;
    struct wanted_block *items;
    struct ARRAY_OF(struct run) runs;
    struct fetch *fetches;
};

status reader_new(const struct env *env, struct coordinator *coordinator,
                  struct transport *transport, struct filters *filters, struct reader **out)
{
    struct reader *reader = malloc(sizeof *reader);
    if (!reader)
        return error_memory();
    reader->coordinator = coordinator;
    reader->filters = filters;
    status code = fetcher_begin(&reader->fetcher, env, transport);
    if (code != OK) {
        reader_free(reader);
        return code;
    }
    *out = reader;
    return OK;
}

void reader_free(struct reader *reader)
{
    if (reader)
        fetcher_end(&reader->fetcher);
    free(reader);
}

static int in_disk_order(const void *left, const void *right)
{
    const struct wanted_copy *a = ((const struct wanted_block *)left)->wanted;
    const struct wanted_copy *b = ((const struct wanted_block *)right)->wanted;
    if (a->supernode != b->supernode)
        return ORDER(a->supernode, b->supernode);
    if (a->copy.position != b->copy.position)
        return ORDER(a->copy.position, b->copy.position);
    return ORDER(a->copy.offset, b->copy.offset);
}

static bool joins(const struct run *run, const struct wanted_copy *next)
{
    const struct wanted_copy *first = run->items[0].wanted;
    return next->supernode == first->supernode && next->copy.position == first->copy.position &&
           next->copy.redundancy == first->copy.redundancy &&
           next->distrusted == first->distrusted &&
           next->copy.offset <= run->offset + run->size + BRIDGE_BYTES;
}

static status form_runs(struct read *read, const struct map *map, size_t count)
{
    array_sort(read->items, count, sizeof *read->items, in_disk_order);
    for (size_t i = 0; i < count; i++) {
        const struct wanted_copy *wanted = read->items[i].wanted;
        if (!read->runs.count || !joins(&read->runs.items[read->runs.count - 1], wanted))
            TRY(ARRAY_PUSH(&read->runs,
                           ((struct run){.items = &read->items[i],
                                         .supernode = map_supernode(map, wanted->supernode),
                                         .offset = wanted->copy.offset})));
        struct run *run = &read->runs.items[read->runs.count - 1];
        run->count++;
        run->size = MAX(run->size,
                        wanted->copy.offset + slot_size(&wanted->copy, read->width) - run->offset);
    }
    return OK;
}

/* How many more fragments the neediest copy of a run lacks, beyond those in `promised`. */
static unsigned shortfall(const struct read *read, const struct run *run, uint32_t promised)
{
    unsigned needed = read->width - run->items[0].wanted->copy.redundancy, fewest = needed;
    for (size_t i = 0; i < run->count; i++)
        fewest = MIN(fewest, count_bits(run->items[i].sound | promised));
    return needed - fewest;
}

struct fragment_source {
    unsigned rank; /* the lower the better */
    uint32_t disk, step, host;
};

/* A filter is seldom wrong, so a disk that announces the record is asked before the home. */
static bool next_source(const struct read *read, const struct run *run, unsigned c,
                        struct fragment_source *out)
{
    const struct reader *reader = read->reader;
    struct record_id record = {supernode_prefix(run->supernode),
                               run->items[0].wanted->copy.position, (uint8_t)c};
    *out = (struct fragment_source){0, run->hosts[c], run->steps[c], run->hosts[c]};
    if (run->supernode->may_overflow && filters_find(reader->filters, record, &out->disk)) {
        out->host = out->disk + 1;
        return true;
    }
    while (component_next_disk(run->supernode->components[c], position_term(record.position),
                               &out->step, &out->disk)) {
        out->rank = out->step > 1;
        if (coordinator_disk_is_up(reader->coordinator, out->disk))
            return true;
    }
    return false;
}

/* Picks the disk to ask next. Data comes before parity, and the disk that a fragment was written to
 * before those that it may have moved to. Slow disks follow, and last comes another copy of a
 * damaged column. */
static bool choose_source(const struct read *read, struct run *run, unsigned *component,
                          uint32_t *disk)
{
    struct fragment_source best = {.rank = UINT_MAX}, source;
    for (unsigned c = 0; c < read->width && best.rank > 0; c++) {
        if ((run->whole | run->awaited | run->items[0].wanted->distrusted) & bit(c) ||
            !next_source(read, run, c, &source))
            continue;
        source.rank += 2 * fetcher_is_slow(&read->reader->fetcher, source.disk);
        source.rank += run->columns[c] ? 4 : 0;
        if (source.rank < best.rank) {
            best = source;
            *component = c;
        }
    }
    if (best.rank == UINT_MAX)
        return false;
    run->steps[*component] = best.step;
    run->hosts[*component] = best.host;
    *disk = best.disk;
    return true;
}

static status request(struct read *read, uint32_t run_index, unsigned component, uint32_t disk)
{
    struct run *run = &read->runs.items[run_index];
    struct fetch *fetch = read->fetches;
    while (fetch && (fetch->started || fetch->disk != disk))
        fetch = fetch->next;
    if (!fetch) {
        if (!(fetch = fetch_new(&read->reader->fetcher, disk)))
            return error_memory();
        LL_PREPEND(read->fetches, fetch);
    }
    struct record_id record = {supernode_prefix(run->supernode),
                               run->items[0].wanted->copy.position, (uint8_t)component};
    TRY(ARRAY_PUSH(&fetch->extents, ((struct extent){record, run->offset, run->size, ERR_IO})));
    TRY(ARRAY_PUSH(&fetch->runs, run_index));
    run->awaited |= bit(component);
    return OK;
}

/* Asks for whatever is still lacking. Sets `started` to the number of new fetches. */
static status ask(struct read *read, unsigned *started)
{
    for (uint32_t i = 0; i < read->runs.count; i++) {
        struct run *run = &read->runs.items[i];
        unsigned component = 0;
        uint32_t disk;
        for (unsigned lacking = shortfall(read, run, run->awaited);
             lacking && choose_source(read, run, &component, &disk); lacking--)
            TRY(request(read, i, component, disk));
    }
    *started = 0;
    for (struct fetch *fetch = read->fetches; fetch && !fetch->started; fetch = fetch->next) {
        TRY(fetch_start(fetch, read->one_disk));
        ++*started;
    }
    return OK;
}

static void stop_awaiting(struct read *read, const struct fetch *fetch)
{
    for (size_t i = 0; i < fetch->extents.count && !fetch->late; i++)
        read->runs.items[fetch->runs.items[i]].awaited &=
            ~bit(fetch->extents.items[i].record.component);
}

/* A second column of a component fills in what was damaged in the first. */
static void take_column(const struct read *read, struct run *run, unsigned component,
                        uint8_t *bytes)
{
    if (!run->columns[component])
        run->columns[component] = bytes;
    run->whole |= bit(component);
    for (struct wanted_block *item = run->items; item < run->items + run->count; item++) {
        struct wanted_copy *wanted = item->wanted;
        size_t at = wanted->copy.offset - run->offset;
        if (item->sound & bit(component))
            continue;
        if (!slot_is_sound(bytes + at, &wanted->copy, read->width, component)) {
            wanted->damaged |= bit(component);
            run->whole &= ~bit(component);
            continue;
        }
        if (run->columns[component] != bytes)
            memcpy(run->columns[component] + at, bytes + at, slot_size(&wanted->copy, read->width));
        item->sound |= bit(component);
        wanted->damaged &= ~bit(component);
    }
}

static status absorb(struct read *read, struct fetch *fetch)
{
    fetch->absorbed = true;
    stop_awaiting(read, fetch);
    if (fetch->result == ERR_MEMORY)
        return error_raise(&fetch->failure);
    uint8_t *bytes = fetch->bytes;
    for (size_t i = 0; fetch->result == OK && i < fetch->extents.count; i++) {
        const struct extent *extent = &fetch->extents.items[i];
        struct run *run = &read->runs.items[fetch->runs.items[i]];
        if (extent->result == OK)
            take_column(read, run, extent->record.component, bytes);
        bytes += extent->size;
    }
    return OK;
}

/* A finished fetch that is not yet absorbed; NULL at the deadline, or if none is running. */
static struct fetch *await_fetch(struct read *read, int64_t deadline_ns, bool *running)
{
    struct monitor *monitor = read->reader->fetcher.monitor;
    struct fetch *ready = NULL;
    monitor_lock(monitor);
    do {
        *running = false;
        for (struct fetch *fetch = read->fetches; fetch; fetch = fetch->next) {
            *running |= !fetch->absorbed;
            if (!fetch->absorbed && fetch->finished)
                ready = fetch;
        }
    } while (!ready && *running && monitor_wait_until(monitor, deadline_ns));
    monitor_unlock(monitor);
    return ready;
}

static bool is_satisfied(const struct read *read)
{
    for (size_t i = 0; i < read->runs.count; i++)
        if (shortfall(read, &read->runs.items[i], 0))
            return false;
    return true;
}

static void give_up_waiting(struct read *read)
{
    for (struct fetch *fetch = read->fetches; fetch; fetch = fetch->next) {
        if (!fetch->absorbed) {
            stop_awaiting(read, fetch);
            fetch->late = true;
        }
    }
}

static status gather(struct read *read)
{
    const struct env *env = read->reader->fetcher.env;
    int64_t round_start_ns = 0, deadline_ns = NO_DEADLINE;
    unsigned until_half = 0;
    for (bool running = true; running && !is_satisfied(read);) {
        unsigned started;
        TRY(ask(read, &started));
        if (started) {
            round_start_ns = env_now_ns(env);
            deadline_ns = round_start_ns + most_patience_ns;
            until_half = (started + 1) / 2;
        }
        struct fetch *fetch = await_fetch(read, deadline_ns, &running);
        if (!fetch) {
            give_up_waiting(read);
            deadline_ns = NO_DEADLINE;
            until_half = 0;
            continue;
        }
        TRY(absorb(read, fetch));
        if (until_half && --until_half == 0) {
            int64_t patience_ns = 4 * (env_now_ns(env) - round_start_ns);
            deadline_ns = MIN(deadline_ns, round_start_ns + MAX(patience_ns, least_patience_ns));
        }
    }
    return OK;
}

/* Containers may have moved since the filters were announced, and go on moving. */
static status gather_overflowed(struct read *read)
{
    const unsigned most_rounds = 3;
    struct filters *filters = read->reader->filters;
    TRY(filters_keep_fresh(filters));
    TRY(gather(read));
    for (unsigned round = 1; round < most_rounds && !is_satisfied(read); round++) {
        TRY(filters_refresh(filters, filters_now_ns(filters)));
        for (struct run *run = read->runs.items; run < read->runs.items + read->runs.count; run++) {
            memset(run->steps, 0, sizeof run->steps);
            memset(run->hosts, 0, sizeof run->hosts);
        }
        TRY(gather(read));
    }
    return OK;
}

static bool any_overflows(const struct read *read)
{
    for (size_t i = 0; i < read->runs.count; i++)
        if (read->runs.items[i].supernode->may_overflow)
            return true;
    return false;
}

struct holder_search {
    struct transport *transport;
    const Pb__Supernode *supernode;
    struct holdings found;
};

static status run_hunt(void *hunts, size_t index)
{
    struct holder_search *search = (struct holder_search *)hunts + index;
    return search->transport->admin->search(search->transport, supernode_prefix(search->supernode),
                                            &search->found);
}

/* Asks each disk that was found with a fragment that is still lacking. */
static status request_found(struct read *read, const struct holder_search *search)
{
    for (uint32_t i = 0; i < read->runs.count; i++) {
        const struct run *run = &read->runs.items[i];
        const struct wanted_copy *first = run->items[0].wanted;
        if (run->supernode != search->supernode || !shortfall(read, run, 0))
            continue;
        for (size_t h = 0; h < search->found.count; h++) {
            const struct holding *holding = &search->found.items[h];
            unsigned c = holding->component;
            if (c < read->width && !((run->whole | first->distrusted) & bit(c)) &&
                spans_cover(&holding->spans, first->copy.position))
                TRY(request(read, i, c, holding->disk));
        }
    }
    return OK;
}

static status gather_by_search(struct read *read)
{
    struct extent_fetcher *fetcher = &read->reader->fetcher;
    struct ARRAY_OF(struct holder_search) hunts = {0};
    status code = OK;
    for (size_t i = 0; code == OK && fetcher->transport->admin->search && i < read->runs.count;
         i++) {
        const struct run *run = &read->runs.items[i];
        if (shortfall(read, run, 0) &&
            (!hunts.count || hunts.items[hunts.count - 1].supernode != run->supernode))
            code = ARRAY_PUSH(&hunts,
                              ((struct holder_search){fetcher->transport, run->supernode, {0}}));
    }
    if (code == OK)
        code = pool_for_each(fetcher->pool, hunts.count, HUNTS_AT_ONCE, run_hunt, hunts.items);
    for (size_t i = 0; i < hunts.count; i++) {
        if (code == OK)
            code = request_found(read, &hunts.items[i]);
        holdings_free(&hunts.items[i].found);
    }
    free(hunts.items);
    return code == OK && hunts.count ? gather(read) : code;
}

static void decode_run(const struct read *read, const struct run *run, struct ec_plan *plan)
{
    for (size_t i = 0; i < run->count; i++) {
        struct wanted_copy *wanted = run->items[i].wanted;
        uint32_t sound = run->items[i].sound;
        wanted->decoded = count_bits(sound) >= read->width - wanted->copy.redundancy;
        uint8_t *fragments[MAX_WIDTH] = {0};
        for (unsigned c = 0; c < read->width; c++)
            if (sound & bit(c))
                fragments[c] = run->columns[c] + (wanted->copy.offset - run->offset);
        if (wanted->decoded)
            fragments_join(plan, &wanted->copy, read->width, sound, fragments, wanted->out);
    }
}

status reader_read(struct reader *reader, const struct map *map, struct wanted_copy *copies,
                   size_t count)
{
    struct read read = {reader, map_width(map), map_disk_count(map) == 1, .items = NULL};
    read.items = calloc(count + 1, sizeof *read.items);
    if (!read.items)
        return error_memory();
    for (size_t i = 0; i < count; i++) {
        ASSERT(copy_is_valid(&copies[i].copy, read.width));
        copies[i].decoded = false;
        copies[i].damaged = 0;
        read.items[i].wanted = &copies[i];
    }
    status code = form_runs(&read, map, count);
    if (code == OK)
        code = (any_overflows(&read) ? gather_overflowed : gather)(&read);
    if (code == OK)
        code = gather_by_search(&read);
    struct ec_plan plan = {0};
    for (size_t i = 0; code == OK && i < read.runs.count; i++)
        decode_run(&read, &read.runs.items[i], &plan);

    while (read.fetches) {
        struct fetch *fetch = read.fetches;
        read.fetches = fetch->next;
        fetch_drop(fetch);
    }
    free(read.runs.items);
    free(read.items);
    return code;
}
