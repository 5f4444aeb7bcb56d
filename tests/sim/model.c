#include "sim/model.h"

#include "sim/fake_network.h"
#include "sim/stage.h"

#include <stdlib.h>
#include <string.h>

static const char *const series[] = {"alpha", "beta"};

static struct item *add_item(struct model *model, bool is_stream)
{
    ASSERT(model->count < MODEL_MOST_ITEMS);
    struct item *item = &model->items[model->count];
    *item = (struct item){FATE_TRIED, is_stream, .dag = dag_at_random(model->count++)};
    stage_say("writing %s %u", is_stream ? "stream" : "DAG", item->dag.number);
    return item;
}

static void acknowledge(struct item *item, enum fate fate, enum event event)
{
    item->fate = fate;
    stage_count(event, 1);
    stage_say("item %u is %s", item->dag.number, fate == FATE_LIVE ? "live" : "forgotten");
}

status model_store_dag(struct model *model, sherd_store *store, int64_t longest_rest_ns)
{
    struct item *item = add_item(model, false);
    TRY(dag_store(store, &item->dag, longest_rest_ns, &model->cache, false));
    acknowledge(item, FATE_LIVE, EVENT_DAG);
    return OK;
}

/* Half of the time it is a forgotten one again, whose blocks are the likeliest to be gone. */
status model_store_dag_reusing(struct model *model, sherd_store *store)
{
    const struct item *old = one_in(2) ? model_pick(model, FATE_FORGOTTEN) : NULL;
    struct item *item = add_item(model, false);
    if (old) {
        memcpy(item->dag.tops, old->dag.tops, sizeof item->dag.tops);
        item->dag.top_count = old->dag.top_count;
    }
    status code = dag_store(store, &item->dag, 0, &model->cache, true);
    stage_count(EVENT_STALE_POINTER, code == ERR_MISSING);
    if (code == OK)
        acknowledge(item, FATE_LIVE, EVENT_DAG);
    return code == ERR_MISSING ? OK : code;
}

status model_store_stream(struct model *model, sherd_store *store)
{
    struct item *item = add_item(model, true);
    unsigned number = item->dag.number;
    TRY(stream_store(store, series[number % COUNT_OF(series)], number, &item->snapshot));
    acknowledge(item, FATE_LIVE, EVENT_STREAM);
    return OK;
}

status model_store_volume(struct model *model, sherd_store *store, unsigned commits)
{
    return volume_store(store, model->volume_tried + commits, &model->volume_tried,
                        &model->volume_acknowledged);
}

status model_forget(struct item *item, sherd_store *store)
{
    item->fate = FATE_DOOMED;
    stage_say("forgetting item %u", item->dag.number);
    TRY(item->is_stream ? snapshot_forget(store, &item->snapshot) : dag_forget(store, &item->dag));
    acknowledge(item, FATE_FORGOTTEN, EVENT_FORGET);
    return OK;
}

struct item *model_pick(struct model *model, enum fate fate)
{
    unsigned first = model->count ? pick(model->count) : 0;
    for (unsigned i = 0; i < model->count; i++)
        if (model->items[(first + i) % model->count].fate == fate)
            return &model->items[(first + i) % model->count];
    return NULL;
}

static status read_item(const struct item *item, sherd_store *store)
{
    struct snapshot snapshot;
    unsigned version;
    if (!item->is_stream)
        return dag_read(store, &item->dag);
    TRY(snapshot_resolve(store, item->snapshot.label, &snapshot));
    status code = file_read(store, &snapshot, NULL, &version);
    if (code == OK && version != item->dag.number)
        violation("%s came back as another stream", snapshot.label);
    return code == ERR_MISSING ? ERR_CORRUPT : code;
}

status model_read(const struct item *item, sherd_store *store)
{
    enum fate before = item->fate;
    status code = read_item(item, store);
    stage_count(EVENT_RESTORE, code == OK);
    if (before == FATE_FORGOTTEN && code == OK)
        violation("item %u was forgotten, and is back", item->dag.number);
    if (item->fate == FATE_LIVE && code == ERR_MISSING)
        violation("item %u is live, and is said not to exist: %s", item->dag.number,
                  error_message());
    return item->fate == FATE_LIVE || code == ERR_UNAVAILABLE ? code : OK;
}

static status check_item(struct item *item, sherd_store *store)
{
    status code = read_item(item, store);
    if (code == OK && item->fate == FATE_FORGOTTEN)
        return error_new(ERR_EXISTS, "item %u was forgotten, and is back", item->dag.number);
    if (code != OK && (code != ERR_MISSING || item->fate == FATE_LIVE))
        return error_wrap(code, "item %u, of fate %d", item->dag.number, item->fate);
    stage_count(EVENT_RESTORE, code == OK);
    /* A request to forget it may yet arrive. */
    if (code == OK && item->fate == FATE_DOOMED && wire_has_stragglers())
        return OK;
    if (code == OK)
        item->fate = FATE_LIVE;
    else if (item->fate == FATE_DOOMED)
        item->fate = FATE_FORGOTTEN;
    return OK;
}

static bool is_known(const struct model *model, const struct snapshot *snapshot)
{
    for (unsigned i = 0; i < model->count; i++)
        if (strcmp(model->items[i].snapshot.label, snapshot->label) == 0)
            return true;
    return false;
}

/* A backup that failed may have left a snapshot, whose name its client never learnt. */
static status adopt_unknown(struct model *model, sherd_store *store, const char *name)
{
    struct snapshot_list list = {0};
    status code = snapshot_list(store, name, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        unsigned version;
        if (is_known(model, &list.items[i]))
            continue;
        if ((code = file_read(store, &list.items[i], NULL, &version)) != OK)
            error_prefix("the unacknowledged %s", list.items[i].label);
        else if (version < model->count && model->items[version].fate == FATE_TRIED)
            model->items[version].snapshot = list.items[i];
    }
    free(list.items);
    return code;
}

status model_check_streams(struct model *model, sherd_store *store)
{
    for (size_t i = 0; i < COUNT_OF(series); i++)
        TRY(adopt_unknown(model, store, series[i]));
    for (unsigned i = 0; i < model->count; i++)
        if (*model->items[i].snapshot.label)
            TRY(check_item(&model->items[i], store));
    return OK;
}

status model_check(struct model *model, sherd_store *store)
{
    for (unsigned i = 0; i < model->count; i++)
        if (!model->items[i].is_stream)
            TRY(check_item(&model->items[i], store));
    TRY(model_check_streams(model, store));
    unsigned version;
    status code = volume_read(store, &version);
    if (code != OK)
        return error_wrap(code, "the volume");
    if (version < model->volume_acknowledged || version > model->volume_tried)
        return error_new(ERR_CORRUPT, "the volume has version %u, and %u was committed", version,
                         model->volume_acknowledged);
    model->volume_acknowledged = version;
    return OK;
}
