#include "drivers/fs/volume.h"

#include "drivers/fs/folder.h"

#include <stdlib.h>

#define COMMIT_NS (5 * SECOND_NS)

enum {
    MAX_HELD_BYTES = 96 << 20
};

static int64_t now_ns(void)
{
    return env_now_ns(env_system());
}

static void log_error(const struct volume *volume, enum log_level level, const char *what)
{
    env_log(&(struct env){.log = volume->log}, level, "%s: %s", what, error_message());
}

/* The summary has counted entries that were lost since, and not the folders that stand for them. */
static void add_to_count(uint64_t *count, int sign, uint64_t amount)
{
    *count = sign > 0 ? *count + amount : *count - MIN(*count, amount);
}

void volume_count(struct volume *volume, const struct fs_node *node, int sign)
{
    struct snapshot *summary = &volume->history.next;
    add_to_count(node_is_folder(node) ? &summary->folders : &summary->files, sign, 1);
    if (node->entry.type == ENTRY_FILE)
        add_to_count(&summary->bytes, sign, node->size);
}

static void set_size(struct volume *volume, struct fs_node *file, uint64_t size)
{
    volume->history.next.bytes += (size - file->size) * file->name_count;
    file->size = size;
}

/* ---- Jobs ---- */

/* Abandons everything that the job has sent and that no root holds. */
static void spend_job(struct volume *volume)
{
    streams_drop_all(&volume->streams);
    spool_free(volume->spool);
    volume->spool = NULL;
    volume->job_is_spent = true;
}

/* The old job ends only once the new one keeps the tree. */
static status renew_job(struct volume *volume)
{
    if (!volume->job_is_spent)
        return OK;
    const struct content *tree = &volume->top->entry.content;
    sherd_job *job;
    TRY(sherd_job_open(volume->history.store, &job));
    status code = tree->form == CONTENT_NONE ? OK : (status)sherd_job_keep(job, &tree->address);
    sherd_job_close(code == OK ? volume->job : job);
    TRY(code);
    volume->job = job;
    volume->job_is_spent = false;
    return OK;
}

static status need_spool(struct volume *volume)
{
    if (volume->spool)
        return OK;
    TRY(renew_job(volume));
    TRY(spool_new(env_system(), volume->history.store, volume->job, volume->history.next.redundancy,
                  &volume->spool));
    struct detacher detacher = {.anchors = &volume->nodes->anchors};
    detacher_add_tree(&detacher, &volume->top->entry.content);
    detacher_add_tree(&detacher, &volume->orphan_roots.tree);
    spool_set_detacher(volume->spool, &detacher);
    return OK;
}

/* ---- Commits ---- */

status volume_status(const struct volume *volume)
{
    return error_raise(volume->takeover.code != OK ? &volume->takeover : &volume->failure);
}

static void note_takeover(struct volume *volume)
{
    error_keep(&volume->takeover, ERR_EXISTS);
    log_error(volume, LOG_ERROR, "this mount takes no more writes");
}

static void set_outcome(struct volume *volume, status code)
{
    volume->failure.code = OK;
    error_keep(&volume->failure, code);
    if (volume->on_outcome)
        volume->on_outcome(volume->outcome_context);
}

static status fail(struct volume *volume, status code)
{
    if (volume->failure.code != code)
        log_error(volume, LOG_ERROR, "the volume keeps its changes, and takes no more for now");
    set_outcome(volume, code);
    spend_job(volume);
    volume->checked_ns = now_ns();
    volume->due_ns = now_ns() + COMMIT_NS;
    return error_raise(&volume->failure);
}

static struct fs_node *open_orphans(const struct volume *volume)
{
    return volume->is_unmounted ? NULL : volume->nodes->orphans;
}

static bool holds_too_much(const struct volume *volume)
{
    return volume->nodes->held_bytes >= MAX_HELD_BYTES;
}

static bool has_work(const struct volume *volume)
{
    return volume_has_changes(volume) || volume->streams.count || holds_too_much(volume) ||
           !orphan_roots_hold(&volume->orphan_roots, volume->nodes, open_orphans(volume));
}

static status save_as_new_series(struct volume *volume, const struct entry *top)
{
    struct snapshot saved;
    TRY(history_save_aside(&volume->history, volume->job, top, &saved));
    volume->has_saved_new_series = true;
    volume->takeover.code = OK;
    error_keep(&volume->takeover,
               error_new(ERR_EXISTS,
                         "another writer has taken over the volume %s, so this mount's last "
                         "changes are in the series %s",
                         volume->history.next.name, saved.name));
    env_log(&(struct env){.log = volume->log}, LOG_ERROR, "%s", volume->takeover.message);
    return OK;
}

static status write_root(struct volume *volume, const struct entry *top)
{
    if (volume->takeover.code == OK) {
        status code = history_commit(&volume->history, volume->job, top);
        if (code != ERR_EXISTS)
            return code;
        note_takeover(volume);
    }
    return save_as_new_series(volume, top);
}

static status save_changes(struct volume *volume, struct save *save)
{
    bool with_orphans = holds_too_much(volume);
    TRY(streams_finish(&volume->streams, save, !volume->is_unmounted));
    if (volume_has_changes(volume)) {
        /* A root cannot point to a lost block, so the top is always written anew. */
        TRY(folder_open(volume->nodes, volume->top));
        TRY(save_tree(save, volume->top));
    }
    for (struct fs_node *node = open_orphans(volume); with_orphans && node; node = node->next)
        if (!node->saving && node_has_new_bytes(node))
            TRY(save_file(save, node));
    return save_wait(save);
}

static status store_changes(struct volume *volume, struct save *save)
{
    struct anchors *anchors = &volume->nodes->anchors;
    TRY(save_changes(volume, save));
    TRY(orphan_roots_update(&volume->orphan_roots, volume->job, save, open_orphans(volume)));
    /* No anchor can hold the last commit's tree, so its own root must go on doing that. */
    if (anchors->lacks_tree)
        TRY(history_keep(&volume->history, &volume->history.last));
    anchors->lacks_tree = false;
    struct entry top = save_entry(save, volume->top);
    TRY(volume_has_changes(volume) ? write_root(volume, &top)
                                   : (status)sherd_job_flush(volume->job));
    save_adopt(save);
    return OK;
}

static status try_commit(struct volume *volume)
{
    TRY(need_spool(volume));
    struct save save = {volume->nodes, volume->reader, .spool = volume->spool};
    status code = store_changes(volume, &save);
    save_close(&save);
    spend_job(volume);
    return code;
}

static status commit(struct volume *volume)
{
    status code = try_commit(volume);
    if (code != ERR_MISSING && code != ERR_CANCELLED)
        return code;
    /* The job's lease ran out during a collection, or an ancestor's tree is lost. */
    TRY(ancestry_drop_lost(&volume->history.ancestry, volume->history.store));
    return try_commit(volume);
}

/* Lets go of what only earlier commits and jobs hold. A failure here costs only space. */
static void release_replaced(struct volume *volume)
{
    bool is_writer = volume->takeover.code == OK;
    if (now_ns() >= volume->spared_until_ns)
        volume->history.spared_order = 0;
    status code = renew_job(volume);
    if (code == OK)
        code = orphan_roots_prune(&volume->orphan_roots);
    if (code == OK && is_writer)
        code = history_prune(&volume->history);
    if (code != OK)
        log_error(volume, LOG_WARNING, "the previous commit stays for now");
    bool has_more = code != OK || volume->orphan_roots.ids.count ||
                    (is_writer && volume->history.replaced.count);
    volume->due_ns = has_more ? now_ns() + COMMIT_NS : NO_DEADLINE;
}

static void report_losses(struct volume *volume)
{
    if (volume->nodes->anchors.count == 0 || volume->has_reported_losses)
        return;
    volume->has_reported_losses = true;
    env_log(&(struct env){.log = volume->log}, LOG_WARNING,
            "files of this volume have had blocks that could not be read; 'sherd status' names "
            "those that still do");
}

status volume_commit(struct volume *volume)
{
    if (has_work(volume)) {
        status code = commit(volume);
        if (code != OK)
            return fail(volume, code);
        volume->checked_ns = now_ns();
        report_losses(volume);
    }
    set_outcome(volume, OK);
    release_replaced(volume);
    return volume_status(volume);
}

status volume_publish(struct volume *volume)
{
    volume->history.spared_order = 0;
    bool is_due =
        has_work(volume) || volume->history.replaced.count || volume->orphan_roots.ids.count;
    status code = is_due ? volume_commit(volume) : OK;
    volume->history.spared_order = volume->history.last.order;
    volume->spared_until_ns = now_ns() + COMMIT_NS;
    /* The program that asked for the commit may become the next writer, so check again before the
     * next change. */
    volume->checked_ns = 0;
    return volume_has_changes(volume) ? code : OK;
}

/* ---- Changes ---- */

static status check_is_writer(struct volume *volume)
{
    status code = history_check(&volume->history);
    volume->checked_ns = now_ns();
    if (code == ERR_EXISTS)
        note_takeover(volume);
    return code == OK || code == ERR_EXISTS ? code : fail(volume, code);
}

status volume_admit(struct volume *volume, bool shrinks)
{
    TRY(error_raise(&volume->takeover));
    bool is_time = now_ns() - volume->checked_ns > SECOND_NS;
    if (is_time && volume->failure.code != OK && !shrinks)
        TRY(volume_commit(volume));
    else if (is_time && volume->failure.code == OK && !volume_has_changes(volume))
        TRY(check_is_writer(volume));
    if (!shrinks)
        TRY(error_raise(&volume->failure));
    volume->due_ns = MIN(volume->due_ns, now_ns() + COMMIT_NS);
    return OK;
}

/* The patches have the bytes, so only a commit tells whether the store cannot take them. */
static void check_streams(struct volume *volume, status code)
{
    if (code == OK)
        return;
    spend_job(volume);
    volume->due_ns = now_ns();
}

static status start_stream(struct volume *volume, struct fs_node *file)
{
    TRY(need_spool(volume));
    return streams_start(&volume->streams, volume->spool, file);
}

static status hold(struct volume *volume, struct fs_node *file, uint64_t offset, struct slice data)
{
    size_t before = file->patches.held_bytes;
    status code = patches_put(&file->patches, offset, data);
    if (code != OK)
        patches_cut(&file->patches, file->size);
    volume->nodes->held_bytes += file->patches.held_bytes - before;
    return code;
}

status volume_write(struct volume *volume, struct fs_node *file, uint64_t offset, struct slice data)
{
    if (data.size == 0)
        return OK;
    if (holds_too_much(volume))
        TRY(volume_commit(volume));
    volume->due_ns = MIN(volume->due_ns, now_ns() + COMMIT_NS);
    node_touch(file);
    status code = hold(volume, file, offset, data);
    if (code != OK) {
        /* The patches may have a part that the stream lacks. */
        spend_job(volume);
        return code;
    }
    uint64_t end = offset + data.size;
    set_size(volume, file, MAX(file->size, end));
    if (file->stream)
        check_streams(volume, streams_write(&volume->streams, file, offset, data));
    else if (streams_want(&volume->streams, file, end))
        check_streams(volume, start_stream(volume, file));
    return OK;
}

void volume_resize(struct volume *volume, struct fs_node *file, uint64_t size)
{
    check_streams(volume, streams_resize(&volume->streams, file, size));
    if (size < file->size && file->entry.content.size > size)
        file->former = file->entry.content;
    node_touch(file);
    volume->nodes->held_bytes -= file->patches.held_bytes;
    patches_cut(&file->patches, size);
    volume->nodes->held_bytes += file->patches.held_bytes;
    file->was_streamed &= file->patches.list.count > 0;
    file->kept_bytes = MIN(file->kept_bytes, size);
    set_size(volume, file, size);
}

status volume_flush(struct volume *volume, struct fs_node *file)
{
    if (file->stream) {
        status code = streams_end(&volume->streams, file);
        check_streams(volume, code == OK ? (status)sherd_job_flush(volume->job) : code);
    }
    if (file->patches.list.count == 0)
        return OK;
    bool is_overdue = volume->failure.code == OK && volume->due_ns <= now_ns();
    return is_overdue ? volume_commit(volume) : volume_status(volume);
}

/* ---- Opening ---- */

static status claim(struct volume *volume, const char *name)
{
    struct entry *top;
    status code = history_claim(&volume->history, volume->job, name, &top);
    if (code == OK)
        code = node_new(volume->nodes, top, 1, &volume->top);
    free(top);
    TRY(code);
    volume->top->role = NODE_TOP;
    return orphan_roots_open(&volume->orphan_roots, volume->history.store, name);
}

status volume_open(struct volume *volume, const char *name)
{
    struct node_tree *nodes = volume->nodes;
    nodes->is_writable = true;
    nodes->fetcher.anchors = &nodes->anchors;
    volume->history = (struct commit_log){.store = nodes->fetcher.store, .log = volume->log};
    volume->streams.nodes = nodes;
    TRY(snapshot_check_name(name));
    TRY(sherd_job_open(volume->history.store, &volume->job));
    status code = claim(volume, name);
    if (code != OK)
        return error_wrap(code, "cannot open the volume %s", name);
    const struct snapshot *rival = &volume->history.rival;
    if (rival->id[0])
        env_log(
            &(struct env){.log = volume->log}, LOG_WARNING,
            "this volume lacks changes from another site; unmount it and run 'sherd merge %s %s'",
            name, rival->label);
    spend_job(volume);
    release_replaced(volume);
    return OK;
}

void volume_close(struct volume *volume)
{
    spend_job(volume);
    sherd_job_close(volume->job);
    orphan_roots_close(&volume->orphan_roots);
    history_close(&volume->history);
}
