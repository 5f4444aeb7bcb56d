#include "snapshot/cache/leaf_matcher.h"

#include "snapshot/format/format.h"

#include <stdlib.h>
#include <string.h>

enum {
    MARKED_BYTES = 64,
    PREFIX_SALT = 0x48,
    SUFFIX_SALT = 0x54,
    WINDOW_LEAVES = 4096,
    AHEAD_LEAVES = 3072,
    /* How much further a leaf that matches at both ends may lie than one that matches at one. */
    BOTH_ENDS_LEAVES = 64,
    /* After this many leaves in a row without a match, the position says nothing. */
    MAX_GUESSES = 4,
    LANDMARK_SLOTS = 1 << 15
};

/* A landmark is the lowest of the hashes that fall into a slot. That samples a list of any length
 * evenly. */
struct landmark {
    uint32_t hash;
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
    struct leaf_hashes hashes[WINDOW_LEAVES];
    int64_t starts[WINDOW_LEAVES];
    sherd_address addresses[WINDOW_LEAVES];
    int64_t end_bytes;

    /* Where the next new leaf should begin among the old: a byte, and the leaf that holds it. */
    int64_t expected_bytes;
    size_t expected;
    unsigned misses;

    bool has_landmarks;
    struct landmark landmarks[LANDMARK_SLOTS];
};

struct leaf_hashes leaf_hashes_of(const struct chunker *chunker, struct slice leaf)
{
    size_t size = MIN(leaf.size, MARKED_BYTES);
    struct slice prefix = {leaf.data, size}, suffix = {leaf.data + leaf.size - size, size};
    return (struct leaf_hashes){(uint32_t)leaf.size,
                                (uint32_t)chunker_hash(chunker, PREFIX_SALT, prefix),
                                (uint32_t)chunker_hash(chunker, SUFFIX_SALT, suffix)};
}

void leaf_hashes_put(struct buffer *out, struct leaf_hashes hashes)
{
    buffer_put_varint(out, hashes.size);
    buffer_put_u32(out, hashes.prefix);
    buffer_put_u32(out, hashes.suffix);
}

bool leaf_take(struct cursor *in, struct leaf_hashes *hashes, sherd_address *address)
{
    hashes->size = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    hashes->prefix = cursor_u32(in);
    hashes->suffix = cursor_u32(in);
    *address = cursor_address(in);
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
    matcher->has_landmarks = false;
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
    if (!leaf_take(&matcher->unread, &matcher->hashes[slot], &matcher->addresses[slot]))
        return false;
    matcher->starts[slot] = matcher->end_bytes;
    matcher->end_bytes += matcher->hashes[slot].size;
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
    return start_of(matcher, number) + matcher->hashes[number % WINDOW_LEAVES].size;
}

struct match {
    size_t number;
    bool prefix, suffix;
};

/* Searches outwards from the expected leaf, since repeated content repeats its hashes. */
static bool search(const struct leaf_matcher *matcher, struct leaf_hashes leaf, struct match *match)
{
    size_t reach = MAX(matcher->end - matcher->expected, matcher->expected - matcher->first);
    bool found = false;
    for (size_t step = 0; step < 2 * reach; step++) {
        size_t number = step % 2 ? matcher->expected - step / 2 - 1 : matcher->expected + step / 2;
        if (number < matcher->first || number >= matcher->end)
            continue;
        const struct leaf_hashes *old = &matcher->hashes[number % WINDOW_LEAVES];
        struct match here = {number, old->prefix == leaf.prefix, old->suffix == leaf.suffix};
        if (here.prefix && here.suffix) {
            *match = here;
            return true;
        }
        if (!found && (here.prefix || here.suffix)) {
            *match = here;
            found = true;
            reach = MIN(reach, step / 2 + BOTH_ENDS_LEAVES);
        }
    }
    return found;
}

static void note_landmark(struct leaf_matcher *matcher, uint32_t hash, uint64_t frame_offset)
{
    struct landmark *slot = &matcher->landmarks[hash % LANDMARK_SLOTS];
    if (slot->frame_offset == 0 || hash < slot->hash)
        *slot = (struct landmark){.hash = hash, .frame_offset = frame_offset};
    else if (hash == slot->hash)
        slot->repeats = true;
}

/* Reads the whole list, once. */
static void sample_landmarks(struct leaf_matcher *matcher)
{
    struct cache_file file = matcher->file;
    SCOPED_BUFFER frame = {0};
    memset(matcher->landmarks, 0, sizeof matcher->landmarks);
    file.offset = matcher->first_frame_offset;
    for (uint64_t offset = file.offset; cache_file_read(&file, &frame); offset = file.offset) {
        struct cursor in = cursor_over(buffer_slice(&frame));
        struct leaf_hashes hashes;
        sherd_address address;
        while (in.left && leaf_take(&in, &hashes, &address)) {
            note_landmark(matcher, hashes.prefix, offset);
            note_landmark(matcher, hashes.suffix, offset);
        }
    }
    matcher->has_landmarks = true;
}

/* Moves the window to the leaf with this hash, if that is a landmark. */
static bool jump(struct leaf_matcher *matcher, uint32_t hash)
{
    if (!matcher->has_landmarks)
        sample_landmarks(matcher);
    const struct landmark *slot = &matcher->landmarks[hash % LANDMARK_SLOTS];
    if (slot->frame_offset == 0 || slot->hash != hash || slot->repeats)
        return false;
    empty_window(matcher, (struct slice){0});
    matcher->file.offset = slot->frame_offset;
    fill_window(matcher);
    return true;
}

static bool locate(struct leaf_matcher *matcher, struct leaf_hashes leaf, struct match *match)
{
    fill_window(matcher);
    if (search(matcher, leaf, match))
        return true;
    return matcher->file.fd >= 0 && matcher->misses >= MAX_GUESSES &&
           (jump(matcher, leaf.prefix) || jump(matcher, leaf.suffix)) &&
           search(matcher, leaf, match);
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

const sherd_address *leaf_matcher_find(struct leaf_matcher *matcher, struct leaf_hashes leaf)
{
    struct match match = {0};
    if (locate(matcher, leaf, &match)) {
        matcher->misses = 0;
        expect_at(matcher, match.suffix ? end_of(matcher, match.number) - leaf.size
                                        : start_of(matcher, match.number));
    } else if (matcher->misses < MAX_GUESSES) {
        matcher->misses++;
    } else {
        return NULL;
    }
    const sherd_address *base = match.prefix && match.suffix
                                    ? &matcher->addresses[match.number % WINDOW_LEAVES]
                                    : most_overlapped(matcher, leaf.size);
    expect_at(matcher, matcher->expected_bytes + leaf.size);
    return base;
}
