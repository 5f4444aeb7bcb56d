#include "sites/site_log.h"

#include "client/admin.h"
#include "snapshot/history/library_roots.h"
#include "snapshot/history/snapshot_roots.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* A summary, which repeats all of a log's facts, is written after this many segments at the
     * earliest, and not before there is a segment for every four of those facts. */
    SEGMENTS_TO_A_SUMMARY = 64,
    SEGMENTS_AT_ONCE = 128,
    MAX_SEGMENT_BYTES = 3 << 20
};

static const Pb__SiteFact no_fact = PB__SITE_FACT__INIT;

void site_log_free(struct site_log *logs)
{
    for (size_t i = 0; i < logs->segments.count; i++)
        message_free(logs->segments.items[i]);
    free(logs->segments.items);
    free(logs->origins.items);
    free(logs->facts.items);
    *logs = (struct site_log){0};
}

static bool is_plain_key(struct slice key)
{
    struct snapshot snapshot;
    return snapshot_of_key(key, &snapshot) && root_key_plain(&snapshot).size == key.size &&
           snapshot_check_name(snapshot.name) == OK;
}

/* Reads one log from its newest segment back to its last summary. */
struct log_reader {
    struct site_log *logs;
    uint32_t origin;
    uint64_t number; /* of the next segment; 0 when all have been read */
};

static status take_segment(struct log_reader *reader, struct slice data)
{
    struct site_log *logs = reader->logs;
    struct origin *origin = &logs->origins.items[reader->origin];
    Pb__SiteSegment *segment;
    TRY(ARRAY_RESERVE(&logs->segments, 1));
    TRY(site_record_decode(data, &pb__site_segment__descriptor, &segment));
    logs->segments.items[logs->segments.count++] = segment;
    origin->newest = origin->newest ? origin->newest : segment;
    origin->segments++;
    for (size_t i = 0; i < segment->n_facts; i++) {
        struct slice key = slice_of_field(segment->facts[i]->key);
        if (is_plain_key(key) || is_library_key(key))
            TRY(ARRAY_PUSH(&logs->facts, ((struct logged_fact){segment->facts[i], reader->origin,
                                                               reader->number})));
    }
    reader->number = segment->is_summary ? 0 : reader->number - 1;
    return OK;
}

static sherd_status take_root(void *context, size_t index, const sherd_root *root)
{
    (void)index;
    struct log_reader *reader = context;
    if (reader->number == 0)
        return OK;
    return root->status == OK ? take_segment(reader, (struct slice){root->data, root->size})
                              : error_new(root->status, "a segment is missing or lost");
}

static status read_older_segments(struct log_reader *reader, struct numbered_series series)
{
    struct numbered_key bytes[SEGMENTS_AT_ONCE];
    sherd_key keys[SEGMENTS_AT_ONCE];
    size_t count = MIN(reader->number, SEGMENTS_AT_ONCE);
    for (size_t i = 0; i < count; i++) {
        bytes[i] = numbered_key(series.name, reader->number - i);
        keys[i] = (sherd_key){bytes[i].bytes, bytes[i].size};
    }
    return sherd_roots_read(series.store, keys, count, SHERD_ROOT_DATA, take_root, reader);
}

/* A fault in another site's log hides what lies before it, and stops nothing. */
static status read_log(struct site_log *logs, uint32_t index, enum site_log_scope scope,
                       sherd_batch *batch)
{
    struct origin *origin = &logs->origins.items[index];
    struct numbered_series series = site_records(logs->store, &origin->id);
    struct log_reader reader = {logs, index, origin->number};
    if (reader.number == 0)
        return OK;
    status code = numbered_read(series, reader.number, batch);
    if (code == OK) {
        struct slice data;
        data.data = sherd_batch_data(batch, 0, &data.size);
        origin->address = *sherd_batch_address(batch, 0);
        code = take_segment(&reader, data);
    }
    while (code == OK && reader.number && scope != SITE_LOG_NEWEST)
        code = read_older_segments(&reader, series);
    if (code == OK || (index && (code == ERR_MISSING || code == ERR_CORRUPT)))
        return OK;
    return error_wrap(code, "cannot read a site's log");
}

static int compare_keys(const struct logged_fact *logged, struct slice key)
{
    return slice_compare(slice_of_field(logged->fact->key), key);
}

static int by_key_and_newest_first(const void *left, const void *right)
{
    const struct logged_fact *a = left, *b = right;
    int order = compare_keys(a, slice_of_field(b->fact->key));
    return order                    ? order
           : a->origin != b->origin ? ORDER(a->origin, b->origin)
                                    : ORDER(b->number, a->number);
}

static void keep_the_newest(struct site_log *logs)
{
    struct logged_fact *facts = logs->facts.items;
    size_t kept = 0;
    array_sort(facts, logs->facts.count, sizeof *facts, by_key_and_newest_first);
    for (size_t i = 0; i < logs->facts.count; i++)
        if (!kept || facts[kept - 1].origin != facts[i].origin ||
            compare_keys(&facts[kept - 1], slice_of_field(facts[i].fact->key)) != 0)
            facts[kept++] = facts[i];
    logs->facts.count = kept;
}

static status list_origins(struct site_log *logs, enum site_log_scope scope)
{
    struct origin own = {.id = site_id_of(logs->store)};
    struct log_ends ends = {0};
    TRY(numbered_newest(site_records(logs->store, &own.id), &own.number));
    TRY(ARRAY_PUSH(&logs->origins, own));
    status code = scope == SITE_LOG_OWN ? OK : site_records_list_logs(logs->store, &ends);
    for (size_t i = 0; code == OK && i < ends.count; i++)
        if (!site_id_equal(&ends.items[i].origin, &own.id))
            code = ARRAY_PUSH(&logs->origins, ((struct origin){.id = ends.items[i].origin,
                                                               .number = ends.items[i].number}));
    free(ends.items);
    return code;
}

status site_log_read(struct site_log *logs, sherd_store *store, enum site_log_scope scope)
{
    site_log_free(logs);
    logs->store = store;
    TRY(list_origins(logs, scope));
    sherd_batch *batch = sherd_batch_new();
    status code = OK;
    for (uint32_t i = 0; code == OK && i < logs->origins.count; i++)
        code = read_log(logs, i, scope, batch);
    sherd_batch_free(batch);
    keep_the_newest(logs);
    return code;
}

static struct snapshot_state snapshot_state_from(const struct site_log *logs, size_t position,
                                                 struct slice key)
{
    struct snapshot_state known = {.key = key};
    for (; position < logs->facts.count && compare_keys(&logs->facts.items[position], key) == 0;
         position++) {
        const struct logged_fact *logged = &logs->facts.items[position];
        const Pb__SiteFact *fact = logged->fact;
        known.first = known.first ? known.first : logged;
        known.end = logged + 1;
        if (!known.image.size)
            known.image = slice_of_field(fact->image);
        known.is_deleted |= fact->standing == PB__STANDING__STANDING_DELETED;
        if (fact->standing == PB__STANDING__STANDING_DELETED)
            known.deleted_seconds = MAX(known.deleted_seconds, fact->heard_seconds);
        known.is_held |= logged->origin && fact->standing == PB__STANDING__STANDING_HERE;
        known.locked_until = MAX(known.locked_until, fact->locked_until);
    }
    return known;
}

struct snapshot_state site_log_find(const struct site_log *logs, struct slice key)
{
    size_t low = 0;
    for (size_t high = logs->facts.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_keys(&logs->facts.items[middle], key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return snapshot_state_from(logs, low, key);
}

bool site_log_next(const struct site_log *logs, size_t *position, struct snapshot_state *out)
{
    while (*position < logs->facts.count &&
           is_library_key(slice_of_field(logs->facts.items[*position].fact->key)))
        ++*position;
    if (*position == logs->facts.count)
        return false;
    *out = snapshot_state_from(logs, *position,
                               slice_of_field(logs->facts.items[*position].fact->key));
    *position += (size_t)(out->end - out->first);
    return true;
}

const Pb__SiteFact *snapshot_state_fact(const struct snapshot_state *known, size_t origin)
{
    for (const struct logged_fact *each = known->first; each != known->end; each++)
        if (each->origin == origin)
            return each->fact;
    return &no_fact;
}

size_t site_log_origin(const struct site_log *logs, const struct site_id *id)
{
    for (size_t i = 0; i < logs->origins.count; i++)
        if (site_id_equal(&logs->origins.items[i].id, id))
            return i;
    return SIZE_MAX;
}

int64_t site_log_freshness(const struct site_log *logs, size_t origin)
{
    const Pb__SiteSegment *newest =
        origin < logs->origins.count ? logs->origins.items[origin].newest : NULL;
    return newest ? newest->time_seconds : 0;
}

static const char *name_given_by_others(const struct site_log *logs, const struct site_id *id)
{
    for (size_t i = 0; i < logs->origins.count; i++) {
        const Pb__SiteSegment *segment = logs->origins.items[i].newest;
        for (size_t l = 0; segment && l < segment->n_links; l++) {
            struct site_id other = site_id_from(segment->links[l]->id);
            if (site_id_equal(&other, id) && site_check_name(segment->links[l]->name) == OK)
                return segment->links[l]->name;
        }
    }
    return NULL;
}

struct site_name site_log_name(const struct site_log *logs, const Pb__SiteConfig *config,
                               const struct site_id *id)
{
    struct site_name name;
    const Pb__Site *site = config_find_id(config, id);
    const char *given = site ? site->link->name : name_given_by_others(logs, id);
    if (site_id_equal(id, &logs->origins.items[0].id))
        given = "here";
    if (given && (site || !config_find(config, given)))
        (void)snprintf(name.text, sizeof name.text, "%s", given);
    else
        hex_format(name.text, id->bytes, 4);
    return name;
}

/* ---- Appending ---- */

struct fact_list ARRAY_OF(Pb__SiteFact *);

/* Lists the new facts, merged with the site's older ones if it is for a summary. */
static status list_facts(const struct site_log *logs, const struct facts *facts, bool is_summary,
                         struct fact_list *out)
{
    size_t next = 0;
    out->count = 0;
    for (size_t i = 0; is_summary && i < logs->facts.count; i++) {
        const struct logged_fact *old = &logs->facts.items[i];
        int order = -1;
        while (old->origin == 0 && order && next < facts->count &&
               (order = compare_keys(old, slice_of_field(facts->items[next].key))) >= 0)
            TRY(ARRAY_PUSH(out, &facts->items[next++]));
        if (old->origin == 0 && order)
            TRY(ARRAY_PUSH(out, (Pb__SiteFact *)old->fact));
    }
    while (next < facts->count)
        TRY(ARRAY_PUSH(out, &facts->items[next++]));
    return OK;
}

/* Takes as many of the facts from `first` on as fit. */
static void fill(Pb__SiteSegment *segment, const struct fact_list *list, size_t first)
{
    size_t bytes = 0;
    segment->facts = list->count ? list->items + first : NULL;
    for (segment->n_facts = 0; first + segment->n_facts < list->count && bytes < MAX_SEGMENT_BYTES;)
        bytes += 4 + pb__site_fact__get_packed_size(list->items[first + segment->n_facts++]);
}

/* A summary that is too long for one segment goes on in the next ones. */
static status write_segments(const struct site_log *logs, Pb__SiteSegment *segment,
                             const struct fact_list *list, uint64_t number)
{
    const struct origin *own = &logs->origins.items[0];
    struct numbered_series series = site_records(logs->store, &own->id);
    sherd_address previous = own->address;
    sherd_batch *batch = sherd_batch_new();
    SCOPED_BUFFER bytes = {0};
    status code = OK;
    for (size_t first = 0; code == OK; number++) {
        segment->previous =
            field_borrow((struct slice){previous.bytes, sherd_address_size(&previous)});
        fill(segment, list, first);
        buffer_clear(&bytes);
        if ((code = message_pack(&segment->base, &bytes)) == OK)
            code = numbered_write(series, number, buffer_slice(&bytes), segment->is_summary);
        if (code != OK || (first += segment->n_facts) == list->count)
            break;
        segment->is_summary = false;
        if ((code = numbered_read(series, number, batch)) == OK)
            previous = *sherd_batch_address(batch, 0);
    }
    segment->previous = (ProtobufCBinaryData){0};
    sherd_batch_free(batch);
    return code;
}

static status choose_facts(const struct site_log *logs, const struct facts *facts,
                           bool must_summarise, Pb__SiteSegment *segment, struct fact_list *list)
{
    size_t segments = logs->origins.items[0].segments;
    TRY(list_facts(logs, facts, true, list));
    fill(segment, list, 0);
    segment->is_summary =
        must_summarise || (segments >= MAX(SEGMENTS_TO_A_SUMMARY, list->count / 4) &&
                           segment->n_facts == list->count);
    return segment->is_summary ? OK : list_facts(logs, facts, false, list);
}

status site_log_append(const struct site_log *logs, const Pb__SiteConfig *config,
                       const struct facts *facts, uint64_t past)
{
    Pb__SiteLink *links[MAX_SITES];
    Pb__SiteSegment segment = PB__SITE_SEGMENT__INIT;
    segment.format = SITES_FORMAT;
    segment.time_seconds = env_wall_ns(transfer_env(logs->store)) / SECOND_NS;
    segment.relays = admin_is_cluster(logs->store);
    for (size_t i = 0; i < config->n_sites; i++)
        links[segment.n_links++] = config->sites[i]->link;
    segment.links = links;
    struct fact_list list = {0};
    status code = choose_facts(logs, facts, past != 0, &segment, &list);
    if (code == OK)
        code = write_segments(logs, &segment, &list, MAX(logs->origins.items[0].number, past) + 1);
    free(list.items);
    return code;
}
