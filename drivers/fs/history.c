#include "drivers/fs/history.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/tree/lost_entries.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CLAIM_TRIES = 100,
    /* Commits count up by one. Any other snapshot jumps ahead, by the nanoseconds that have passed.
     */
    MAX_LEFTOVER_DISTANCE = 1 << 20
};

void history_close(struct commit_log *history)
{
    free(history->replaced.items);
    ancestry_free(&history->ancestry);
}

static status replaced_error(const struct commit_log *history)
{
    return error_new(ERR_EXISTS, "another writer has taken over the volume %s", history->next.name);
}

static status check_listed(const struct commit_log *history, const struct snapshot *listed)
{
    if (strcmp(listed->id, history->last.id) == 0 ||
        (history->is_in_doubt && strcmp(listed->id, history->next.id) == 0))
        return OK;
    bool is_foreign;
    TRY(snapshot_is_foreign(history->store, listed, &is_foreign));
    return is_foreign ? OK : replaced_error(history);
}

status history_check(const struct commit_log *history)
{
    struct snapshot_list list = {0};
    status code = root_list_from(history->store, &history->last, &list);
    for (size_t i = 0; code == OK && i < list.count; i++)
        code = check_listed(history, &list.items[i]);
    free(list.items);
    return code;
}

static status advance(struct commit_log *history)
{
    if (history->last.id[0] && snapshot_maker(history->store, &history->last) == MAKER_COMMIT_HERE)
        TRY(ARRAY_PUSH(&history->replaced, history->last));
    history->last = history->next;
    history->is_in_doubt = false;
    commit_set_order(history->store, &history->next, history->last.order + 1);
    return OK;
}

/* Every attempt at one key carries the same time, by which its writer knows it again. */
static status write_next(struct commit_log *history, sherd_job *job, const struct entry *top)
{
    bool was_in_doubt = history->is_in_doubt;
    if (!was_in_doubt)
        history->next.time_ns = env_wall_ns(env_system());
    history->is_in_doubt = true;
    status code = root_write_exactly(job, &history->next, top, &history->ancestry);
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
status history_commit(struct commit_log *history, sherd_job *job, const struct entry *top)
{
    TRY(write_next(history, job, top));
    return history_check(history);
}

status history_save_aside(const struct commit_log *history, sherd_job *job, const struct entry *top,
                          struct snapshot *out)
{
    static const char ending[] = ".unsaved-";
    int stem_bytes = (int)(SNAPSHOT_MAX_NAME_BYTES - strlen(ending) - SNAPSHOT_ID_DIGITS);
    *out = history->next;
    (void)snprintf(out->name, sizeof out->name, "%.*s%s%s", stem_bytes, history->next.name, ending,
                   history->last.id);
    out->time_ns = env_wall_ns(env_system());
    commit_set_order(history->store, out, (uint64_t)MAX(out->time_ns, 0));
    struct ancestry ancestry = ancestry_newborn(env_system(), history->store, out->name);
    status code = root_write_exactly(job, out, top, &ancestry);
    ancestry_free(&ancestry);
    return code;
}

/* A commit that was ever locked stays until it is forgotten, so the lock can end at once. */
status history_keep(const struct commit_log *history, const struct snapshot *snapshot)
{
    struct snapshot listed = *snapshot;
    if (snapshot_maker(history->store, snapshot) != MAKER_COMMIT_HERE)
        return OK;
    status code = root_look_again(history->store, &listed);
    if (code == OK)
        code = snapshot_retain(history->store, &listed, env_wall_ns(env_system()) / SECOND_NS + 1);
    if (code == OK)
        env_log(&(struct env){.log = history->log}, LOG_WARNING,
                "the top folder of %s is lost; that commit stays until you forget it",
                listed.label);
    return code == ERR_MISSING || code == ERR_REFUSED ? OK : code;
}

static status start_empty(struct commit_log *history, const char *name, struct entry **top)
{
    int64_t now_ns = MAX(env_wall_ns(env_system()), 0);
    history->next = (struct snapshot){.redundancy = sherd_store_redundancy(history->store)};
    memcpy(history->next.name, name, strlen(name) + 1);
    history->ancestry = ancestry_newborn(env_system(), history->store, name);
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

static status start_from(struct commit_log *history, const struct series_tip *tip,
                         struct entry **top)
{
    TRY(snapshot_check_is_here(&tip->snapshot));
    history->next = tip->snapshot;
    history->next.kind = SNAPSHOT_TREE;
    history->next.redundancy =
        MAX(history->next.redundancy, sherd_store_redundancy(history->store));
    history->next.problems = 0;
    TRY(series_tip_follow(history->store, tip, NULL, NULL, &history->ancestry));
    *top = entry_clone(tip->ancestry.self.top);
    return *top ? OK : error_memory();
}

/* A crash can leave commits that were replaced and not yet deleted. */
static status find_leftovers(struct commit_log *history)
{
    struct snapshot_list list = {0};
    status code = root_list(history->store, history->last.name, &list);
    history->replaced.count = 0;
    uint64_t after = history->last.order;
    for (size_t i = list.count; code == OK && i-- > 0;) {
        const struct snapshot *snapshot = &list.items[i];
        enum maker maker = snapshot_maker(history->store, snapshot);
        if (snapshot->order >= history->last.order || maker == MAKER_COMMIT_ELSEWHERE)
            continue;
        if (maker == MAKER_BACKUP || after - snapshot->order > MAX_LEFTOVER_DISTANCE)
            break;
        after = snapshot->order;
        code = ARRAY_PUSH(&history->replaced, *snapshot);
    }
    free(list.items);
    return code;
}

/* A root cannot point to a lost block, and a volume whose top folder is lost must still mount. */
static status write_first(struct commit_log *history, sherd_job *job, const struct series_tip *tip,
                          struct entry *top)
{
    status code = write_next(history, job, top);
    if (code != ERR_MISSING || top->content.form == CONTENT_NONE)
        return code;
    /* If the tip was deleted and collected meanwhile, this fails, and the claim starts again. */
    struct snapshot listed = tip->snapshot;
    TRY(root_look_again(history->store, &listed));
    TRY(history_keep(history, &tip->snapshot));
    TRY(lost_entries_replace_top(history->store, job, history->next.redundancy, top));
    return write_next(history, job, top);
}

static status try_claim(struct commit_log *history, sherd_job *job, const char *name,
                        struct series_tip *tip, struct entry **top)
{
    uint64_t order_before = history->last.order;
    TRY(series_tip_find(history->store, name, tip));
    history->last = tip->fence;
    history->rival = tip->rival;
    ancestry_free(&history->ancestry);
    bool is_new = history->last.id[0] == '\0';
    TRY(is_new ? start_empty(history, name, top) : start_from(history, tip, top));
    if (tip->newest_order > INT64_MAX)
        return error_new(ERR_INVALID, "the series %s can take no newer snapshot", name);

    /* If the next key was taken and does not show, it was forgotten, and so may those after it. */
    uint64_t order = history->last.order + 1;
    if (is_new || history->last.order == order_before)
        order = MAX(tip->newest_order + 2, (uint64_t)MAX(env_wall_ns(env_system()), 0));
    commit_set_order(history->store, &history->next, order);
    history->is_in_doubt = false;
    TRY(write_first(history, job, tip, *top));
    TRY(find_leftovers(history));
    if (order > tip->newest_order)
        return history_check(history);
    /* Another site has counted further. The name of the series should mean this volume. */
    commit_set_order(history->store, &history->next, tip->newest_order + 1);
    return history_commit(history, job, *top);
}

status history_claim(struct commit_log *history, sherd_job *job, const char *name,
                     struct entry **top)
{
    struct series_tip tip = {0};
    *top = NULL;
    status code = ERR_EXISTS;
    for (int tries = 0; (code == ERR_EXISTS || code == ERR_MISSING) && tries < CLAIM_TRIES;
         tries++) {
        free(*top);
        *top = NULL;
        code = try_claim(history, job, name, &tip, top);
    }
    series_tip_free(&tip);
    return code;
}

status history_prune(struct commit_log *history)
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
