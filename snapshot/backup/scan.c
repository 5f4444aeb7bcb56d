#include "snapshot/backup/scan.h"

#include "snapshot/backup/file_batch.h"
#include "snapshot/backup/locality.h"
#include "snapshot/backup/scope.h"
#include "snapshot/backup/series_check.h"
#include "snapshot/cache/page_bases.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/os/privilege.h"
#include "snapshot/os/xattr.h"
#include "snapshot/source/sorter.h"
#include "snapshot/source/source_file.h"

#include <fcntl.h>
#include <stdlib.h>

enum {
    /* Beside the top, only so many of the innermost folders keep a descriptor and their names. */
    OPEN_LEVELS = 32
};

/* A folder that is entered and not yet left. */
struct frame {
    struct frame *parent;
    struct source_folder place;
    bool is_parked; /* it was closed to be opened again */
    struct scope_folder scope;
    struct batch_folder folder;
    struct buffer xattrs, acl_names;
    uint32_t flags;
    struct sorter sorter;
    uint64_t files_before, bytes_before;
};

struct scan {
    struct snapshot_writer *writer;
    struct scope scope;
    struct source_context context;
    struct file_batch *batch;
    struct page_bases *pages;
    struct sorter_spill spill;
    struct frame *frame;
    size_t depth;
};

static status report(struct scan *scan, status code, enum problem problem)
{
    return source_report(scan->writer, code, problem, backup_path_within(&scan->context.path));
}

/* Takes ownership of the scope in `found`. */
static status push(struct scan *scan, const char *name, struct scope_result *found)
{
    struct frame *frame = malloc(sizeof *frame), *parent = scan->frame;
    if (!frame)
        return error_memory();
    const struct backup_path *path = &scan->context.path;
    *frame = (struct frame){
        .parent = parent,
        .place = {parent ? &parent->place : NULL, name, found->scope.source != NULL, -1,
                  found->info},
        .scope = found->scope,
        .folder = {.place = &frame->place, .path_bytes = path->text.size},
        .files_before = scan->writer->snapshot.files,
        .bytes_before = scan->writer->snapshot.bytes,
    };
    found->scope = (struct scope_folder){0};
    sorter_open(&frame->sorter, &scan->spill, SORTER_RUN_BYTES);
    folder_writer_open(&frame->folder.writer, scan->writer->spool);
    folder_writer_set_bases(&frame->folder.writer, scan->pages, &path->text, path->top_bytes);
    scan->frame = frame;
    scan->depth++;
    return OK;
}

static void pop(struct scan *scan)
{
    struct frame *frame = scan->frame;
    scan->frame = frame->parent;
    scan->depth--;
    source_folder_close(&frame->place);
    exclude_state_close(&frame->scope.excludes);
    folder_writer_close(&frame->folder.writer);
    buffer_free(&frame->xattrs);
    buffer_free(&frame->acl_names);
    sorter_close(&frame->sorter);
    free(frame);
}

static status park_outer_frame(const struct scan *scan)
{
    if (scan->depth <= OPEN_LEVELS + 1)
        return OK;
    struct frame *frame = scan->frame;
    for (size_t i = 0; i < OPEN_LEVELS; i++)
        frame = frame->parent;
    frame->is_parked = true;
    source_folder_close(&frame->place);
    return sorter_park(&frame->sorter);
}

static status list_names(struct frame *frame)
{
    const struct selection *selection = frame->scope.selection;
    if (frame->scope.whole)
        return sorter_read(&frame->sorter, frame->place.fd);
    for (size_t i = 0; selection && i < selection->children.count; i++)
        TRY(sorter_add(&frame->sorter, selection->children.items[i]->name));
    return OK;
}

static status find_file_system(struct scan *scan, struct file_system **out)
{
    const struct source_folder *place = &scan->frame->place;
    return file_systems_find(&scan->context.systems, place->parent ? place->parent->fd : AT_FDCWD,
                             place->name, &place->info, out);
}

/* Opens and lists the innermost folder. One that is only passed through need not be readable. */
static status open_frame(struct scan *scan)
{
    struct frame *frame = scan->frame;
    status code = source_folder_open(&frame->place, O_RDONLY);
    if (code == OK) {
        /* This fails only for a folder that has just been moved, which is no reason to drop it. */
        if (find_file_system(scan, &frame->folder.system) == ERR_MEMORY)
            return ERR_MEMORY;
        if (frame->folder.system)
            frame->flags = file_system_flags(frame->folder.system, frame->place.fd);
        code = xattrs_read((struct xattr_file){.fd = frame->place.fd}, &frame->xattrs);
        TRY(report(scan, code, PROBLEM_METADATA));
    } else {
        TRY(frame->scope.whole ? code : source_folder_open(&frame->place, O_PATH));
    }
    code = list_names(frame);
    if (code != OK)
        sorter_close(&frame->sorter);
    return code;
}

/* The blocks that follow are this folder's pages. */
static void use_page_region(const struct scan *scan, const struct frame *frame)
{
    spool_set_region(scan->writer->spool, region_of_pages(frame->folder.region));
}

/* Locality knows a renamed folder by its inode, which takes a stat and a number that lasts. */
static status choose_region(const struct scan *scan, struct frame *frame)
{
    const struct frame *parent = frame->parent;
    struct locality *locality = scan->writer->locality;
    if (locality && (!frame->folder.system || frame->folder.system->makes_up_inodes))
        return region_of_subfolder(scan->writer->store, parent->folder.region,
                                   text_slice(frame->place.name), &frame->folder.region);
    struct locality_item item = {parent->place.fd, parent->folder.region, frame->place.name,
                                 &frame->place.info};
    return locality_of_subfolder(locality, item, &frame->folder.region);
}

/* A folder that cannot be listed, or is a mount that is left out, is kept empty. */
static status enter(struct scan *scan, const char *name, struct scope_result *found)
{
    struct frame *parent = scan->frame;
    if (scan->depth > TREE_MAX_DEPTH)
        return report(scan, error_new(ERR_INVALID, "it lies more than %d deep", TREE_MAX_DEPTH),
                      PROBLEM_SKIPPED);
    TRY(file_batch_flush(scan->batch, &parent->folder));
    TRY(path_set(&scan->context.path.text, parent->folder.path_bytes, text_slice(name)));
    TRY(push(scan, name, found));
    TRY(park_outer_frame(scan));
    if (scan->frame->scope.whole || scan->frame->scope.selection)
        TRY(report(scan, open_frame(scan), PROBLEM_SKIPPED));
    TRY(choose_region(scan, scan->frame));
    use_page_region(scan, scan->frame);
    return OK;
}

static status visit(struct scan *scan, const char *name)
{
    struct frame *frame = scan->frame;
    struct buffer *path = &scan->context.path.text;
    TRY(reporter_advance(&scan->writer->reporter, 0, 0));
    TRY(path_set(path, frame->folder.path_bytes, text_slice(name)));
    struct scope_result found;
    status code = scope_find(&scan->scope, &frame->scope, frame->place.fd, name, path, &found);
    if (code != OK)
        code = report(scan, code, PROBLEM_SKIPPED);
    else if (found.is_wanted && S_ISDIR(found.info.st_mode))
        code = enter(scan, name, &found);
    else if (found.is_wanted)
        code = file_batch_add(scan->batch, &frame->folder, name, &found.info, found.scope.source);
    exclude_state_close(&found.scope.excludes);
    return code;
}

static status note_holding(struct scan *scan)
{
    const struct frame *frame = scan->frame;
    const struct snapshot *summary = &scan->writer->snapshot;
    enum path_holding holding = summary->bytes > frame->bytes_before   ? HOLDS_BYTES
                                : summary->files > frame->files_before ? HOLDS_NAMES
                                                                       : HOLDS_NOTHING;
    if (frame->scope.source)
        frame->scope.source->holding = holding;
    if (frame->scope.source || !frame->scope.whole || frame->scope.is_only_searched)
        return OK;
    struct buffer *path = &scan->context.path.text;
    TRY(path_set(path, frame->folder.path_bytes, (struct slice){0}));
    return series_check_folder(scan->writer, path_text(path), holding, frame->scope.is_mount);
}

/* Ends the innermost folder and describes it. The entry borrows from its frame. */
static status finish(struct scan *scan, struct entry *entry, struct draft **draft)
{
    struct frame *frame = scan->frame;
    struct drafted stored;
    TRY(file_batch_flush(scan->batch, &frame->folder));
    TRY(note_holding(scan));
    *entry = (struct entry){
        .name = text_slice(frame->parent ? frame->place.name : ""),
        .flags = frame->flags,
        .was_followed = frame->parent && frame->scope.source && frame->scope.source->is_link,
        .xattrs = buffer_slice(&frame->xattrs),
    };
    (void)entry_from_stat(entry, &frame->place.info);
    TRY(owners_name(&scan->context.owners, entry, &frame->acl_names));
    TRY(folder_writer_finish(&frame->folder.writer, &stored));
    entry->content = stored.content;
    *draft = stored.draft;
    return OK;
}

/* If the parent cannot be found again, the rest of its names are given up. */
static status unpark_parent(struct scan *scan)
{
    struct frame *parent = scan->frame->parent;
    if (!parent->is_parked)
        return OK;
    parent->is_parked = false;
    status code = source_folder_reopen_parent(&scan->frame->place);
    if (code == OK || code == ERR_MEMORY)
        return code;
    TRY(path_set(&scan->context.path.text, parent->folder.path_bytes, (struct slice){0}));
    sorter_close(&parent->sorter);
    return report(scan, code, PROBLEM_SKIPPED);
}

static status leave(struct scan *scan)
{
    struct frame *frame = scan->frame;
    struct entry entry;
    struct draft *draft;
    TRY(finish(scan, &entry, &draft));
    use_page_region(scan, frame->parent);
    status code = OK;
    if (entry.content.size || !frame->scope.is_only_searched) {
        scan->writer->snapshot.folders++;
        code = folder_writer_add(&frame->parent->folder.writer, &entry, draft);
    }
    draft_release(draft);
    if (code == OK)
        code = unpark_parent(scan);
    pop(scan);
    return code;
}

static status enter_top(struct scan *scan, const char *top)
{
    struct backup_path *path = &scan->context.path;
    TRY(path_set(&path->text, 0, text_slice(top)));
    path->top_bytes = path->text.size + (strcmp(top, "/") != 0);
    struct scope_result found;
    status code = scope_find_top(&scan->scope, &found);
    if (code == OK)
        code = push(scan, top, &found);
    exclude_state_close(&found.scope.excludes);
    if (code == OK)
        code = open_frame(scan);
    if (code != OK)
        return error_wrap(code, "cannot back up %s", top);
    if (scan->writer->locality)
        TRY(region_of_series(scan->writer->store, scan->scope.options->name,
                             &scan->frame->folder.region));
    scan->writer->root_region = region_of_roots(scan->frame->folder.region);
    use_page_region(scan, scan->frame);
    return OK;
}

/* A backup with this privilege is meant to save the whole machine. If trusted xattrs are hidden
 * from it, it cannot even tell what it misses, so that is reported. */
static status report_hidden_xattrs(struct scan *scan)
{
    if (scan->scope.options->allow_hidden_xattrs || !privilege_reads_every_file() ||
        privilege_sees_trusted_xattrs())
        return OK;
    return report(scan,
                  error_new(ERR_REFUSED,
                            "any trusted.* xattrs are hidden from this backup; give it "
                            "CAP_SYS_ADMIN, or pass --allow-hidden-xattrs"),
                  PROBLEM_METADATA);
}

static status walk_sources(struct scan *scan, struct entry **top, struct draft **draft)
{
    for (;;) {
        struct frame *frame = scan->frame;
        const char *name;
        TRY(sorter_next(&frame->sorter, &name));
        if (name)
            TRY(visit(scan, name));
        else if (frame->parent)
            TRY(leave(scan));
        else
            break;
    }
    struct entry entry;
    TRY(finish(scan, &entry, draft));
    *top = entry_clone(&entry);
    return *top ? OK : error_memory();
}

status scan_sources(struct snapshot_writer *writer, struct cache *cache, struct sources *sources,
                    const struct backup_options *options, struct entry **top, struct draft **draft)
{
    struct scan scan = {
        .writer = writer,
        .spill = {.folder = cache_side_lists(cache)->parent, .file.fd = -1},
    };
    for (size_t i = 0; i < sources->named.count; i++)
        sources->named.items[i].holding = HOLDS_NOTHING;
    status code = scope_open(&scan.scope, writer->store, sources, options);
    scan.context.systems.mounts = &scan.scope.mounts;
    if (code == OK)
        code = file_batch_new(writer, cache, &scan.context, &scan.batch);
    if (code == OK)
        code = page_bases_new(cache_side_lists(cache), &scan.pages);
    if (code == OK)
        code = enter_top(&scan, sources->top);
    if (code == OK)
        code = report_hidden_xattrs(&scan);
    if (code == OK)
        code = walk_sources(&scan, top, draft);
    if (code == OK) {
        file_batch_finish(scan.batch);
        locality_finish(writer->locality);
        page_bases_finish(scan.pages);
    }
    page_bases_free(scan.pages);
    file_batch_free(scan.batch);
    while (scan.frame)
        pop(&scan);
    scope_close(&scan.scope);
    file_systems_close(&scan.context.systems);
    owners_close(&scan.context.owners);
    buffer_free(&scan.context.path.text);
    return code;
}
