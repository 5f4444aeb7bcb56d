#include "snapshot/backup/file_batch.h"

#include "snapshot/backup/locality.h"
#include "snapshot/format/format.h"
#include "snapshot/format/pack.h"
#include "snapshot/format/path.h"
#include "snapshot/source/source_links.h"

#include <stdlib.h>

enum {
    /* An old leaf with less than this part of a pack is not worth reading as its base. */
    MIN_SHARE_OF_PACK = 4
};

_Static_assert(PACK_MAX_WEIGHT + SMALL_FILE_BYTES <= SPOOL_MAX_STAGED_BYTES, "a pack is staged");

struct batched_file {
    struct source_file file;
    struct source *source;
    bool was_followed;
    bool done; /* `file` holds all that there is to read */

    struct old_file old;
    bool known; /* it is as `old` has it. Its xattrs and target are in `file` */

    /* For the new cache. */
    uint32_t pack_bytes;
    struct cached_leaves leaves;
};

struct gather {
    struct snapshot_writer *session;
    struct cache *cache;
    struct source_context *context;
    struct file_bases *guide;
    struct source_links links;
    struct buffer first_path, acl_names;
    size_t count;
    struct pack_run run;
    struct batched_file items[PACK_MAX_ENTRIES];
    size_t name_bytes;
    char names[PACK_MAX_ENTRIES * (ENTRY_MAX_NAME_BYTES + 1)];
};

const char *backup_path_within(const struct backup_path *path)
{
    return path->text.size > path->top_bytes ? path_text(&path->text) + path->top_bytes : ".";
}

status gather_new(struct snapshot_writer *session, struct cache *cache,
                  struct source_context *context, struct gather **out)
{
    struct gather *gather = calloc(1, sizeof *gather);
    if (!gather)
        return error_memory();
    gather->session = session;
    gather->cache = cache;
    gather->context = context;
    *out = gather;
    return file_bases_new(session, cache, &gather->guide);
}

static void clear_run(struct gather *gather)
{
    for (size_t i = 0; i < gather->count; i++) {
        source_file_close(&gather->items[i].file);
        old_file_close(&gather->items[i].old);
    }
    gather->count = gather->name_bytes = 0;
    gather->run = (struct pack_run){0};
}

void gather_free(struct gather *gather)
{
    if (!gather)
        return;
    clear_run(gather);
    file_bases_free(gather->guide);
    source_links_close(&gather->links);
    buffer_free(&gather->first_path);
    buffer_free(&gather->acl_names);
    free(gather);
}

static size_t small_bytes(const struct batched_file *item)
{
    const struct stat *info = &item->file.info;
    return S_ISREG(info->st_mode) && info->st_size < SMALL_FILE_BYTES ? (size_t)info->st_size : 0;
}

static status move_to(struct gather *gather, const struct gather_folder *folder,
                      const struct batched_file *item)
{
    return path_set(&gather->context->path.text, folder->path_bytes, text_slice(item->file.name));
}

static status recall(struct gather *gather, struct batched_file *item)
{
    struct file_stat file_stat = file_stat_of(&item->file.info);
    const struct cache_record *record =
        cache_find(gather->cache, text_slice(backup_path_within(&gather->context->path)));
    if (!record)
        return OK;
    TRY(old_file_copy(&item->old, record));
    struct entry now = {0};
    bool is_renumbered =
        item->file.system->makes_up_inodes && file_stat.inode != record->file_stat.inode;
    if (is_renumbered)
        file_stat.inode = record->file_stat.inode;
    if (record->only_hint || !file_stat_equal(&record->file_stat, &file_stat) ||
        !entry_from_stat(&now, &item->file.info) || now.type != record->entry.type ||
        (is_renumbered && !source_file_has_sample(&item->file, record->sample)))
        return OK;
    item->known = true;
    item->file.sample = record->sample;
    item->file.flags = record->entry.flags;
    buffer_put(&item->file.xattrs, record->entry.xattrs.data, record->entry.xattrs.size);
    buffer_put(&item->file.target, record->entry.target.data, record->entry.target.size);
    TRY(buffer_status(&item->file.xattrs));
    return buffer_status(&item->file.target);
}

/* The first small file of the run, if the cache has a leaf of exactly its small files. */
static const struct batched_file *find_cached_pack(const struct gather *gather)
{
    const struct batched_file *first = NULL;
    size_t offset = 0;
    for (size_t i = 0; i < gather->count; i++) {
        const struct batched_file *item = &gather->items[i];
        if (small_bytes(item) == 0)
            continue;
        first = first ? first : item;
        if (!item->known || item->old.content.pack_offset != offset ||
            memcmp(&item->old.content.address, &first->old.content.address,
                   sizeof(sherd_address)) != 0)
            return NULL;
        offset += small_bytes(item);
    }
    return first && first->old.pack_bytes == offset ? first : NULL;
}

/* Stages the small files that read cleanly, and marks them done. */
static status read_pack(struct gather *gather)
{
    struct snapshot_writer *session = gather->session;
    for (size_t i = 0; i < gather->count; i++) {
        struct batched_file *item = &gather->items[i];
        uint8_t *room;
        size_t size = small_bytes(item), room_bytes;
        if (size == 0)
            continue;
        TRY(spool_room(session->spool, size + 1, &room, &room_bytes));
        item->known = false;
        item->done = source_file_read_small(&item->file, room);
        if (item->done) {
            spool_stage(session->spool, size);
            session->read_bytes += size;
        }
    }
    return OK;
}

/* A file that is alone in its leaf is stored just as a stream of its bytes would be. */
static void share_pack(struct gather *gather, struct draft *pack, size_t pack_bytes)
{
    size_t offset = 0;
    for (size_t i = 0; i < gather->count; i++) {
        struct batched_file *item = &gather->items[i];
        size_t size = small_bytes(item);
        if (size == 0 || !(item->done || item->known))
            continue;
        enum content_form form = size == pack_bytes ? CONTENT_BLOCK : CONTENT_PACKED;
        item->file.stored.content =
            (struct content){.form = form, .pack_offset = (uint32_t)offset, .size = size};
        item->file.stored.draft = draft_hold(pack);
        item->pack_bytes = (uint32_t)pack_bytes;
        item->done = true;
        offset += size;
    }
}

struct batch_bases {
    struct guide guide;
    const struct gather *gather;
    sherd_address base;
};

/* Names the old leaf that held the most of the pack's bytes. The files of one are neighbours. */
static status place_pack(struct guide *guide, struct slice leaf, struct draft *draft,
                         const sherd_address **base)
{
    (void)draft;
    struct batch_bases *pack = CONTAINER_OF(guide, struct batch_bases, guide);
    sherd_address current = {0}, address;
    uint64_t shared_bytes = 0, most_bytes = leaf.size / MIN_SHARE_OF_PACK;
    for (size_t i = 0; i < pack->gather->count; i++) {
        const struct batched_file *item = &pack->gather->items[i];
        if (!item->done || !old_file_first_leaf(&item->old, &address))
            continue;
        if (!same_address(&address, &current))
            shared_bytes = 0;
        current = address;
        shared_bytes += MIN(small_bytes(item), item->old.content.size);
        if (shared_bytes > most_bytes) {
            most_bytes = shared_bytes;
            pack->base = address;
            *base = &pack->base;
        }
    }
    return OK;
}

static status cut_pack(const struct gather *gather, size_t size, struct draft **out)
{
    struct spool *spool = gather->session->spool;
    struct batch_bases pack = {.guide.place = place_pack, .gather = gather};
    spool_set_base_finder(spool, &pack.guide);
    status code = spool_cut(spool, size, out);
    spool_set_base_finder(spool, NULL);
    return code;
}

static status store_pack(struct gather *gather)
{
    struct spool *spool = gather->session->spool;
    const struct batched_file *cached = find_cached_pack(gather);
    struct draft *pack = NULL;
    size_t size;
    if (cached) {
        size = cached->old.pack_bytes;
        TRY(draft_of_address(&cached->old.content.address, &pack));
    } else {
        TRY(read_pack(gather));
        size = spool_staged(spool).size;
        if (size)
            TRY(cut_pack(gather, size, &pack));
    }
    share_pack(gather, pack, size);
    draft_release(pack);
    return reporter_advance(&gather->session->reporter, size, 0);
}

/* Leaves the item not done if it has to be left out. */
static status store_alone(struct gather *gather, struct batched_file *item)
{
    struct source_file *file = &item->file;
    if (item->known) {
        item->done = true;
        file->stored.content = item->old.content;
        item->leaves = item->old.leaves;
        if (item->old.content.form != CONTENT_NONE)
            TRY(draft_of_address(&item->old.content.address, &file->stored.draft));
    } else {
        TRY(source_links_reuse(&gather->links, file, &item->done));
    }
    if (item->done)
        return reporter_advance(&gather->session->reporter, file->stored.content.size, 0);
    const char *path = backup_path_within(&gather->context->path);
    file->guide = gather->guide;
    file_bases_aim(gather->guide, text_slice(path), &item->old);
    TRY(source_file_store(file, gather->session, path_text(&gather->context->path.text), path,
                          &item->done));
    item->leaves = file_bases_leaves(gather->guide);
    return OK;
}

/* A named link is no name of the file that it leads to. Where inode numbers are made up, two files
 * may share one, and only a fine ctime tells them apart. */
static bool has_other_names(const struct batched_file *item)
{
    struct file_stat file_stat = file_stat_of(&item->file.info);
    return item->file.info.st_nlink > 1 && !(item->source && item->source->is_link) &&
           (!item->file.system->makes_up_inodes || item->file.system->is_sherd ||
            file_stat_is_fine(&file_stat));
}

static status add_entry(struct gather *gather, struct gather_folder *folder,
                        const struct batched_file *item)
{
    const struct source_file *file = &item->file;
    const char *path = backup_path_within(&gather->context->path);
    struct cache_record record = {
        .file_stat = file_stat_of(&file->info),
        .sample = file->sample,
        .pack_bytes = item->pack_bytes,
        .leaves = item->leaves,
    };
    struct entry *entry = &record.entry;
    if (!entry_from_stat(entry, &file->info))
        return source_report(gather->session, error_new(ERR_INVALID, "its type is unknown"),
                             PROBLEM_SKIPPED, path);
    entry->flags = file->flags;
    entry->xattrs = buffer_slice(&file->xattrs);
    entry->target = buffer_slice(&file->target);
    entry->content = file->stored.content;
    record.only_hint =
        file->flawed || file->untracked || !file_stat_is_settled(&record.file_stat, file->read_ns);
    TRY(cache_add(gather->cache, text_slice(path), &record, file->stored.draft));

    entry->name = text_slice(file->name);
    if (item->source)
        item->source->holding = entry->content.size ? HOLDS_BYTES : HOLDS_NOTHING;
    entry->was_followed = item->was_followed;
    TRY(source_owners_name(&gather->context->owners, entry, &gather->acl_names));
    entry->linked = has_other_names(item);
    if (entry->linked) {
        TRY(source_links_note(&gather->links, file, text_slice(path), &gather->first_path));
        entry->first_path = buffer_slice(&gather->first_path);
    }
    TRY(folder_writer_add(&folder->writer, entry, file->stored.draft));
    struct snapshot *summary = &gather->session->snapshot;
    summary->files++;
    summary->bytes += MIN(entry->content.size, UINT64_MAX - summary->bytes);
    return reporter_advance(&gather->session->reporter, 0, 1);
}

static struct resident resident_of(const struct gather_folder *folder,
                                   const struct batched_file *item)
{
    return (struct resident){folder->place->fd, folder->region, item->file.name, &item->file.info};
}

static void aim_at_pack(const struct gather *gather, const struct gather_folder *folder)
{
    const struct snapshot_writer *session = gather->session;
    const struct batched_file *first = NULL;
    uint64_t mark = 0;
    for (const struct batched_file *item = gather->items; item < gather->items + gather->count;
         item++) {
        if (small_bytes(item)) {
            first = first ? first : item;
            locality_mark_packed(session->locality, &item->file.info, &mark);
        }
    }
    if (first)
        spool_set_region(session->spool,
                         locality_of_pack(session->locality, resident_of(folder, first), mark));
}

status gather_flush(struct gather *gather, struct gather_folder *folder)
{
    if (gather->count == 0)
        return OK;
    int64_t started_ns = env_wall_ns(gather->session->env);
    struct spool *spool = gather->session->spool;
    aim_at_pack(gather, folder);
    for (size_t i = 0; i < gather->count; i++)
        gather->items[i].file.read_ns = started_ns;
    TRY(store_pack(gather));
    for (size_t i = 0; i < gather->count; i++) {
        struct batched_file *item = &gather->items[i];
        TRY(move_to(gather, folder, item));
        if (!item->done && source_file_may_have_bytes(&item->file))
            spool_set_region(
                spool, locality_of_file(gather->session->locality, resident_of(folder, item)));
        if (!item->done)
            TRY(store_alone(gather, item));
        spool_set_region(spool, region_of_pages(folder->region));
        if (item->done)
            TRY(add_entry(gather, folder, item));
    }
    clear_run(gather);
    return OK;
}

status gather_add(struct gather *gather, struct gather_folder *folder, const char *name,
                  const struct stat *info, struct source *source)
{
    struct file_system *system;
    status code =
        file_systems_find(&gather->context->systems, folder->place->fd, name, info, &system);
    if (code != OK)
        return source_report(gather->session, code, PROBLEM_SKIPPED,
                             backup_path_within(&gather->context->path));
    struct batched_file *item = &gather->items[gather->count++];
    size_t size = strlen(name) + 1;
    ASSERT(size <= ENTRY_MAX_NAME_BYTES + 1);
    name = memcpy(gather->names + gather->name_bytes, name, size);
    gather->name_bytes += size;
    *item = (struct batched_file){
        .file = {.folder = folder->place->fd,
                 .system = system,
                 .name = name,
                 .info = *info,
                 .is_named = source != NULL},
        .source = source,
        .was_followed = source && (source->is_link || S_ISBLK(info->st_mode)),
    };
    TRY(move_to(gather, folder, item));
    TRY(recall(gather, item));
    bool ends = pack_run_ends(&gather->run, spool_chunker(gather->session->spool), text_slice(name),
                              small_bytes(item));
    return ends ? gather_flush(gather, folder) : OK;
}

void gather_finish(struct gather *gather)
{
    file_bases_finish(gather->guide);
}
