#include "snapshot/cache/leaf_matcher.h"

#include "snapshot/cache/cache_writer.h"

#include <stdlib.h>
#include <string.h>

enum {
    MARKED_BYTES = 64,
    HEAD_MARK = 0x48,
    TAIL_MARK = 0x54,
    WINDOW_LEAVES = 4096,
    AHEAD_LEAVES = 3072,
    /* How much further a leaf that matches at both ends may lie than one that matches at one. */
    BOTH_ENDS_LEAVES = 64,
    /* After this many leaves in a row without a match, the position says nothing. */
    MAX_GUESSES = 4,
    LANDMARK_SLOTS = 1 << 15
};

/* The least of the marks that fall into a slot, which samples a list of any length evenly. */
struct cut_marker {
    uint32_t mark;
    bool repeats;
    uint64_t frame_offset; /* 0 in an empty slot */
};

struct leaf_matcher {
    struct cache_file file;
    uint64_t first_frame_offset;
    struct buffer frame;
    struct cursor unread;
    bool ended;

    /* The window holds the leaves numbered from `first` to before `end`, as a ring. */
    size_t first, end;
    struct leaf_marks marks[WINDOW_LEAVES];
    int64_t starts[WINDOW_LEAVES];
    sherd_address addresses[WINDOW_LEAVES];
    int64_t end_bytes;

    /* Where the next new leaf should begin among the old: a byte, and the leaf that holds it. */
    int64_t expected_bytes;
    size_t expected;
    unsigned misses;

    bool surveyed;
    struct cut_marker landmarks[LANDMARK_SLOTS];
};

struct leaf_marks leaf_marks_of(const struct chunker *chunker, struct slice leaf)
{
    size_t size = MIN(leaf.size, MARKED_BYTES);
    struct slice head = {leaf.data, size}, tail = {leaf.data + leaf.size - size, size};
    return (struct leaf_marks){(uint32_t)leaf.size,
                               (uint32_t)chunker_mark(chunker, HEAD_MARK, head),
                               (uint32_t)chunker_mark(chunker, TAIL_MARK, tail)};
}

void leaf_marks_put(struct buffer *out, struct leaf_marks marks)
{
    buffer_put_varint(out, marks.size);
    buffer_put_u32(out, marks.head);
    buffer_put_u32(out, marks.tail);
}

bool leaf_take(struct cursor *in, struct leaf_marks *marks, sherd_address *address)
{
    marks->size = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    marks->head = cursor_u32(in);
    marks->tail = cursor_u32(in);
    cache_take_address(in, address);
    return !in->failed;
}

struct leaf_matcher *leaf_matcher_new(void)
{
    return calloc(1, sizeof(struct leaf_matcher));
}

void leaf_matcher_free(struct leaf_matcher *matcher)
{
    if (matcher)
        buffer_free(&matcher->frame);
    free(matcher);
}

static void empty_window(struct leaf_matcher *matcher, struct slice unread)
{
    matcher->unread = cursor_over(unread);
    matcher->ended = false;
    matcher->first = matcher->end = matcher->expected = 0;
    matcher->end_bytes = matcher->expected_bytes = 0;
}

void leaf_matcher_start(struct leaf_matcher *matcher, struct slice list, struct cache_file file)
{
    empty_window(matcher, file.fd < 0 ? list : (struct slice){0});
    matcher->file = file;
    matcher->first_frame_offset = file.offset;
    matcher->misses = 0;
    matcher->surveyed = false;
}

static bool read_leaf(struct leaf_matcher *matcher)
{
    if (matcher->unread.left == 0) {
        if (matcher->file.fd < 0 || !cache_file_read(&matcher->file, &matcher->frame))
            return false;
        matcher->unread = cursor_over(buffer_slice(&matcher->frame));
    }
    if (matcher->end - matcher->first == WINDOW_LEAVES)
        matcher->first++;
    size_t slot = matcher->end % WINDOW_LEAVES;
    if (!leaf_take(&matcher->unread, &matcher->marks[slot], &matcher->addresses[slot]))
        return false;
    matcher->starts[slot] = matcher->end_bytes;
    matcher->end_bytes += matcher->marks[slot].size;
    matcher->end++;
    return true;
}

static void fill_window(struct leaf_matcher *matcher)
{
    while (!matcher->ended && matcher->end < matcher->expected + AHEAD_LEAVES)
        matcher->ended = !read_leaf(matcher);
}

static int64_t start_of(const struct leaf_matcher *matcher, size_t number)
{
    return matcher->starts[number % WINDOW_LEAVES];
}

static int64_t end_of(const struct leaf_matcher *matcher, size_t number)
{
    return start_of(matcher, number) + matcher->marks[number % WINDOW_LEAVES].size;
}

struct match {
    size_t number;
    bool head, tail;
};

/* Searches outwards from the expected leaf, since repeated content repeats its marks. */
static bool search(const struct leaf_matcher *matcher, struct leaf_marks leaf, struct match *match)
{
    size_t reach = MAX(matcher->end - matcher->expected, matcher->expected - matcher->first);
    bool found = false;
    for (size_t step = 0; step < 2 * reach; step++) {
        size_t number = step % 2 ? matcher->expected - step / 2 - 1 : matcher->expected + step / 2;
        if (number < matcher->first || number >= matcher->end)
            continue;
        const struct leaf_marks *old = &matcher->marks[number % WINDOW_LEAVES];
        struct match here = {number, old->head == leaf.head, old->tail == leaf.tail};
        if (here.head && here.tail) {
            *match = here;
            return true;
        }
        if (!found && (here.head || here.tail)) {
            *match = here;
            found = true;
            reach = MIN(reach, step / 2 + BOTH_ENDS_LEAVES);
        }
    }
    return found;
}

static void note_landmark(struct leaf_matcher *matcher, uint32_t mark, uint64_t frame_offset)
{
    struct cut_marker *slot = &matcher->landmarks[mark % LANDMARK_SLOTS];
    if (slot->frame_offset == 0 || mark < slot->mark)
        *slot = (struct cut_marker){.mark = mark, .frame_offset = frame_offset};
    else if (mark == slot->mark)
        slot->repeats = true;
}

/* Reads the whole list, once. */
static void survey(struct leaf_matcher *matcher)
{
    struct cache_file file = matcher->file;
    struct buffer frame = {0};
    memset(matcher->landmarks, 0, sizeof matcher->landmarks);
    file.offset = matcher->first_frame_offset;
    for (uint64_t offset = file.offset; cache_file_read(&file, &frame); offset = file.offset) {
        struct cursor in = cursor_over(buffer_slice(&frame));
        struct leaf_marks marks;
        sherd_address address;
        while (in.left && leaf_take(&in, &marks, &address)) {
            note_landmark(matcher, marks.head, offset);
            note_landmark(matcher, marks.tail, offset);
        }
    }
    buffer_free(&frame);
    matcher->surveyed = true;
}

/* Moves the window to the mark, if that is a landmark. */
static bool jump(struct leaf_matcher *matcher, uint32_t mark)
{
    if (!matcher->surveyed)
        survey(matcher);
    const struct cut_marker *slot = &matcher->landmarks[mark % LANDMARK_SLOTS];
    if (slot->frame_offset == 0 || slot->mark != mark || slot->repeats)
        return false;
    empty_window(matcher, (struct slice){0});
    matcher->file.offset = slot->frame_offset;
    fill_window(matcher);
    return true;
}

static bool locate(struct leaf_matcher *matcher, struct leaf_marks leaf, struct match *match)
{
    fill_window(matcher);
    if (search(matcher, leaf, match))
        return true;
    return matcher->file.fd >= 0 && matcher->misses >= MAX_GUESSES &&
           (jump(matcher, leaf.head) || jump(matcher, leaf.tail)) && search(matcher, leaf, match);
}

static void expect_at(struct leaf_matcher *matcher, int64_t bytes)
{
    matcher->expected_bytes = bytes;
    while (matcher->expected > matcher->first && end_of(matcher, matcher->expected - 1) > bytes)
        matcher->expected--;
    while (matcher->expected < matcher->end && end_of(matcher, matcher->expected) <= bytes)
        matcher->expected++;
}

/* The old leaf that has the most of the `size` bytes from the expected one on. */
static const sherd_address *most_overlapped(const struct leaf_matcher *matcher, uint32_t size)
{
    const sherd_address *best = NULL;
    int64_t from = matcher->expected_bytes, to = from + size, most = 0;
    for (size_t i = matcher->expected; i < matcher->end && start_of(matcher, i) < to; i++) {
        int64_t overlap = MIN(to, end_of(matcher, i)) - MAX(from, start_of(matcher, i));
        if (overlap > most) {
            most = overlap;
            best = &matcher->addresses[i % WINDOW_LEAVES];
        }
    }
    return best;
}

const sherd_address *leaf_matcher_find(struct leaf_matcher *matcher, struct leaf_marks leaf)
{
    struct match match = {0};
    if (locate(matcher, leaf, &match)) {
        matcher->misses = 0;
        expect_at(matcher, match.tail ? end_of(matcher, match.number) - leaf.size
                                      : start_of(matcher, match.number));
    } else if (matcher->misses < MAX_GUESSES) {
        matcher->misses++;
    } else {
        return NULL;
    }
    const sherd_address *base = match.head && match.tail
                                    ? &matcher->addresses[match.number % WINDOW_LEAVES]
                                    : most_overlapped(matcher, leaf.size);
    expect_at(matcher, matcher->expected_bytes + leaf.size);
    return base;
}
