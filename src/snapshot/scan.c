#include "snapshot/scan.h"

#include "snapshot/entry_codec.h"
#include "snapshot/gather.h"
#include "snapshot/locality.h"
#include "snapshot/page_guide.h"
#include "snapshot/path.h"
#include "snapshot/posix.h"
#include "snapshot/sorter.h"
#include "snapshot/source_file.h"
#include "snapshot/xattr.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

/* A folder that is entered and not yet left. */
struct frame {
    struct frame *parent;
    struct gather_folder folder;
    const char *name;
    struct stat info;
    struct buffer xattrs;
    struct sorter sorter;
    const struct selection *selection; /* NULL if nothing below was named */
    bool whole;                        /* false if only what was named is wanted */
    struct source *source;             /* NULL unless the folder itself was named */
    uint64_t files_before;
};

struct scan {
    struct session *session;
    const struct backup_options *options;
    struct sources *sources;
    struct gather *gather;
    struct page_guide *pages;
    int spare_folder;
    struct backup_path path;
    struct ARRAY_OF(struct stat) own_folders;
    struct frame *frame;
    size_t depth;
};

static status report(struct scan *scan, status code, enum problem problem)
{
    return source_report(scan->session, code, problem, backup_path_within(&scan->path));
}

static status add_own_folder(struct scan *scan, const char *path)
{
    struct stat info;
    return path && stat(path, &info) == 0 ? ARRAY_PUSH(&scan->own_folders, info) : OK;
}

static status find_own_folders(struct scan *scan)
{
    for (size_t i = 0; sherd_store_folder(scan->session->store, i); i++)
        TRY(add_own_folder(scan, sherd_store_folder(scan->session->store, i)));
    return add_own_folder(scan, scan->options->cache_folder);
}

static bool is_own_folder(const struct scan *scan, const struct stat *info)
{
    for (size_t i = 0; i < scan->own_folders.count; i++) {
        const struct stat *own = &scan->own_folders.items[i];
        if (own->st_dev == info->st_dev && own->st_ino == info->st_ino)
            return true;
    }
    return false;
}

static bool is_excluded(const struct scan *scan, bool is_folder)
{
    return scan->options->excludes &&
           excludes_match(scan->options->excludes, path_text(&scan->path.text),
                          scan->path.top_bytes, is_folder);
}

/* What the user named at the path that the scan is at, or NULL. */
static struct source *source_at(const struct scan *scan, const struct selection *selection)
{
    return selection && selection->whole ? sources_find(scan->sources, path_text(&scan->path.text))
                                         : NULL;
}

static status push(struct scan *scan, const char *name, const struct selection *selection,
                   bool whole)
{
    struct frame *frame = malloc(sizeof *frame);
    if (!frame)
        return error_memory();
    *frame = (struct frame){
        .parent = scan->frame,
        .folder = {.fd = -1, .path_bytes = scan->path.text.size},
        .name = name,
        .selection = selection,
        .whole = whole,
        .source = source_at(scan, selection),
        .files_before = scan->session->snapshot.files,
    };
    sorter_open(&frame->sorter, scan->spare_folder, SORTER_RUN_BYTES);
    folder_writer_open(&frame->folder.writer, scan->session->spool);
    scan->frame = frame;
    scan->depth++;
    const char *within = frame->parent ? backup_path_within(&scan->path) : "";
    return folder_writer_guide(&frame->folder.writer, scan->pages, text_slice(within));
}

static void pop(struct scan *scan)
{
    struct frame *frame = scan->frame;
    scan->frame = frame->parent;
    scan->depth--;
    posix_close(frame->folder.fd);
    folder_writer_close(&frame->folder.writer);
    buffer_free(&frame->xattrs);
    sorter_close(&frame->sorter);
    free(frame);
}

static status list_names(struct frame *frame)
{
    if (frame->whole)
        return sorter_read(&frame->sorter, frame->folder.fd);
    for (size_t i = 0; frame->selection && i < frame->selection->children.count; i++)
        TRY(sorter_add(&frame->sorter, frame->selection->children.items[i]->name));
    return OK;
}

/* Opens and lists the innermost folder. One that is only passed through need not be readable. */
static status open_frame(struct scan *scan, int parent, const char *name)
{
    struct frame *frame = scan->frame;
    const int flags = O_DIRECTORY | O_CLOEXEC | (frame->source ? 0 : O_NOFOLLOW);
    frame->folder.fd = openat(parent, name, flags | O_RDONLY);
    bool readable = frame->folder.fd >= 0;
    if (!readable && !frame->whole)
        frame->folder.fd = openat(parent, name, flags | O_PATH);
    if (frame->folder.fd < 0 || fstat(frame->folder.fd, &frame->info) != 0)
        return error_errno(errno, "cannot open the folder");
    if (readable) {
        status code = xattrs_read((struct xattr_file){.fd = frame->folder.fd}, &frame->xattrs);
        TRY(report(scan, code, PROBLEM_METADATA));
    }
    status code = list_names(frame);
    if (code != OK)
        sorter_close(&frame->sorter);
    return code;
}

/* The blocks that follow are this folder's pages. */
static void aim_at(const struct scan *scan, const struct frame *frame)
{
    spool_set_region(scan->session->spool, region_of_pages(frame->folder.region));
}

/* A folder that cannot be listed, or lies on another file system, is kept empty. */
static status enter(struct scan *scan, const char *name, const struct stat *info,
                    const struct selection *selection, bool whole)
{
    struct frame *parent = scan->frame;
    if (scan->depth > TREE_MAX_DEPTH)
        return report(scan, error_new(ERR_INVALID, "it lies more than %d deep", TREE_MAX_DEPTH),
                      PROBLEM_SKIPPED);
    TRY(gather_flush(scan->gather, &parent->folder));
    TRY(path_set(&scan->path.text, parent->folder.path_bytes, text_slice(name)));
    TRY(push(scan, name, selection, whole));
    scan->frame->info = *info;
    TRY(locality_of_subfolder(
        scan->session->locality,
        (struct resident){parent->folder.fd, parent->folder.region, name, info},
        &scan->frame->folder.region));
    aim_at(scan, scan->frame);
    scan->session->snapshot.folders++;
    if (!whole && !selection)
        return OK;
    return report(scan, open_frame(scan, parent->folder.fd, name), PROBLEM_SKIPPED);
}

static status visit_folder(struct scan *scan, const char *name, const struct stat *info,
                           const struct selection *selection)
{
    if (is_own_folder(scan, info)) {
        env_log(scan->session->env, LOG_INFO, "leaving out %s, which is Sherd's own",
                path_text(&scan->path.text));
        return OK;
    }
    if (selection && selection->whole)
        return enter(scan, name, info, selection, true);
    bool wanted = scan->frame->whole && !is_excluded(scan, true);
    if (!wanted && !selection)
        return OK;
    bool elsewhere = scan->options->one_file_system && info->st_dev != scan->frame->info.st_dev;
    return enter(scan, name, info, selection, wanted && !elsewhere);
}

static status visit(struct scan *scan, const char *name)
{
    struct frame *frame = scan->frame;
    const struct selection *selection = selection_child(frame->selection, text_slice(name));
    TRY(reporter_advance(&scan->session->reporter, 0, 0));
    TRY(path_set(&scan->path.text, frame->folder.path_bytes, text_slice(name)));
    /* Before the stat, which on a dead network mount would never return. */
    if (!selection && is_excluded(scan, false))
        return OK;
    if (strlen(name) > ENTRY_MAX_NAME_BYTES || scan->path.text.size > TREE_MAX_PATH_BYTES)
        return report(scan, error_new(ERR_INVALID, "its name or path is too long"),
                      PROBLEM_SKIPPED);
    struct stat info;
    struct source *source = source_at(scan, selection);
    if (fstatat(frame->folder.fd, name, &info, source ? 0 : AT_SYMLINK_NOFOLLOW) != 0)
        return report(scan, error_errno(errno, "cannot stat"), PROBLEM_SKIPPED);
    if (S_ISDIR(info.st_mode))
        return visit_folder(scan, name, &info, selection);
    return gather_add(scan->gather, &frame->folder, name, &info, source);
}

/* Ends the innermost folder and describes it. The entry borrows from its frame. */
static status finish(struct scan *scan, struct entry *entry, struct draft **draft)
{
    struct frame *frame = scan->frame;
    struct drafted stored;
    TRY(gather_flush(scan->gather, &frame->folder));
    if (frame->source)
        frame->source->has_data = scan->session->snapshot.files > frame->files_before;
    TRY(folder_writer_finish(&frame->folder.writer, &stored));
    *entry = (struct entry){
        .name = text_slice(frame->name),
        .xattrs = buffer_slice(&frame->xattrs),
        .content = stored.content,
    };
    (void)entry_from_stat(entry, &frame->info);
    *draft = stored.draft;
    return OK;
}

static status leave(struct scan *scan)
{
    struct entry entry;
    struct draft *draft;
    TRY(finish(scan, &entry, &draft));
    aim_at(scan, scan->frame->parent);
    status code = folder_writer_add(&scan->frame->parent->folder.writer, &entry, draft);
    draft_release(draft);
    pop(scan);
    return code;
}

static status enter_top(struct scan *scan, const struct sources *sources)
{
    TRY(find_own_folders(scan));
    TRY(path_set(&scan->path.text, 0, text_slice(sources->top)));
    scan->path.top_bytes = scan->path.text.size + (strcmp(sources->top, "/") != 0);
    TRY(push(scan, "", &sources->selection, sources->selection.whole));
    if (scan->session->locality)
        TRY(region_of_series(scan->session->store, scan->options->name,
                             &scan->frame->folder.region));
    scan->session->root_region = region_of_roots(scan->frame->folder.region);
    aim_at(scan, scan->frame);
    status code = open_frame(scan, AT_FDCWD, sources->top);
    if (code == OK && sources->selection.whole && is_own_folder(scan, &scan->frame->info))
        code = error_new(ERR_INVALID, "it holds the store or its cache");
    return code == OK ? OK : error_wrap(code, "cannot back up %s", sources->top);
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

status scan_sources(struct session *session, struct cache *cache, struct sources *sources,
                    const struct backup_options *options, struct entry **top, struct draft **draft)
{
    struct scan scan = {
        .session = session,
        .options = options,
        .sources = sources,
        .spare_folder = cache_annex(cache)->parent,
    };
    for (size_t i = 0; i < sources->named.count; i++)
        sources->named.items[i].has_data = false;
    status code = gather_new(session, cache, &scan.path, &scan.gather);
    if (code == OK)
        code = page_guide_new(cache_annex(cache), &scan.pages);
    if (code == OK)
        code = enter_top(&scan, sources);
    if (code == OK)
        code = walk_sources(&scan, top, draft);
    if (code == OK) {
        gather_finish(scan.gather);
        locality_finish(session->locality);
        page_guide_finish(scan.pages);
    }
    page_guide_free(scan.pages);
    gather_free(scan.gather);
    while (scan.frame)
        pop(&scan);
    free(scan.own_folders.items);
    buffer_free(&scan.path.text);
    return code;
}
