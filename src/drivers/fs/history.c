#include "drivers/fs/history.h"

#include "snapshot/entry_codec.h"
#include "snapshot/path.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    CLAIM_TRIES = 100,
    /* Commits count up by one. Any other snapshot jumps ahead, by the nanoseconds that have passed.
     */
    MAX_STRAY_DISTANCE = 1 << 20
};

void history_close(struct history *history)
{
    free(history->replaced.items);
}

static void set_order(const struct history *history, struct snapshot *snapshot, uint64_t order)
{
    uint8_t id[SNAPSHOT_ID_DIGITS / 2];
    store_u64(id, chunker_mark(history->chunker, order, text_slice(snapshot->name)));
    snapshot->order = order;
    snapshot->is_elsewhere = snapshot->has_placeholder = false;
    snapshot->residence = 0;
    root_set_id(snapshot, id);
}

/* What a backup made has a random id, and is never replaced. */
static bool is_commit(const struct history *history, const struct snapshot *snapshot)
{
    struct snapshot commit = *snapshot;
    set_order(history, &commit, snapshot->order);
    return strcmp(commit.id, snapshot->id) == 0;
}

static status replaced_error(const struct history *history)
{
    return error_new(ERR_EXISTS, "another writer has taken over the volume %s", history->next.name);
}

/* Leaves `out` without an id if the series is empty. */
static status find_newest(sherd_store *store, const char *name, struct snapshot *out)
{
    struct snapshot_list list = {0};
    status code = root_list(store, name, &list);
    *out = list.count ? list.items[list.count - 1] : (struct snapshot){0};
    free(list.items);
    return code;
}

status history_check(const struct history *history)
{
    struct snapshot_list list = {0};
    status code = root_list_from(history->store, &history->last, &list);
    const char *newest = list.count ? list.items[list.count - 1].id : history->last.id;
    bool is_ours = strcmp(newest, history->last.id) == 0 ||
                   (history->is_in_doubt && strcmp(newest, history->next.id) == 0);
    free(list.items);
    return code != OK || is_ours ? code : replaced_error(history);
}

static status advance(struct history *history)
{
    if (is_commit(history, &history->last))
        TRY(ARRAY_PUSH(&history->replaced, history->last));
    history->last = history->next;
    history->is_in_doubt = false;
    set_order(history, &history->next, history->last.order + 1);
    return OK;
}

/* Every attempt at one key carries the same time, by which its writer knows it again. */
static status write_next(struct history *history, sherd_job *job, const struct entry *top)
{
    bool was_in_doubt = history->is_in_doubt;
    if (!was_in_doubt)
        history->next.time_ns = env_wall_ns(env_system());
    history->is_in_doubt = true;
    status code = root_write_exactly(job, &history->next, top);
    if (code != ERR_EXISTS)
        return code == OK ? advance(history) : code;

    struct snapshot found = history->next;
    code = was_in_doubt ? root_read(history->store, &found, NULL) : ERR_MISSING;
    if (code != OK && code != ERR_MISSING)
        return code;
    history->is_in_doubt = false;
    if (code == ERR_MISSING || found.time_ns != history->next.time_ns)
        return replaced_error(history);
    TRY(advance(history));
    return write_next(history, job, top);
}

/* A backup into the series takes no key of ours, so it shows only in the listing. */
status history_commit(struct history *history, sherd_job *job, const struct entry *top)
{
    TRY(write_next(history, job, top));
    return history_check(history);
}

static status start_empty(struct history *history, const char *name, struct entry **top)
{
    int64_t now_ns = MAX(env_wall_ns(env_system()), 0);
    history->next = (struct snapshot){.redundancy = sherd_store_redundancy(history->store)};
    memcpy(history->next.name, name, strlen(name) + 1);
    *top = entry_clone(&(struct entry){
        .type = ENTRY_FOLDER,
        .mode = 0755,
        .uid = geteuid(),
        .gid = getegid(),
        .mtime_s = now_ns / SECOND_NS,
        .mtime_ns = (uint32_t)(now_ns % SECOND_NS),
    });
    return *top ? OK : error_memory();
}

static status try_claim(struct history *history, sherd_job *job, const char *name,
                        struct entry **top)
{
    uint64_t order_before = history->last.order;
    TRY(find_newest(history->store, name, &history->last));
    history->next = history->last;
    bool is_new = history->last.id[0] == '\0';
    TRY(is_new ? start_empty(history, name, top) : root_read(history->store, &history->next, top));
    history->next.kind = SNAPSHOT_TREE;
    history->next.problems = 0;
    if (history->last.order > INT64_MAX)
        return error_new(ERR_INVALID, "the series %s can take no newer snapshot", name);

    /* If the next key was taken and does not show, it was forgotten, and so may those after it. */
    uint64_t order = history->last.order + 1;
    if (is_new || history->last.order == order_before)
        order = MAX(order + 1, (uint64_t)MAX(env_wall_ns(env_system()), 0));
    set_order(history, &history->next, order);
    history->is_in_doubt = false;
    return history_commit(history, job, *top);
}

/* A crash can leave commits that were replaced and not yet deleted. */
static status find_strays(struct history *history)
{
    struct snapshot_list list = {0};
    status code = root_list(history->store, history->last.name, &list);
    history->replaced.count = 0;
    uint64_t after = history->last.order;
    for (size_t i = list.count; code == OK && i-- > 0;) {
        const struct snapshot *snapshot = &list.items[i];
        if (snapshot->order >= history->last.order)
            continue;
        if (!is_commit(history, snapshot) || after - snapshot->order > MAX_STRAY_DISTANCE)
            break;
        after = snapshot->order;
        code = ARRAY_PUSH(&history->replaced, *snapshot);
    }
    free(list.items);
    return code;
}

status history_claim(struct history *history, sherd_job *job, const char *name, struct entry **top)
{
    *top = NULL;
    status code = ERR_EXISTS;
    for (int tries = 0; (code == ERR_EXISTS || code == ERR_MISSING) && tries < CLAIM_TRIES;
         tries++) {
        free(*top);
        *top = NULL;
        code = try_claim(history, job, name, top);
    }
    return code == OK ? find_strays(history) : code;
}

status history_prune(struct history *history)
{
    struct snapshot_list *list = &history->replaced;
    for (size_t i = list->count; i-- > 0;) {
        struct snapshot *commit = &list->items[i];
        if (commit->order == history->spared_order)
            continue;
        status code = snapshot_find_lock(history->store, commit);
        if (code == OK && commit->retained_until == 0)
            code = snapshot_forget(history->store, commit);
        if (code != OK && code != ERR_REFUSED && code != ERR_MISSING)
            return code;
        *commit = list->items[--list->count];
    }
    return OK;
}
