#include "snapshot/tree/read_ahead.h"

#include "snapshot/format/content.h"
#include "snapshot/tree/folder_reader.h"

enum {
    /* These bound one look, whatever the trees hold. */
    MAX_LEVELS = 48,
    MAX_STEPS = 1 << 18,
    /* A merge reads only the pages of a folder that differ, which are few of a huge one's. */
    MAX_MERGED_ENTRIES = 1 << 14,

    LIKELY_ENTRY_BYTES = 128,
    LIKELY_INDEX_BYTES = 4 << 10,
    LIKELY_LEAF_BYTES = 64 << 10
};

/* One folder that is being looked through, in one tree after the other. */
struct folder_scan {
    struct tree_read_ahead *ahead;
    const struct walk_level *level;
    unsigned depth, side;
    struct folder_reader others[READ_AHEAD_MAX_TREES]; /* to look names up */
    bool is_complete; /* every block that the walk will need in it has been read */
};

static bool scan_folder(struct tree_read_ahead *ahead, const struct walk_level *level,
                        unsigned depth);

static bool must_stop(struct folder_scan *scan)
{
    struct tree_read_ahead *ahead = scan->ahead;
    bool stops = ahead->steps_left == 0 || block_stock_is_sated(&ahead->stock);
    ahead->steps_left -= !stops;
    scan->is_complete &= !stops;
    return stops;
}

static bool want(struct folder_scan *scan, const sherd_address *address, size_t likely_bytes)
{
    bool is_there = block_stock_want(&scan->ahead->stock, address, likely_bytes);
    scan->is_complete &= is_there;
    return is_there;
}

/* Finds the entry's namesakes of the same type. False if that cannot be told yet, or if an earlier
 * tree has one, whose turn has dealt with them all. */
static bool find_namesakes(struct folder_scan *scan, const struct entry *entry,
                           struct walk_level *out)
{
    *out = (struct walk_level){0};
    for (unsigned side = 0; side < scan->ahead->tree_count; side++) {
        const struct entry *found = entry;
        status code =
            side == scan->side ? OK : folder_reader_find(&scan->others[side], entry->name, &found);
        scan->is_complete &= code != ERR_RETRY;
        if (code != OK || (found && found->type == entry->type && side < scan->side))
            return false;
        if (found && found->type == entry->type)
            out->sides[side] = found->content;
    }
    return true;
}

static bool all_differ(const struct walk_level *level, unsigned count)
{
    for (unsigned a = 0; a < count; a++)
        for (unsigned b = a + 1; b < count; b++)
            if (content_is_identical(&level->sides[a], &level->sides[b]))
                return false;
    return true;
}

/* The leaves that content_compare_packed will read. */
static void want_small_files(struct folder_scan *scan, const struct content *a,
                             const struct content *b)
{
    if (a->size != b->size || !content_is_in_one_leaf(a) || !content_is_in_one_leaf(b) ||
        (a->form == CONTENT_BLOCK && b->form == CONTENT_BLOCK))
        return;
    (void)want(scan, &a->address, LIKELY_LEAF_BYTES);
    (void)want(scan, &b->address, LIKELY_LEAF_BYTES);
}

static void scan_entry(struct folder_scan *scan, const struct entry *entry)
{
    struct tree_read_ahead *ahead = scan->ahead;
    struct walk_level below;
    bool is_file = entry->type == ENTRY_FILE;
    if (is_file && ahead->scope == AHEAD_FILE_INDEXES && entry->content.form == CONTENT_INDEX)
        (void)want(scan, &entry->content.address, LIKELY_INDEX_BYTES);
    bool matters = is_file ? ahead->scope == AHEAD_SMALL_FILES
                           : entry->type == ENTRY_FOLDER && ahead->scope != AHEAD_ENTRIES;
    if (!matters || !find_namesakes(scan, entry, &below) || !all_differ(&below, ahead->tree_count))
        return;
    if (is_file)
        want_small_files(scan, &below.sides[0], &below.sides[1]);
    else
        scan->is_complete &= scan_folder(ahead, &below, scan->depth + 1);
}

static void scan_page(struct folder_scan *scan, const struct content *page)
{
    size_t likely_bytes = MIN(page->size, SHERD_MAX_POINTERS) * LIKELY_ENTRY_BYTES;
    if (!want(scan, &page->address, likely_bytes))
        return;
    struct folder_reader reader = {0};
    const struct entry *entry;
    status code;
    size_t wanted_before = scan->ahead->stock.wanted.count;
    folder_reader_open(&reader, &scan->ahead->scanner, page);
    while ((code = folder_reader_next(&reader, &entry)) == OK && entry && !must_stop(scan))
        if (slice_compare(entry->name, scan->level->after) > 0)
            scan_entry(scan, entry);
    /* The page's list of entries is a block of its own. */
    if (code == ERR_RETRY && scan->ahead->stock.wanted.count > wanted_before)
        scan->ahead->stock.wanted_bytes += likely_bytes;
    scan->is_complete &= code != ERR_RETRY;
    folder_reader_close(&reader);
}

static void scan_content(struct folder_scan *scan, const struct content *content, unsigned height);

/* A span is looked at once the next one's first name shows whether the walk has passed it. */
struct index_scan {
    struct folder_scan *scan;
    unsigned height;
    struct content previous;
};

static status scan_span(void *context, const struct stream_span *span, struct slice key)
{
    struct index_scan *index = context;
    if (slice_compare(key, index->scan->level->after) > 0)
        scan_content(index->scan, &index->previous, index->height + 1);
    enum content_form form = span->height ? CONTENT_INDEX : CONTENT_BLOCK;
    index->previous = (struct content){span->hole ? CONTENT_NONE : form, .size = span->size,
                                       .address = span->address};
    return OK;
}

static void scan_content(struct folder_scan *scan, const struct content *content, unsigned height)
{
    if (content->form == CONTENT_NONE || scan->depth + height > MAX_LEVELS || must_stop(scan))
        return;
    if (content->form != CONTENT_INDEX) {
        scan->depth += height;
        scan_page(scan, content);
        scan->depth -= height;
        return;
    }
    struct index_scan index = {scan, .height = height};
    if (want(scan, &content->address, LIKELY_INDEX_BYTES) &&
        index_block_visit(&scan->ahead->scanner, &content->address, scan_span, &index) == OK)
        scan_content(scan, &index.previous, height + 1);
}

/* Wants what the walk will need in the rest of a folder, and returns whether it has all been read.
 * That is remembered for a whole folder, so that the next look passes over it. */
static bool scan_folder(struct tree_read_ahead *ahead, const struct walk_level *level,
                        unsigned depth)
{
    if (depth >= MAX_LEVELS)
        return false;
    const struct content *first = NULL;
    for (unsigned side = ahead->tree_count; side--;) {
        if (ahead->tree_count == READ_AHEAD_MAX_TREES &&
            level->sides[side].size > MAX_MERGED_ENTRIES)
            return true;
        first = level->sides[side].form == CONTENT_NONE ? first : &level->sides[side];
    }
    bool *is_known_complete = first ? block_stock_flag(&ahead->stock, &first->address) : NULL;
    if (!first || (depth && is_known_complete && *is_known_complete))
        return true;

    struct folder_scan scan = {ahead, level, depth, .is_complete = true};
    for (unsigned side = 0; side < ahead->tree_count; side++)
        folder_reader_open(&scan.others[side], &ahead->scanner, &level->sides[side]);
    for (; scan.side < ahead->tree_count; scan.side++)
        scan_content(&scan, &level->sides[scan.side], 0);
    for (unsigned side = 0; side < ahead->tree_count; side++)
        folder_reader_close(&scan.others[side]);
    if (is_known_complete && level->after.size == 0)
        *is_known_complete = scan.is_complete;
    return scan.is_complete;
}

/* The scanner's source. What is not there yet is wanted, and ERR_RETRY. */
static status read_stocked(struct block_source *source, const sherd_address *address,
                           struct block_copy *out)
{
    struct tree_read_ahead *ahead = CONTAINER_OF(source, struct tree_read_ahead, stocked_only);
    return block_stock_want(&ahead->stock, address, 0)
               ? block_stock_get(&ahead->stock, address, out)
               : ERR_RETRY;
}

static status restock(struct tree_read_ahead *ahead, const sherd_address *needed)
{
    struct walk_level level;
    block_stock_trim(&ahead->stock);
    (void)block_stock_want(&ahead->stock, needed, 0);
    ahead->steps_left = MAX_STEPS;
    for (size_t up = 0;
         up < MAX_LEVELS && ahead->steps_left && !block_stock_is_sated(&ahead->stock) &&
         ahead->describe(ahead->context, up, &level);
         up++)
        (void)scan_folder(ahead, &level, 0);
    return block_stock_fill(&ahead->stock, ahead->store);
}

/* A block that could not be read ahead is read alone, which tells why. */
static status read_for_walk(struct block_source *source, const sherd_address *address,
                            struct block_copy *out)
{
    struct tree_read_ahead *ahead = CONTAINER_OF(source, struct tree_read_ahead, source);
    status code = block_stock_get(&ahead->stock, address, out);
    if (code == ERR_MISSING && !ahead->has_failed) {
        code = restock(ahead, address);
        /* The store's patience has been used up once, and that is enough. */
        if (code == ERR_UNAVAILABLE || code == ERR_CANCELLED)
            return code;
        ahead->has_failed = code != OK;
        code = block_stock_get(&ahead->stock, address, out);
    }
    return code == OK ? OK : fetcher_read(&ahead->direct, address, out);
}

struct block_source *read_ahead_begin(struct tree_read_ahead *ahead)
{
    ahead->source.read = read_for_walk;
    ahead->stocked_only.read = read_stocked;
    ahead->direct.store = ahead->store;
    ahead->scanner = (struct fetcher){ahead->store, .source = &ahead->stocked_only};
    return &ahead->source;
}

void read_ahead_end(struct tree_read_ahead *ahead)
{
    block_stock_close(&ahead->stock);
    fetcher_close(&ahead->direct);
}
