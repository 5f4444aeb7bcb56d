#include "snapshot/history/root_batch.h"

#include <stdlib.h>

/* Search keys, each with the index of its snapshot. Starts zeroed. */
struct key_batch {
    struct ARRAY_OF(struct root_key) bytes;
    struct ARRAY_OF(size_t) owners;
    struct ARRAY_OF(sherd_key) keys; /* filled by key_batch_finish */
};

static status key_batch_add(struct key_batch *batch, struct root_key key, size_t owner)
{
    TRY(ARRAY_PUSH(&batch->bytes, key));
    return ARRAY_PUSH(&batch->owners, owner);
}

static status key_batch_finish(struct key_batch *batch)
{
    for (size_t i = 0; i < batch->bytes.count; i++)
        TRY(ARRAY_PUSH(&batch->keys,
                       ((sherd_key){batch->bytes.items[i].bytes, batch->bytes.items[i].size})));
    return OK;
}

static void key_batch_free(struct key_batch *batch)
{
    free(batch->bytes.items);
    free(batch->owners.items);
    free(batch->keys.items);
}

static status key_batch_read(struct key_batch *batch, sherd_store *store, unsigned parts,
                             sherd_root_fn visit, void *context)
{
    TRY(key_batch_finish(batch));
    return sherd_roots_read(store, batch->keys.items, batch->keys.count, parts, visit, context);
}

/* ---- Reading ---- */

struct root_fetching {
    sherd_store *store;
    const struct snapshot *snapshots;
    fetched_root_visit visit;
    void *context;
    struct fetched_root root;
};

status block_copy_of_root(struct block_copy *out, const sherd_root *root)
{
    out->pointers.count = 0;
    for (size_t i = 0; i < root->pointer_count; i++)
        TRY(ARRAY_PUSH(&out->pointers, root->pointers[i]));
    TRY(buffer_set(&out->receipt, (struct slice){root->receipt, root->receipt_size}));
    return buffer_set(&out->data, (struct slice){root->data, root->size});
}

static sherd_status take_root(void *context, size_t index, const sherd_root *read)
{
    struct root_fetching *fetching = context;
    const struct snapshot *snapshot = &fetching->snapshots[index];
    struct fetched_root *root = &fetching->root;
    root->code = (status)read->status;
    root->is_header_only = read->is_header_only;
    TRY(block_copy_of_root(&root->block, read));
    if (root->code == OK && snapshot->is_elsewhere && !root->is_header_only)
        root->code = placeholder_open(&root->block);
    if (root->code == ERR_MEMORY)
        return root->code;
    /* It may have been evicted since it was listed. */
    if (!snapshot->is_elsewhere &&
        (root->code == ERR_MISSING || (root->code == ERR_CORRUPT && snapshot->has_placeholder))) {
        struct snapshot placeholder = *snapshot;
        placeholder.is_elsewhere = true;
        if (root_fetch(fetching->store, &placeholder, &root->block) == OK)
            root->code = OK;
    }
    return fetching->visit(fetching->context, index, root);
}

status roots_fetch(sherd_store *store, const struct snapshot *snapshots, size_t count,
                   fetched_root_visit visit, void *context)
{
    struct root_fetching fetching = {store, snapshots, visit, .context = context};
    struct key_batch batch = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = key_batch_add(&batch, root_key_of(&snapshots[i]), i);
    if (code == OK)
        code = key_batch_read(&batch, store, SHERD_ROOT_DATA, take_root, &fetching);
    block_copy_free(&fetching.root.block);
    key_batch_free(&batch);
    return code;
}

/* The order of their keys. */
static int by_identity(const void *left, const void *right)
{
    const struct snapshot *a = left, *b = right;
    int by_name = strcmp(a->name, b->name);
    return by_name                ? by_name
           : a->order != b->order ? ORDER(a->order, b->order)
                                  : strcmp(a->id, b->id);
}

static const struct snapshot *find_sorted(const struct snapshot_list *list,
                                          const struct snapshot *wanted)
{
    return list->items ? bsearch(wanted, list->items, list->count, sizeof *wanted, by_identity)
                       : NULL;
}

status roots_look_again(sherd_store *store, struct snapshot *snapshots, size_t count)
{
    if (!snapshots || count == 0)
        return OK;
    struct snapshot_list listed = {0};
    const char *series = snapshots[0].name;
    for (size_t i = 1; series && i < count; i++)
        series = strcmp(series, snapshots[i].name) == 0 ? series : NULL;
    status code = root_list(store, series, &listed);
    for (size_t i = 0; code == OK && i < count; i++) {
        const struct snapshot *found = find_sorted(&listed, &snapshots[i]);
        snapshots[i].state = found ? OK : ERR_MISSING;
        if (found) {
            snapshots[i].data_root_number = found->data_root_number;
            snapshots[i].is_elsewhere = found->is_elsewhere;
            snapshots[i].has_placeholder = found->has_placeholder;
        }
    }
    free(listed.items);
    return code;
}

/* ---- Locks and losses ---- */

struct root_survey {
    struct snapshot_list *list;
    struct key_batch batch;
    bool if_unsure;
};

static sherd_status take_lock(void *context, size_t index, const sherd_root *root)
{
    const struct root_survey *survey = context;
    struct snapshot *snapshot = &survey->list->items[survey->batch.owners.items[index]];
    snapshot->retained_until = MAX(snapshot->retained_until, root->retained_until);
    return OK;
}

status snapshots_find_locks(sherd_store *store, struct snapshot_list *list)
{
    struct root_survey survey = {.list = list};
    status code = OK;
    for (size_t i = 0; code == OK && i < list->count; i++) {
        struct snapshot *snapshot = &list->items[i];
        snapshot->retained_until = 0;
        code = key_batch_add(&survey.batch, root_key_of(snapshot), i);
        if (code == OK && snapshot->has_placeholder && !snapshot->is_elsewhere)
            code = key_batch_add(&survey.batch, root_key_of_placeholder(snapshot), i);
    }
    if (code == OK)
        code = key_batch_read(&survey.batch, store, SHERD_ROOT_LOCK, take_lock, &survey);
    key_batch_free(&survey.batch);
    return code;
}

static sherd_status take_check(void *context, size_t index, const sherd_root *root)
{
    const struct root_survey *survey = context;
    survey->list->items[survey->batch.owners.items[index]].has_lost_data =
        root->check == SHERD_RETRY ? survey->if_unsure : root->check == SHERD_CORRUPT;
    return OK;
}

status snapshots_check(sherd_store *store, struct snapshot_list *list, bool if_unsure)
{
    struct root_survey survey = {list, .if_unsure = if_unsure};
    status code = OK;
    for (size_t i = 0; code == OK && i < list->count; i++)
        if (!list->items[i].is_elsewhere)
            code = key_batch_add(&survey.batch, root_key_of(&list->items[i]), i);
    if (code == OK)
        code = key_batch_read(&survey.batch, store, SHERD_ROOT_CHECK, take_check, &survey);
    key_batch_free(&survey.batch);
    return code;
}

/* ---- Deleting ---- */

static status key_batch_delete(struct key_batch *batch, sherd_store *store, status *results)
{
    TRY(key_batch_finish(batch));
    sherd_status *own = calloc(batch->keys.count + 1, sizeof *own);
    if (!own)
        return error_memory();
    status code = sherd_roots_delete(store, batch->keys.items, batch->keys.count, own);
    for (size_t i = 0; results && i < batch->keys.count; i++)
        results[batch->owners.items[i]] = OK;
    for (size_t i = 0; results && i < batch->keys.count; i++)
        if (own[i] != OK)
            results[batch->owners.items[i]] = own[i];
    free(own);
    return code;
}

struct data_root_search {
    const struct snapshot_list *list;
    struct key_batch batch;
};

static sherd_status take_data_root(void *context, const void *key, size_t key_size)
{
    struct data_root_search *search = context;
    struct snapshot found;
    if (!snapshot_of_key((struct slice){key, key_size}, &found) || found.is_elsewhere)
        return OK;
    const struct snapshot *owner = find_sorted(search->list, &found);
    return owner && found.data_root_number <= owner->data_root_number
               ? key_batch_add(&search->batch, root_key_of(&found),
                               (size_t)(owner - search->list->items))
               : OK;
}

status snapshots_delete_data(sherd_store *store, const struct snapshot_list *list, status *results)
{
    struct data_root_search search = {.list = list};
    status code = list->count ? sherd_root_list(store, "", 0, take_data_root, &search) : OK;
    for (size_t i = 0; results && i < list->count; i++)
        results[i] = code;
    for (size_t i = 0; results && i < search.batch.owners.count; i++)
        results[search.batch.owners.items[i]] = ERR_CANCELLED;
    if (code == OK)
        code = key_batch_delete(&search.batch, store, results);
    key_batch_free(&search.batch);
    return code;
}

/* Deletes every data root of the snapshots whose placeholders have just been deleted. */
static status delete_leftovers(sherd_store *store, const struct snapshot_list *list,
                               const status *results)
{
    struct snapshot_list ended = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < list->count; i++) {
        struct snapshot snapshot = list->items[i];
        snapshot.data_root_number = UINT32_MAX;
        if (snapshot.has_placeholder && results[i] == OK)
            code = ARRAY_PUSH(&ended, snapshot);
    }
    array_sort(ended.items, ended.count, sizeof *ended.items, by_identity);
    if (code == OK)
        code = snapshots_delete_data(store, &ended, NULL);
    free(ended.items);
    return code;
}

/* The placeholders go first, as in snapshot_forget. */
status snapshots_forget(sherd_store *store, const struct snapshot_list *list, status *results)
{
    struct key_batch batch = {0};
    struct error failure = {0};
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i];
        struct root_key key =
            snapshot->has_placeholder ? root_key_of_placeholder(snapshot) : root_key_of(snapshot);
        results[i] = ERR_CANCELLED;
        error_keep(&failure, key_batch_add(&batch, key, i));
    }
    if (failure.code == OK)
        error_keep(&failure, key_batch_delete(&batch, store, results));
    key_batch_free(&batch);
    if (failure.code != ERR_UNAVAILABLE)
        error_keep(&failure, delete_leftovers(store, list, results));
    return error_raise(&failure);
}
