#include "snapshot/tree/walk.h"

#include "snapshot/format/path.h"
#include "snapshot/history/root.h"

#include <stdlib.h>

/* Generous, since a wrong count must never keep anyone from their data. */
static const uint64_t spare_entries = 1 << 20, spare_bytes = 64 * KIB * MIB;

enum {
    /* A folder this far above the walk gives up its page, if that is large. */
    RESIDENT_LEVELS = 64,
    SMALL_PAGE_BYTES = 4 << 10
};

struct walk_frame {
    struct folder_reader reader;
    struct content content;
    struct buffer resume_after; /* the last name read, while the page is given up */
    size_t path_bytes;
    const struct selection *selection; /* NULL if every entry is wanted */
    size_t next_selected;
    bool reported;
};

status walk_open(struct walk *walk, sherd_store *store, const struct snapshot *snapshot,
                 struct reporter *reporter)
{
    *walk = (struct walk){.fetcher.store = store, .reporter = reporter};
    struct snapshot read = *snapshot;
    TRY(root_read(store, &read, &walk->top));
    const uint64_t most = UINT64_MAX / 8;
    walk->entries_left = 2 * (MIN(read.files, most) + MIN(read.folders, most)) + spare_entries;
    walk->bytes_left = read.bytes > most ? UINT64_MAX : 2 * read.bytes + spare_bytes;
    walk_restart(walk, NULL);
    return OK;
}

void walk_restart(struct walk *walk, const struct selection *selection)
{
    walk->step = STEP_ENTRY;
    walk->entry = walk->top;
    walk->depth = walk->path.size = 0;
    walk->selection = selection;
    walk->whole = !selection || selection->whole;
}

static status count_entry(struct walk *walk)
{
    const struct entry *entry = walk->entry;
    uint64_t bytes = entry->type == ENTRY_FILE && !entry->first_path.size ? entry->content.size : 0;
    if (!walk->entries_left || bytes > walk->bytes_left)
        return error_new(ERR_INVALID, "the snapshot holds far more than it declares");
    walk->entries_left--;
    walk->bytes_left -= walk->bytes_left == UINT64_MAX ? 0 : bytes;
    return OK;
}

void walk_close(struct walk *walk)
{
    for (size_t i = 0; i < walk->frames.count; i++) {
        folder_reader_close(&walk->frames.items[i]->reader);
        buffer_free(&walk->frames.items[i]->resume_after);
        free(walk->frames.items[i]);
    }
    free(walk->frames.items);
    free(walk->top);
    buffer_free(&walk->path);
    read_ahead_end(&walk->ahead);
    fetcher_close(&walk->fetcher);
    *walk = (struct walk){0};
}

/* The name in the walk's path that lies in the folder at this depth. Empty if there is none. */
static struct slice name_at(const struct walk *walk, size_t depth)
{
    struct slice path = buffer_slice(&walk->path);
    size_t start = walk->frames.items[depth]->path_bytes;
    if (start >= path.size)
        return (struct slice){0};
    start += path.data[start] == '/';
    const uint8_t *end = memchr(path.data + start, '/', path.size - start);
    return (struct slice){path.data + start, (end ? (size_t)(end - path.data) : path.size) - start};
}

static bool describe_level(void *context, size_t up, struct walk_level *level)
{
    const struct walk *walk = context, *const walks[] = {walk, walk->twin};
    size_t depth = MAX(walk->depth, walk->twin ? walk->twin->depth : 0);
    if (depth <= walk->ahead_depth + up)
        return false;
    depth -= up + 1;
    *level = (struct walk_level){0};
    bool is_first = true;
    for (size_t side = 0; side < COUNT_OF(walks); side++) {
        if (!walks[side] || depth >= walks[side]->depth)
            continue;
        const struct walk_frame *frame = walks[side]->frames.items[depth];
        struct slice name = name_at(walks[side], depth);
        /* Of a folder that is only on the way to a selection, little will be visited. */
        if (!frame->selection)
            level->sides[side] = frame->content;
        if (is_first || slice_compare(name, level->after) < 0)
            level->after = name;
        is_first = false;
    }
    return true;
}

void walk_read_ahead(struct walk *walk, enum read_ahead_scope scope, struct walk *twin)
{
    read_ahead_end(&walk->ahead);
    walk->ahead = (struct tree_read_ahead){walk->fetcher.store, scope, twin ? 2 : 1, describe_level,
                                           .context = walk};
    walk->ahead_depth = walk->depth;
    walk->twin = twin;
    walk->fetcher.source = read_ahead_begin(&walk->ahead);
    if (twin)
        twin->fetcher.source = walk->fetcher.source;
}

static status drop_page(struct walk_frame *frame)
{
    const struct folder_reader *reader = &frame->reader;
    size_t bytes = reader->page.data.capacity + reader->list.data.capacity +
                   reader->entries.capacity * sizeof(struct entry);
    if (bytes <= SMALL_PAGE_BYTES)
        return OK;
    /* A frame that is searched by name has no position to keep. */
    if (reader->next)
        TRY(buffer_set(&frame->resume_after, reader->entries.items[reader->next - 1].name));
    struct fetcher *fetcher = reader->cursor.fetcher;
    folder_reader_close(&frame->reader);
    folder_reader_open(&frame->reader, fetcher, &frame->content);
    return OK;
}

static status reload_page(struct walk_frame *frame)
{
    struct folder_reader *reader = &frame->reader;
    const struct entry *last;
    status code = folder_reader_find(reader, buffer_slice(&frame->resume_after), &last);
    buffer_clear(&frame->resume_after);
    TRY(code);
    if (!last)
        return error_new(ERR_INVALID, "its index does not match its entries");
    reader->next = (size_t)(last - reader->entries.items) + 1;
    return OK;
}

status walk_enter(struct walk *walk)
{
    ASSERT(walk->step == STEP_ENTRY && walk->entry->type == ENTRY_FOLDER);
    if (walk->depth > TREE_MAX_DEPTH)
        return error_new(ERR_INVALID, "the snapshot has more than %d levels of folders",
                         TREE_MAX_DEPTH);
    if (walk->depth == walk->frames.count)
        TRY(ARRAY_PUSH_NEW(&walk->frames));
    struct walk_frame *frame = walk->frames.items[walk->depth++];
    frame->content = walk->entry->content;
    folder_reader_open(&frame->reader, &walk->fetcher, &frame->content);
    buffer_clear(&frame->resume_after);
    frame->path_bytes = walk->path.size;
    frame->selection = walk->whole ? NULL : walk->selection;
    frame->next_selected = 0;
    frame->reported = false;
    if (walk->depth > RESIDENT_LEVELS)
        return drop_page(walk->frames.items[walk->depth - RESIDENT_LEVELS - 1]);
    return OK;
}

status walk_find(struct walk *walk, const char *path)
{
    const char *rest = path ? path : "";
    for (struct slice name; path_take_name(&rest, &name);) {
        const struct entry *found = NULL;
        if (walk->entry->type == ENTRY_FOLDER) {
            TRY(walk_enter(walk));
            status code =
                folder_reader_find(&walk->frames.items[walk->depth - 1]->reader, name, &found);
            if (code != OK)
                return error_wrap(code, "cannot read the folder %s", path_text(&walk->path));
        }
        if (!found)
            return error_new(ERR_MISSING, "the snapshot holds no %s; 'sherd ls' lists what it does",
                             path);
        walk->entry = found;
        TRY(path_set(&walk->path, walk->path.size, name));
    }
    return OK;
}

static status read_next(struct walk *walk, struct walk_frame *frame)
{
    walk->entry = NULL;
    walk->whole = true;
    if (frame->resume_after.size)
        TRY(reload_page(frame));
    if (!frame->selection)
        return folder_reader_next(&frame->reader, &walk->entry);
    while (!walk->entry && frame->next_selected < frame->selection->children.count) {
        walk->selection = frame->selection->children.items[frame->next_selected++];
        walk->whole = walk->selection->whole;
        TRY(folder_reader_find(&frame->reader, text_slice(walk->selection->name), &walk->entry));
    }
    return OK;
}

status walk_next(struct walk *walk)
{
    ASSERT(walk->depth > 0);
    TRY(reporter_advance(walk->reporter, 0, 0));
    struct walk_frame *frame = walk->frames.items[walk->depth - 1];
    status code = read_next(walk, frame);
    if (code == OK && !walk->entry)
        return walk_leave(walk);
    if (code == OK) {
        walk->step = STEP_ENTRY;
        TRY(count_entry(walk));
        return path_set(&walk->path, frame->path_bytes, walk->entry->name);
    }
    walk->step = STEP_LOST;
    TRY(path_set(&walk->path, frame->path_bytes, (struct slice){0}));
    if (code != ERR_CORRUPT)
        return error_wrap(code, "cannot read the folder %s", path_text(&walk->path));
    if (!frame->reported) {
        error_prefix("entries of this folder are lost");
        reporter_problem(walk->reporter, PROBLEM_LOST, path_text(&walk->path));
    }
    frame->reported = true;
    return OK;
}

status walk_leave(struct walk *walk)
{
    ASSERT(walk->depth > 0);
    walk->step = STEP_LEAVE;
    walk->entry = NULL;
    struct walk_frame *frame = walk->frames.items[--walk->depth];
    if (walk->depth >= RESIDENT_LEVELS)
        folder_reader_close(&frame->reader);
    return path_set(&walk->path, frame->path_bytes, (struct slice){0});
}
