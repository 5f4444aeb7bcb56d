/* Tar streams, whose headers are kept apart from their contents. */
#include "snapshot/stream/stream_reader.h"
#include "snapshot/stream/stream_writer.h"
#include "snapshot/tar/tar.h"
#include "snapshot/tree/browse.h"
#include "support/draft_rig.h"

#include <stdio.h>
#include <stdlib.h>

enum dialect {
    USTAR,
    GNU,
    PAX,
    DIALECTS
};

struct archive {
    uint64_t seed;
    enum dialect dialect;
    unsigned files;
    size_t max_file_bytes;
    unsigned time;
};

static void put_header(struct buffer *tar, const struct archive *archive, char type, size_t size)
{
    char block[TAR_BLOCK_BYTES] = {0};
    (void)snprintf(block, 100, "file-%zu", tar->size);
    (void)snprintf(block + 124, 24, "%011zo", size);
    (void)snprintf(block + 136, 12, "%011o", archive->time);
    block[156] = type;
    (void)snprintf(block + TAR_MAGIC_OFFSET, 8, archive->dialect == GNU ? "ustar  " : "ustar");
    memset(block + 148, ' ', 8);
    unsigned sum = 0;
    for (size_t i = 0; i < sizeof block; i++)
        sum += (uint8_t)block[i];
    (void)snprintf(block + 148, 8, "%06o", sum);
    buffer_put(tar, block, sizeof block);
}

static void put_data(struct buffer *tar, uint64_t seed, size_t size)
{
    size_t padded = size + -size % TAR_BLOCK_BYTES;
    uint8_t *data = buffer_extend(tar, padded);
    ASSERT(data);
    memset(data, 0, padded);
    random_fill(&seed, data, size);
}

static struct buffer make_tar(struct archive archive)
{
    struct buffer tar = {0};
    uint64_t *seed = &archive.seed;
    for (unsigned i = 0; i < archive.files; i++) {
        if (archive.dialect != USTAR && random_below(seed, 2)) {
            size_t size = random_below(seed, 1500);
            put_header(&tar, &archive, (archive.dialect == GNU ? "LK" : "xg")[i % 2], size);
            put_data(&tar, random_next(seed) + archive.time, size);
        }
        size_t size = random_below(seed, archive.max_file_bytes + 1);
        put_header(&tar, &archive, '0', size);
        put_data(&tar, random_next(seed), size);
    }
    memset(buffer_extend(&tar, 2 * KIB), 0, 2 * KIB);
    return tar;
}

/* A range of zeros that is written as a hole. */
struct hole {
    size_t start, end;
};

static struct content write_stream(struct draft_rig *rig, struct slice data, struct hole hole,
                                   uint64_t *seed, size_t max_step)
{
    struct stream_writer writer;
    stream_writer_open(&writer, rig->writer.spool);
    while (writer.size < data.size) {
        if (writer.size == hole.start)
            assert_ok(stream_writer_skip(&writer, hole.end - hole.start));
        size_t step = 1 + random_below(seed, max_step);
        size_t end = writer.size < hole.start ? hole.start : data.size;
        assert_ok(stream_writer_write(
            &writer, (struct slice){data.data + writer.size, MIN(step, end - writer.size)}));
    }
    struct drafted drafted;
    assert_ok(stream_writer_finish(&writer, &drafted));
    stream_writer_close(&writer);
    return draft_rig_wait(rig, drafted);
}

static struct content write_whole(struct draft_rig *rig, struct slice data)
{
    return write_stream(rig, data, (struct hole){0}, &(uint64_t){1}, 100 * MIB);
}

static void assert_reads(struct stream_reader *reader, struct slice data, size_t offset, size_t end,
                         uint64_t *seed)
{
    static uint8_t bytes[MIB];
    stream_reader_seek(reader, offset);
    while (offset < MIN(end, data.size)) {
        struct stream_piece piece;
        assert_ok(
            stream_reader_next(reader, 1 + random_below(seed, MIN(end - offset, MIB)), &piece));
        assert_true(piece.offset == offset && piece.size && piece.size <= data.size - offset);
        stream_piece_copy(&piece, bytes);
        assert_true(memcmp(bytes, data.data + offset, piece.size) == 0);
        offset += piece.size;
    }
}

static void assert_round_trip(struct draft_rig *rig, struct slice data, struct hole hole,
                              uint64_t *seed)
{
    struct content content = write_stream(rig, data, hole, seed, 3000);
    struct content again = write_stream(rig, data, hole, seed, MIB);
    assert_true(content.size == data.size && same_address(&content.address, &again.address));
    struct stream_reader *reader;
    assert_ok(stream_reader_new(rig->rig.store, 3, &reader));
    stream_reader_open(reader, &content);
    assert_reads(reader, data, 0, data.size, seed);
    for (unsigned i = 0; i < 4; i++) {
        size_t offset = random_below(seed, data.size);
        assert_reads(reader, data, offset, offset + 3000, seed);
    }
    stream_reader_free(reader);
}

static size_t some_header(const struct buffer *tar, uint64_t *seed)
{
    size_t at = random_below(seed, tar->size / TAR_BLOCK_BYTES) * TAR_BLOCK_BYTES;
    while (at && !tar_has_magic(tar->data + at))
        at -= TAR_BLOCK_BYTES;
    return at;
}

/* Most damage is done in or just after a header. */
static struct hole damage(struct buffer *tar, uint64_t *seed)
{
    size_t near = some_header(tar, seed) + random_below(seed, 3) * TAR_BLOCK_BYTES;
    size_t at = near + (random_below(seed, 2) ? 1 : random_below(seed, TAR_BLOCK_BYTES)) - 1;
    at = MAX(1, MIN(at, tar->size - 1));
    size_t size = 1 + random_below(seed, MIN(tar->size - at, 5000));
    switch (random_below(seed, 6)) {
    case 0:
        tar->size = at;
        break;
    case 1:
        for (unsigned i = 0; i < 20; i++)
            tar->data[some_header(tar, seed) + random_below(seed, 270)] ^= 1;
        break;
    case 2:
        memmove(tar->data + at, tar->data + at + size, tar->size - at - size);
        tar->size -= size;
        break;
    case 3: {
        size_t whole = tar->size;
        tar->size = some_header(tar, seed);
        put_header(tar, &(struct archive){0}, 'x', random_below(seed, 80 * KIB));
        tar->size = whole;
        break;
    }
    case 4:
        memset(tar->data + at, 0, size);
        return (struct hole){at, at + size};
    default:
        break;
    }
    return (struct hole){0};
}

/* SHERD_TEST_ROUNDS makes it a longer search. */
static void valid_damaged_and_truncated_tars_round_trip(void **state)
{
    const char *text = getenv("SHERD_TEST_ROUNDS");
    uint64_t rounds = text ? strtoull(text, NULL, 10) : 60;
    for (uint64_t round = 0; round < rounds; round++) {
        uint64_t seed = round;
        const size_t sizes[] = {0, 600, 9000, 200000};
        size_t max_file_bytes = sizes[random_below(&seed, COUNT_OF(sizes))];
        unsigned files = 1 + (unsigned)random_below(&seed, 2 * MIB / (max_file_bytes + 1200));
        struct buffer tar = make_tar(
            (struct archive){round, round % DIALECTS, round % 5 ? files : 2, max_file_bytes, 1});
        struct hole hole = damage(&tar, &seed);
        assert_round_trip(*state, buffer_slice(&tar), hole, &seed);
        buffer_free(&tar);
    }
}

static void a_tar_may_end_anywhere_in_its_headers(void **state)
{
    uint64_t seed = 1;
    struct buffer tar = {0};
    put_header(&tar, &(struct archive){0}, 'x', 600);
    put_data(&tar, seed, 600);
    put_header(&tar, &(struct archive){0}, '0', 0);
    for (size_t end = TAR_BLOCK_BYTES; end <= tar.size; end += TAR_BLOCK_BYTES)
        for (size_t size = end - 1; size <= MIN(end + 1, tar.size); size++)
            assert_round_trip(*state, (struct slice){tar.data, size}, (struct hole){0}, &seed);
    buffer_free(&tar);
}

static void a_tar_of_nothing_but_headers_round_trips(void **state)
{
    struct buffer tar = make_tar((struct archive){.dialect = USTAR, .files = 10000});
    assert_round_trip(*state, buffer_slice(&tar), (struct hole){0}, &(uint64_t){1});
    buffer_free(&tar);
}

static void new_timestamps_change_no_leaf(void **state)
{
    struct draft_rig *rig = *state;
    for (enum dialect dialect = 0; dialect < DIALECTS; dialect++) {
        struct index_cursor cursors[2] = {0};
        for (unsigned time = 0; time < 2; time++) {
            struct buffer tar = make_tar((struct archive){7, dialect, 400, 20000, time});
            struct content content = write_whole(rig, buffer_slice(&tar));
            index_cursor_open(&cursors[time], &rig->fetcher, &content);
            buffer_free(&tar);
        }
        struct stream_span old, new;
        do {
            assert_ok(index_cursor_next(&cursors[0], &old));
            assert_ok(index_cursor_next(&cursors[1], &new));
            assert_true(same_address(&old.address, &new.address));
            assert_true(!old.headers.header_bytes ||
                        !same_address(&old.headers.side, &new.headers.side));
        } while (old.size);
        index_cursor_close(&cursors[0]);
        index_cursor_close(&cursors[1]);
    }
}

static void a_span_with_tar_headers_matches_the_known_answer(void **state)
{
    struct draft_rig *rig = *state;
    struct buffer tar = {0}, side = {0};
    put_header(&tar, &(struct archive){0}, '0', 3);
    buffer_put(&side, "T\1\0\1", 4);
    buffer_put(&side, tar.data, tar.size);
    buffer_put(&tar, "one", 3);
    struct content content = write_whole(rig, buffer_slice(&tar));

    sherd_address leaves[] = {draft_rig_write(rig, BYTES("one"), NULL, 0),
                              draft_rig_write(rig, buffer_slice(&side), NULL, 0)};
    sherd_address index = draft_rig_write(rig, BYTES("I\1\0\0\3\1\0\2"), leaves, 2);
    assert_memory_equal(&content, (&(struct content){CONTENT_INDEX, 0, 515, .address = index}),
                        sizeof content);
    buffer_free(&tar);
    buffer_free(&side);
}

static void a_malformed_header_pattern_loses_only_its_span(void **state)
{
    struct draft_rig *rig = *state;
    const struct {
        struct slice side; /* before a block of zeros */
        struct slice index;
        status first;
        size_t first_bytes;
    } cases[] = {
        {BYTES("T\1\3\1"), BYTES("I\1\0\0\3\1\0\2\6\0"), OK, 518},
        {BYTES("T\3\3\1"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_NEWER, 515},
        {BYTES("E\1\3\1"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_CORRUPT, 515},
        {BYTES("T\1\4\1"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_CORRUPT, 515},   /* past the leaf */
        {BYTES("T\1\3\2"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_CORRUPT, 515},   /* too many blocks */
        {BYTES("T\1\3\0"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_CORRUPT, 515},   /* none */
        {BYTES("T\1\3\x81"), BYTES("I\1\0\0\3\1\0\2\6\0"), ERR_CORRUPT, 515}, /* cut short */
        {BYTES("T\1\1"), BYTES("I\1\0\0\3\1\0\1\6\0"), ERR_CORRUPT, 515},     /* in the header */
        {BYTES("T\1\3\1"), BYTES("I\1\0\0\3\1\0\xff\x7f\6\0"), ERR_CORRUPT, 515}, /* past the end */
        /* The rest spoil the index block, and so all of it is one lost piece. */
        {BYTES("T\1\3\1"), BYTES("I\1\0\0\3\1\1\2\6\0"), ERR_CORRUPT, 518},
        {BYTES("T\1\3\1"), BYTES("I\1\1\0\3\1\0\2\6\0"), ERR_CORRUPT, 518},
        {BYTES("T\1\3\1"), BYTES("I\1\0\0\3\xff\x7f\0\2\6\0"), ERR_CORRUPT, 518},
    };
    struct stream_reader *reader;
    assert_ok(stream_reader_new(rig->rig.store, 1, &reader));
    sherd_address leaf = draft_rig_write(rig, BYTES("one"), NULL, 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t side[TAR_BLOCK_BYTES + 4] = {0};
        memcpy(side, cases[i].side.data, cases[i].side.size);
        struct slice bytes = {side, cases[i].side.size + TAR_BLOCK_BYTES};
        sherd_address pointers[] = {leaf, draft_rig_write(rig, bytes, NULL, 0), leaf};
        sherd_address index = draft_rig_write(rig, cases[i].index, pointers, COUNT_OF(pointers));
        stream_reader_open(reader, &(struct content){CONTENT_INDEX, 0, 518, .address = index});
        struct stream_piece piece;
        assert_status(stream_reader_next(reader, UINT64_MAX, &piece), cases[i].first);
        assert_true((cases[i].first == OK) == (piece.part_count > 0));
        assert_int_equal(piece.size, cases[i].first_bytes);
        if (piece.size == 515 && cases[i].first != ERR_NEWER) {
            assert_ok(stream_reader_next(reader, UINT64_MAX, &piece));
            assert_bytes((struct slice){piece.parts->iov_base, piece.size}, BYTES("one"));
        }
    }
    stream_reader_free(reader);
}

static status check_leaves_and_stop(void *context, sherd_batch *batch)
{
    struct draft_rig *rig = context;
    TRY(sherd_read(rig->rig.store, batch));
    assert_int_equal(sherd_batch_count(batch), 2);
    size_t size;
    assert_memory_equal(sherd_batch_data(batch, 1, &size), "T\1", 2);
    return ERR_CANCELLED;
}

/* The search for lost files goes through the same list. */
static void a_side_leaf_is_among_the_leaves_of_its_file(void **state)
{
    struct draft_rig *rig = *state;
    struct buffer tar = make_tar((struct archive){.files = 3, .max_file_bytes = 100});
    struct drafted stream = {write_whole(rig, buffer_slice(&tar)), NULL};
    struct backup_result result;
    assert_ok(draft_of_address(&stream.content.address, &stream.draft));
    assert_ok(snapshot_writer_commit_stream(&rig->writer, &stream, &result));
    assert_status(
        snapshot_leaves(rig->rig.store, &result.snapshot, NULL, NULL, check_leaves_and_stop, rig),
        ERR_CANCELLED);
    draft_release(stream.draft);
    buffer_free(&tar);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_span_with_tar_headers_matches_the_known_answer),
        cmocka_unit_test(valid_damaged_and_truncated_tars_round_trip),
        cmocka_unit_test(a_tar_may_end_anywhere_in_its_headers),
        cmocka_unit_test(a_tar_of_nothing_but_headers_round_trips),
        cmocka_unit_test(new_timestamps_change_no_leaf),
        cmocka_unit_test(a_malformed_header_pattern_loses_only_its_span),
        cmocka_unit_test(a_side_leaf_is_among_the_leaves_of_its_file),
    };
    return cmocka_run_group_tests(tests, draft_rig_start, draft_rig_end);
}
