#include "drivers/fs/volume.h"

#include "drivers/fs/rewrite.h"
#include "drivers/fs/save.h"

#include <stdlib.h>
#include <utlist.h>

#define COMMIT_NS (5 * SECOND_NS)

enum {
    STREAM_BYTES = 2 << 20, /* a run of writes this long becomes a stream */
    MAX_STREAMS = 16,
    MAX_HELD_BYTES = 48 << 20
};

struct stream {
    struct stream *prev, *next;
    struct node *file; /* with a reference */
    struct rewrite rewrite;
    struct drafted drafted;
    /* What the file goes back to if the stream is lost. */
    struct patches patches_before;
    uint64_t size_before;
};

static int64_t now_ns(void)
{
    return env_now_ns(env_system());
}

static void log_error(const struct volume *volume, enum log_level level, const char *what)
{
    env_log(&(struct env){.log = volume->log}, level, "%s: %s", what, error_message());
}

void volume_count(struct volume *volume, const struct node *node, int sign)
{
    struct snapshot *summary = &volume->history.next;
    *(node_is_folder(node) ? &summary->folders : &summary->files) += (uint64_t)(int64_t)sign;
    if (node->entry.type == ENTRY_FILE)
        summary->bytes += (uint64_t)(int64_t)sign * node->size;
}

static void set_size(struct volume *volume, struct node *file, uint64_t size)
{
    volume->history.next.bytes += (size - file->size) * file->name_count;
    file->size = size;
}

static status need_spool(struct volume *volume)
{
    sherd_store *store = volume->history.store;
    if (!volume->job)
        TRY(sherd_job_open(store, &volume->job));
    if (volume->spool)
        return OK;
    /* Room to keep the job after a failure, when nothing more may fail. */
    TRY(ARRAY_RESERVE(&volume->old_jobs, 1));
    return spool_new(env_system(), store, volume->job, volume->history.next.redundancy,
                     &volume->spool);
}

static void leave_job(struct volume *volume)
{
    spool_free(volume->spool);
    if (volume->job_pins)
        volume->old_jobs.items[volume->old_jobs.count++] = volume->job;
    else
        sherd_job_close(volume->job);
    volume->spool = NULL;
    volume->job = NULL;
    volume->job_pins = false;
}

static void close_old_jobs(struct volume *volume)
{
    while (volume->old_jobs.count)
        sherd_job_close(volume->old_jobs.items[--volume->old_jobs.count]);
}

static void stream_free(struct volume *volume, struct stream *stream)
{
    ASSERT(volume->streams &&
           (stream != volume->streams || stream->prev == stream || stream->next));
    DL_DELETE(volume->streams, stream);
    volume->stream_count--;
    volume->staged = NULL;
    rewrite_close(&stream->rewrite);
    draft_release(stream->drafted.draft);
    volume->forest->held_bytes -= stream->patches_before.held_bytes;
    patches_free(&stream->patches_before);
    stream->file->stream = NULL;
    node_release(volume->forest, stream->file, 1);
    free(stream);
}

static void lose_streams(struct volume *volume, status reason)
{
    for (struct stream *stream = volume->streams, *next; stream; stream = next) {
        struct node *file = stream->file;
        next = stream->next;
        node_drop_patches(volume->forest, file);
        file->patches = stream->patches_before;
        stream->patches_before = (struct patches){0};
        set_size(volume, file, stream->size_before);
        file->failures++;
        file->failure = reason;
        file->is_stale = true;
        stream_free(volume, stream);
    }
}

static status fail(struct volume *volume, status code)
{
    if (code == OK)
        return OK;
    if (volume->failure.code != code)
        log_error(volume, LOG_ERROR, "the volume takes no more writes for now");
    volume->failure.code = OK;
    error_keep(&volume->failure, code);
    lose_streams(volume, code);
    leave_job(volume);
    volume->checked_ns = now_ns();
    volume->due_ns = code == ERR_EXISTS ? NO_DEADLINE : now_ns() + COMMIT_NS;
    return error_raise(&volume->failure);
}

/* Gives the spool to a stream, or with NULL to anything else. */
static status stage(struct volume *volume, struct stream *stream)
{
    struct stream *before = volume->staged;
    volume->staged = stream;
    return before && before != stream ? rewrite_park(&before->rewrite) : OK;
}

static status start_stream(struct volume *volume, struct node *file)
{
    TRY(need_spool(volume));
    TRY(stage(volume, NULL));
    struct stream *stream = malloc(sizeof *stream);
    if (!stream)
        return error_memory();
    *stream =
        (struct stream){.file = file, .patches_before = file->patches, .size_before = file->size};
    file->patches = (struct patches){0};
    file->references++;
    file->stream = volume->staged = stream;
    DL_APPEND(volume->streams, stream);
    volume->stream_count++;
    rewrite_open(&stream->rewrite, volume->spool, &volume->forest->fetcher, file);
    return rewrite_put_patches(&stream->rewrite, &stream->patches_before);
}

/* Ends one stream, or with NULL all. */
static status end_streams(struct volume *volume, struct stream *only)
{
    struct stream *first = only ? only : volume->streams, *end = only ? only->next : NULL;
    if (!first)
        return OK;
    for (struct stream *stream = first; stream != end; stream = stream->next) {
        TRY(stage(volume, stream));
        TRY(rewrite_finish(&stream->rewrite, stream->file->size, &stream->drafted));
        struct drafted *drafted = &stream->drafted;
        TRY(spool_settle(volume->spool, drafted->draft));
        drafted->content.address = *draft_address(drafted->draft);
    }
    TRY(sherd_job_flush(volume->job));
    volume->job_pins = true;
    for (struct stream *stream = first, *next; stream != end; stream = next) {
        next = stream->next;
        node_adopt(stream->file, &stream->drafted.content);
        stream_free(volume, stream);
    }
    return OK;
}

status volume_settle(struct volume *volume, struct node *file)
{
    return file->stream ? fail(volume, end_streams(volume, file->stream)) : OK;
}

/* Files that are open and have no name are in no commit. A job keeps them from the collector, by
 * writing a block that points to them. */
static status pin_orphans(struct volume *volume)
{
    static const uint8_t text[] = "open files";
    for (const struct node *node = volume->forest->orphans; node; node = node->next) {
        if (node_is_folder(node) || node->entry.content.form == CONTENT_NONE)
            continue;
        struct draft *content, *pin = NULL;
        TRY(need_spool(volume));
        TRY(draft_of_address(&node->entry.content.address, &content));
        status code =
            spool_add(volume->spool, (struct slice){text, sizeof text}, &content, 1, &pin);
        if (code == OK)
            code = spool_settle(volume->spool, pin);
        draft_release(pin);
        draft_release(content);
        TRY(code);
    }
    if (volume->job)
        TRY(sherd_job_flush(volume->job));
    volume->job_pins = volume->job != NULL;
    return OK;
}

/* Lets go of what only earlier commits and jobs hold. A failure here costs only space. */
static void tidy(struct volume *volume)
{
    leave_job(volume);
    if (now_ns() >= volume->spared_until_ns)
        volume->history.spared_order = 0;
    status code = pin_orphans(volume);
    if (code == OK) {
        close_old_jobs(volume);
        code = history_prune(&volume->history);
    }
    if (code != OK) {
        log_error(volume, LOG_WARNING, "the previous commit stays for now");
        leave_job(volume);
    }
    bool has_more = code != OK || volume->job_pins || volume->history.replaced.count;
    volume->due_ns = has_more ? now_ns() + COMMIT_NS : NO_DEADLINE;
}

static status store_changes(struct volume *volume, struct save *save, bool with_orphans)
{
    bool needs_root = volume->top->is_dirty;
    if (needs_root)
        TRY(save_tree(save, volume->top));
    for (struct node *node = volume->forest->orphans; with_orphans && node; node = node->next)
        if (node_has_new_bytes(node))
            TRY(save_file(save, node));
    TRY(save_settle(save));
    struct entry top = save_entry(save, volume->top);
    TRY(needs_root ? history_commit(&volume->history, volume->job, &top)
                   : sherd_job_flush(volume->job));
    volume->job_pins = true;
    save_adopt(save);
    return OK;
}

static status commit(struct volume *volume, bool with_orphans)
{
    if (volume->failure.code == ERR_EXISTS)
        return error_raise(&volume->failure);
    TRY(fail(volume, end_streams(volume, NULL)));
    if (volume->top->is_dirty || with_orphans) {
        TRY(fail(volume, need_spool(volume)));
        struct save save = {volume->forest, volume->reading, .spool = volume->spool};
        status code = store_changes(volume, &save, with_orphans);
        save_close(&save);
        TRY(fail(volume, code));
        volume->checked_ns = now_ns();
    }
    volume->failure.code = OK;
    tidy(volume);
    return OK;
}

status volume_commit(struct volume *volume)
{
    return commit(volume, volume->forest->held_bytes > MAX_HELD_BYTES);
}

status volume_publish(struct volume *volume)
{
    bool is_dirty = volume->top->is_dirty;
    volume->history.spared_order = 0;
    status code = is_dirty || volume->history.replaced.count ? volume_commit(volume) : OK;
    volume->history.spared_order = volume->history.last.order;
    volume->spared_until_ns = now_ns() + COMMIT_NS;
    /* Whoever asked may be the next writer. */
    volume->checked_ns = 0;
    return is_dirty ? code : OK;
}

static bool is_in_damage(const struct node *node)
{
    for (const struct name *name = node->names; name; name = name->next)
        if (is_in_damage(name->folder))
            return true;
    return node->is_damaged;
}

status volume_admit(struct volume *volume, const struct node *node, bool shrinks)
{
    bool is_time = now_ns() - volume->checked_ns > SECOND_NS;
    if (is_time && volume->failure.code != OK && !shrinks) {
        TRY(volume_commit(volume));
    } else if (is_time && volume->failure.code == OK && !volume->top->is_dirty) {
        TRY(fail(volume, history_check(&volume->history)));
        volume->checked_ns = now_ns();
    }
    if (!shrinks || volume->failure.code == ERR_EXISTS)
        TRY(error_raise(&volume->failure));
    /* Writing such a folder anew would hide the loss. */
    if (volume->forest->has_damage && is_in_damage(node))
        return error_new(ERR_CORRUPT, "a folder with lost entries cannot be changed");
    volume->due_ns = MIN(volume->due_ns, now_ns() + COMMIT_NS);
    return OK;
}

/* A leaf that is changed in part must be read at the commit. If it is lost, say so now. */
static status check_edge(struct volume *volume, const struct node *file, uint64_t offset)
{
    if (offset >= file->kept_bytes || file->stream)
        return OK;
    TRY(fail(volume, need_spool(volume)));
    uint8_t byte;
    return sherd_job_may_reuse(volume->job) ? OK
                                            : reading_read(volume->reading, file, offset, 1, &byte);
}

static status hold(struct volume *volume, struct node *file, uint64_t offset, struct slice data)
{
    size_t before = file->patches.held_bytes;
    status code = patches_put(&file->patches, offset, data);
    if (code != OK)
        patches_cut(&file->patches, file->size);
    volume->forest->held_bytes += file->patches.held_bytes - before;
    return code;
}

static bool should_stream(const struct volume *volume, const struct node *file, uint64_t end)
{
    if (file->stream || volume->stream_count == MAX_STREAMS)
        return false;
    const struct patch *last = &file->patches.list.items[file->patches.list.count - 1];
    return patch_end(last) == end && last->bytes.size >= STREAM_BYTES;
}

status volume_write(struct volume *volume, struct node *file, uint64_t offset, struct slice data)
{
    if (data.size == 0)
        return OK;
    uint64_t end = offset + data.size;
    TRY(check_edge(volume, file, offset - 1));
    TRY(check_edge(volume, file, end));
    node_touch(file);
    uint64_t position = file->stream ? rewrite_position(&file->stream->rewrite) : UINT64_MAX;
    size_t behind = offset < position ? MIN(data.size, position - offset) : 0;
    TRY(hold(volume, file, offset, (struct slice){data.data, behind}));
    if (behind < data.size) {
        TRY(fail(volume, stage(volume, file->stream)));
        TRY(fail(volume, rewrite_put(&file->stream->rewrite, offset + behind,
                                     (struct slice){data.data + behind, data.size - behind})));
    }
    set_size(volume, file, MAX(file->size, end));
    if (should_stream(volume, file, end))
        TRY(fail(volume, start_stream(volume, file)));
    return volume->forest->held_bytes > MAX_HELD_BYTES ? volume_commit(volume) : OK;
}

status volume_resize(struct volume *volume, struct node *file, uint64_t size)
{
    if (size < file->size) {
        TRY(volume_settle(volume, file));
        TRY(check_edge(volume, file, size - 1));
        if (file->entry.content.size > size)
            file->former = file->entry.content;
    }
    node_touch(file);
    volume->forest->held_bytes -= file->patches.held_bytes;
    patches_cut(&file->patches, size);
    volume->forest->held_bytes += file->patches.held_bytes;
    file->kept_bytes = MIN(file->kept_bytes, size);
    set_size(volume, file, size);
    return OK;
}

status volume_open(struct volume *volume, const char *name)
{
    struct forest *forest = volume->forest;
    volume->history = (struct history){.store = forest->fetcher.store};
    TRY(snapshot_check_name(name));
    TRY(sherd_job_open(volume->history.store, &volume->job));
    struct entry *top;
    status code = history_claim(&volume->history, volume->job, name, &top);
    if (code == OK)
        code = node_new(forest, top, 1, &volume->top);
    free(top);
    if (code != OK)
        return error_wrap(code, "cannot open the volume %s", name);
    volume->top->role = NODE_TOP;
    const struct snapshot *rival = &volume->history.rival;
    if (rival->id[0])
        env_log(
            &(struct env){.log = volume->log}, LOG_WARNING,
            "this volume lacks changes from another site; unmount it and run 'sherd merge %s %s'",
            name, rival->label);
    tidy(volume);
    return OK;
}

void volume_close(struct volume *volume)
{
    lose_streams(volume, ERR_CANCELLED);
    leave_job(volume);
    close_old_jobs(volume);
    free(volume->old_jobs.items);
    history_close(&volume->history);
}
