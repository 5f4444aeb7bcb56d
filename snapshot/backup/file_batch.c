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

struct file_batch {
    struct snapshot_writer *writer;
    struct cache *cache;
    struct source_context *context;
    struct file_bases *bases;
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

status file_batch_new(struct snapshot_writer *writer, struct cache *cache,
                      struct source_context *context, struct file_batch **out)
{
    struct file_batch *batch = calloc(1, sizeof *batch);
    if (!batch)
        return error_memory();
    batch->writer = writer;
    batch->cache = cache;
    batch->context = context;
    *out = batch;
    return file_bases_new(writer, cache, &batch->bases);
}

static void clear_run(struct file_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        source_file_close(&batch->items[i].file);
        old_file_close(&batch->items[i].old);
    }
    batch->count = batch->name_bytes = 0;
    batch->run = (struct pack_run){0};
}

void file_batch_free(struct file_batch *batch)
{
    if (!batch)
        return;
    clear_run(batch);
    file_bases_free(batch->bases);
    source_links_close(&batch->links);
    buffer_free(&batch->first_path);
    buffer_free(&batch->acl_names);
    free(batch);
}

static size_t small_bytes(const struct batched_file *item)
{
    const struct stat *info = &item->file.info;
    return S_ISREG(info->st_mode) && info->st_size < SMALL_FILE_BYTES ? (size_t)info->st_size : 0;
}

static status move_to(struct file_batch *batch, const struct batch_folder *folder,
                      const struct batched_file *item)
{
    return path_set(&batch->context->path.text, folder->path_bytes, text_slice(item->file.name));
}

static status recall(struct file_batch *batch, struct batched_file *item)
{
    struct file_stat file_stat = file_stat_of(&item->file.info);
    const struct cache_record *record =
        cache_find(batch->cache, text_slice(backup_path_within(&batch->context->path)));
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
    TRY(buffer_set(&item->file.xattrs, record->entry.xattrs));
    return buffer_set(&item->file.target, record->entry.target);
}

/* The first small file of the run, if the cache has a leaf of exactly its small files. */
static const struct batched_file *find_cached_pack(const struct file_batch *batch)
{
    const struct batched_file *first = NULL;
    size_t offset = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct batched_file *item = &batch->items[i];
        if (small_bytes(item) == 0)
            continue;
        first = first ? first : item;
        if (!item->known || item->old.content.pack_offset != offset ||
            !same_address(&item->old.content.address, &first->old.content.address))
            return NULL;
        offset += small_bytes(item);
    }
    return first && first->old.pack_bytes == offset ? first : NULL;
}

/* Stages the small files that read cleanly, and marks them done. */
static status read_pack(struct file_batch *batch)
{
    struct snapshot_writer *writer = batch->writer;
    for (size_t i = 0; i < batch->count; i++) {
        struct batched_file *item = &batch->items[i];
        uint8_t *room;
        size_t size = small_bytes(item), room_bytes;
        if (size == 0)
            continue;
        TRY(spool_room(writer->spool, size + 1, &room, &room_bytes));
        item->known = false;
        item->done = source_file_read_small(&item->file, room);
        if (item->done) {
            spool_stage(writer->spool, size);
            writer->read_bytes += size;
        }
    }
    return OK;
}

/* A file that is alone in its leaf is stored just as a stream of its bytes would be. */
static void share_pack(struct file_batch *batch, struct draft *pack, size_t pack_bytes)
{
    size_t offset = 0;
    for (size_t i = 0; i < batch->count; i++) {
        struct batched_file *item = &batch->items[i];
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
    struct base_finder finder;
    const struct file_batch *batch;
    sherd_address base;
};

/* Names the old leaf that held the most of the pack's bytes. The files of one are neighbours. */
static status find_pack_base(struct base_finder *finder, struct slice leaf, struct draft *draft,
                             const sherd_address **base)
{
    (void)draft;
    struct batch_bases *pack = CONTAINER_OF(finder, struct batch_bases, finder);
    sherd_address current = {0}, address;
    uint64_t shared_bytes = 0, most_bytes = leaf.size / MIN_SHARE_OF_PACK;
    for (size_t i = 0; i < pack->batch->count; i++) {
        const struct batched_file *item = &pack->batch->items[i];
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

static status cut_pack(const struct file_batch *batch, size_t size, struct draft **out)
{
    struct spool *spool = batch->writer->spool;
    struct batch_bases pack = {.finder.find_base = find_pack_base, .batch = batch};
    spool_set_base_finder(spool, &pack.finder);
    status code = spool_cut(spool, size, out);
    spool_set_base_finder(spool, NULL);
    return code;
}

static status store_pack(struct file_batch *batch)
{
    struct spool *spool = batch->writer->spool;
    const struct batched_file *cached = find_cached_pack(batch);
    struct draft *pack = NULL;
    size_t size;
    if (cached) {
        size = cached->old.pack_bytes;
        TRY(draft_of_address(&cached->old.content.address, &pack));
    } else {
        TRY(read_pack(batch));
        size = spool_staged(spool).size;
        if (size)
            TRY(cut_pack(batch, size, &pack));
    }
    share_pack(batch, pack, size);
    draft_release(pack);
    return reporter_advance(&batch->writer->reporter, size, 0);
}

/* Leaves the item not done if it has to be left out. */
static status store_alone(struct file_batch *batch, struct batched_file *item)
{
    struct source_file *file = &item->file;
    if (item->known) {
        item->done = true;
        file->stored.content = item->old.content;
        item->leaves = item->old.leaves;
        if (item->old.content.form != CONTENT_NONE)
            TRY(draft_of_address(&item->old.content.address, &file->stored.draft));
    } else {
        TRY(source_links_reuse(&batch->links, file, &item->done));
    }
    if (item->done)
        return reporter_advance(&batch->writer->reporter, file->stored.content.size, 0);
    const char *path = backup_path_within(&batch->context->path);
    file->bases = batch->bases;
    file_bases_select(batch->bases, text_slice(path), &item->old);
    TRY(source_file_store(file, batch->writer, path_text(&batch->context->path.text), path,
                          &item->done));
    item->leaves = file_bases_leaves(batch->bases);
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

static status add_entry(struct file_batch *batch, struct batch_folder *folder,
                        const struct batched_file *item)
{
    const struct source_file *file = &item->file;
    const char *path = backup_path_within(&batch->context->path);
    struct cache_record record = {
        .file_stat = file_stat_of(&file->info),
        .sample = file->sample,
        .pack_bytes = item->pack_bytes,
        .leaves = item->leaves,
    };
    struct entry *entry = &record.entry;
    if (!entry_from_stat(entry, &file->info))
        return source_report(batch->writer, error_new(ERR_INVALID, "its type is unknown"),
                             PROBLEM_SKIPPED, path);
    entry->flags = file->flags;
    entry->xattrs = buffer_slice(&file->xattrs);
    entry->target = buffer_slice(&file->target);
    entry->content = file->stored.content;
    record.only_hint =
        file->flawed || file->untracked || !file_stat_is_reliable(&record.file_stat, file->read_ns);
    TRY(cache_add(batch->cache, text_slice(path), &record, file->stored.draft));

    entry->name = text_slice(file->name);
    if (item->source)
        item->source->holding = entry->content.size ? HOLDS_BYTES : HOLDS_NOTHING;
    entry->was_followed = item->was_followed;
    TRY(owners_name(&batch->context->owners, entry, &batch->acl_names));
    entry->linked = has_other_names(item);
    if (entry->linked) {
        TRY(source_links_note(&batch->links, file, text_slice(path), &batch->first_path));
        entry->first_path = buffer_slice(&batch->first_path);
    }
    TRY(folder_writer_add(&folder->writer, entry, file->stored.draft));
    struct snapshot *summary = &batch->writer->snapshot;
    summary->files++;
    summary->bytes += MIN(entry->content.size, UINT64_MAX - summary->bytes);
    return reporter_advance(&batch->writer->reporter, 0, 1);
}

static struct locality_item locality_item_of(const struct batch_folder *folder,
                                             const struct batched_file *item)
{
    return (struct locality_item){folder->place->fd, folder->region, item->file.name,
                                  &item->file.info};
}

static void use_pack_region(const struct file_batch *batch, const struct batch_folder *folder)
{
    const struct snapshot_writer *writer = batch->writer;
    const struct batched_file *first = NULL;
    uint64_t hash = 0;
    for (const struct batched_file *item = batch->items; item < batch->items + batch->count;
         item++) {
        if (small_bytes(item)) {
            first = first ? first : item;
            locality_hash_packed(writer->locality, &item->file.info, &hash);
        }
    }
    if (first)
        spool_set_region(writer->spool,
                         locality_of_pack(writer->locality, locality_item_of(folder, first), hash));
}

status file_batch_flush(struct file_batch *batch, struct batch_folder *folder)
{
    if (batch->count == 0)
        return OK;
    int64_t started_ns = env_wall_ns(batch->writer->env);
    struct spool *spool = batch->writer->spool;
    use_pack_region(batch, folder);
    for (size_t i = 0; i < batch->count; i++)
        batch->items[i].file.read_ns = started_ns;
    TRY(store_pack(batch));
    for (size_t i = 0; i < batch->count; i++) {
        struct batched_file *item = &batch->items[i];
        TRY(move_to(batch, folder, item));
        if (!item->done && source_file_may_have_bytes(&item->file))
            spool_set_region(
                spool, locality_of_file(batch->writer->locality, locality_item_of(folder, item)));
        if (!item->done)
            TRY(store_alone(batch, item));
        spool_set_region(spool, region_of_pages(folder->region));
        if (item->done)
            TRY(add_entry(batch, folder, item));
    }
    clear_run(batch);
    return OK;
}

status file_batch_add(struct file_batch *batch, struct batch_folder *folder, const char *name,
                      const struct stat *info, struct source *source)
{
    struct file_system *system;
    status code =
        file_systems_find(&batch->context->systems, folder->place->fd, name, info, &system);
    if (code != OK)
        return source_report(batch->writer, code, PROBLEM_SKIPPED,
                             backup_path_within(&batch->context->path));
    struct batched_file *item = &batch->items[batch->count++];
    size_t size = strlen(name) + 1;
    ASSERT(size <= ENTRY_MAX_NAME_BYTES + 1);
    name = memcpy(batch->names + batch->name_bytes, name, size);
    batch->name_bytes += size;
    *item = (struct batched_file){
        .file = {.folder = folder->place->fd,
                 .system = system,
                 .name = name,
                 .info = *info,
                 .is_named = source != NULL},
        .source = source,
        .was_followed = source && (source->is_link || S_ISBLK(info->st_mode)),
    };
    TRY(move_to(batch, folder, item));
    TRY(recall(batch, item));
    bool ends = pack_run_ends(&batch->run, spool_chunker(batch->writer->spool), text_slice(name),
                              small_bytes(item));
    return ends ? file_batch_flush(batch, folder) : OK;
}

void file_batch_finish(struct file_batch *batch)
{
    file_bases_finish(batch->bases);
}
