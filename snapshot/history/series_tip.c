#include "snapshot/history/series_tip.h"

#include "chunker/chunker.h"
#include "snapshot/format/path.h"
#include "snapshot/history/order.h"

#include <stdlib.h>

enum {
    FIND_TRIES = 10,
    /* How far back a backup is still read to see if it is a rival. Commits always are. */
    RECENT_SNAPSHOTS = 16,
    HALF_ID_BYTES = SNAPSHOT_ID_DIGITS / 4
};

void commit_set_order(const sherd_store *store, struct snapshot *snapshot, uint64_t order)
{
    struct chunker chunker;
    chunker_init(&chunker, sherd_store_cut_seed(store));
    uint64_t anywhere = chunker_hash(&chunker, order, text_slice(snapshot->name));
    uint64_t here = chunker_hash(&chunker, anywhere,
                                 (struct slice){sherd_store_id(store), SHERD_STORE_ID_BYTES});
    uint8_t id[2 * HALF_ID_BYTES];
    store_u32(id, (uint32_t)here);
    store_u32(id + HALF_ID_BYTES, (uint32_t)anywhere);
    snapshot->order = snapshot->rank = order;
    snapshot->is_elsewhere = snapshot->has_placeholder = false;
    snapshot->data_root_number = 0;
    root_set_id(snapshot, id);
}

enum maker snapshot_maker(const sherd_store *store, const struct snapshot *snapshot)
{
    struct snapshot commit = *snapshot;
    commit_set_order(store, &commit, snapshot->order);
    if (strcmp(commit.id + 2 * HALF_ID_BYTES, snapshot->id + 2 * HALF_ID_BYTES) != 0)
        return MAKER_BACKUP;
    return strcmp(commit.id, snapshot->id) == 0 ? MAKER_COMMIT_HERE : MAKER_COMMIT_ELSEWHERE;
}

status snapshot_check_is_here(const struct snapshot *snapshot)
{
    if (!snapshot->is_elsewhere)
        return OK;
    return error_new(ERR_REFUSED,
                     "the data of %s is at another site; bring it with 'sherd sync --fetch %s'",
                     snapshot->label, snapshot->label);
}

static bool is_own(const sherd_store *store, const char *name, const struct ancestry *ancestry)
{
    return ancestry_line(ancestry) == line_of(store, name, ancestry->birth);
}

status snapshot_is_foreign(sherd_store *store, const struct snapshot *snapshot, bool *is_foreign)
{
    enum maker maker = snapshot_maker(store, snapshot);
    *is_foreign = maker == MAKER_COMMIT_ELSEWHERE;
    if (maker != MAKER_BACKUP)
        return OK;
    struct snapshot read = *snapshot;
    struct ancestry ancestry = {0};
    status code = root_read_ancestry(store, &read, &ancestry);
    *is_foreign = code == OK ? !is_own(store, snapshot->name, &ancestry) : code == ERR_MISSING;
    ancestry_free(&ancestry);
    return root_is_unreadable(code) ? OK : code;
}

/* A backup whose only ancestors are other backups. Sites that make these under one name do not
 * diverge. */
static bool is_plain(const sherd_store *store, const struct snapshot *snapshot,
                     const struct ancestry *ancestry)
{
    return ancestry->birth == 0 && ancestry->self.versions.count == 1 &&
           snapshot_maker(store, snapshot) == MAKER_BACKUP;
}

void series_tip_free(struct series_tip *tip)
{
    ancestry_free(&tip->ancestry);
    *tip = (struct series_tip){0};
}

/* Takes each older snapshot in turn, the newest first. It may swap the ancestry for the tip's. */
static void weigh(const sherd_store *store, struct series_tip *tip, const struct snapshot *older,
                  struct ancestry *ancestry)
{
    const struct version_vector *versions = &ancestry->self.versions;
    bool is_lacked =
        !version_vector_includes(&tip->ancestry.self.versions, versions) &&
        !(is_plain(store, older, ancestry) && is_plain(store, &tip->snapshot, &tip->ancestry));
    if (!is_own(store, older->name, ancestry)) {
        if (is_lacked && !tip->rival.id[0])
            tip->rival = *older;
        return;
    }
    if (tip->fence.id[0])
        return;
    tip->fence = *older;
    if (!is_lacked)
        return;
    if (!version_vector_includes(versions, &tip->ancestry.self.versions))
        tip->rival = tip->snapshot;
    struct ancestry newest = tip->ancestry;
    tip->snapshot = *older;
    tip->ancestry = *ancestry;
    *ancestry = newest;
}

struct tip_search {
    sherd_store *store;
    struct series_tip *tip;
    struct snapshot_list older; /* those being read, the newest first */
};

static status weigh_fetched(void *context, size_t index, struct fetched_root *root)
{
    const struct tip_search *search = context;
    struct snapshot *older = &search->older.items[index];
    struct ancestry ancestry = {0};
    status code =
        root_decode(search->store, root, older, (struct root_outputs){.ancestry = &ancestry});
    if (code == OK)
        weigh(search->store, search->tip, older, &ancestry);
    ancestry_free(&ancestry);
    /* To pass over our last commit would be to undo it. */
    bool is_needed =
        snapshot_maker(search->store, older) == MAKER_COMMIT_HERE && !search->tip->fence.id[0];
    if (code == OK || (!is_needed && root_is_unreadable(code)))
        return OK;
    return error_new(code, "cannot read the snapshot %s: its root is %s", older->label,
                     code == ERR_MISSING ? "gone"
                     : code == ERR_NEWER ? "of a newer Sherd"
                                         : "lost");
}

static bool is_worth_reading(const sherd_store *store, const struct snapshot_list *list,
                             size_t index, const struct series_tip *tip)
{
    enum maker maker = snapshot_maker(store, &list->items[index]);
    return !tip->fence.id[0] || maker == MAKER_COMMIT_ELSEWHERE ||
           (maker == MAKER_BACKUP && list->count - index <= RECENT_SNAPSHOTS);
}

/* A snapshot that a fence among the same batch has made needless is passed over. */
struct tip_batch {
    struct tip_search search;
    const struct snapshot_list *list;
    struct ARRAY_OF(size_t) indexes;
};

static status weigh_if_needed(void *context, size_t index, struct fetched_root *root)
{
    struct tip_batch *batch = context;
    return is_worth_reading(batch->search.store, batch->list, batch->indexes.items[index],
                            batch->search.tip)
               ? weigh_fetched(&batch->search, index, root)
               : OK;
}

static status look_back(sherd_store *store, struct snapshot_list *list, struct series_tip *tip)
{
    struct tip_batch batch = {{store, .tip = tip}, .list = list};
    struct snapshot_list *older = &batch.search.older;
    status code = OK;
    for (size_t left = list->count - 1, most = RECENT_SNAPSHOTS; code == OK && left; most *= 8) {
        older->count = batch.indexes.count = 0;
        while (code == OK && left && older->count < most)
            if (is_worth_reading(store, list, --left, tip) &&
                (code = ARRAY_PUSH(older, list->items[left])) == OK)
                code = ARRAY_PUSH(&batch.indexes, left);
        if (code == OK)
            code = roots_fetch(store, older->items, older->count, weigh_if_needed, &batch);
    }
    free(older->items);
    free(batch.indexes.items);
    return code;
}

static status choose(sherd_store *store, struct snapshot_list *list, bool is_backup,
                     struct series_tip *tip)
{
    tip->snapshot = list->items[list->count - 1];
    tip->newest_order = tip->snapshot.order;
    TRY(root_read_ancestry(store, &tip->snapshot, &tip->ancestry));
    if (is_own(store, tip->snapshot.name, &tip->ancestry))
        tip->fence = tip->snapshot;
    if (!is_backup || !(tip->fence.id[0] || is_plain(store, &tip->snapshot, &tip->ancestry)))
        TRY(look_back(store, list, tip));
    if (!tip->fence.id[0])
        tip->fence = tip->snapshot;
    if (tip->snapshot.rank == tip->snapshot.order)
        return OK;
    /* It is an import of format 1, whose key comes last whatever its date. */
    TRY(order_find_newest(store, list, &tip->snapshot));
    ancestry_free(&tip->ancestry);
    return root_read_ancestry(store, &tip->snapshot, &tip->ancestry);
}

static status find(sherd_store *store, const char *name, bool is_backup, struct series_tip *tip)
{
    /* A mount may replace its commit between the listing and the reading. */
    status code = ERR_MISSING;
    for (int tries = 0; code == ERR_MISSING && tries < FIND_TRIES; tries++) {
        struct snapshot_list list = {0};
        series_tip_free(tip);
        code = root_list(store, name, &list);
        if (code == OK && list.count)
            code = choose(store, &list, is_backup, tip);
        free(list.items);
    }
    return code;
}

status series_tip_find(sherd_store *store, const char *name, struct series_tip *tip)
{
    return find(store, name, false, tip);
}

status series_tip_follow(sherd_store *store, const struct series_tip *tip,
                         const struct ancestry *theirs, const struct version *common,
                         struct ancestry *out)
{
    uint64_t birth = tip->ancestry.birth;
    *out = ancestry_first(birth, line_of(store, tip->snapshot.name, birth));
    TRY(ancestry_inherit(out, (struct parents){&tip->ancestry, theirs, common}));
    if (tip->snapshot.is_elsewhere)
        ancestry_drop_ancestors(out);
    return ancestry_drop_lost(out, store);
}

status series_tip_follow_in_backup(sherd_store *store, const char *name, bool is_newest,
                                   struct ancestry *out)
{
    struct series_tip tip = {0};
    status code = find(store, name, true, &tip);
    if (code == OK && !is_newest) {
        *out = ancestry_first(tip.ancestry.birth, line_of(store, name, tip.ancestry.birth));
    } else if (code == OK && tip.snapshot.id[0] && !is_plain(store, &tip.snapshot, &tip.ancestry)) {
        code = series_tip_follow(store, &tip, NULL, NULL, out);
    } else if (code == OK || code == ERR_REFUSED || root_is_unreadable(code)) {
        *out = ancestry_first(0, line_of(store, name, 0));
        code = OK;
    }
    series_tip_free(&tip);
    return code;
}
