/* Streams as leaves and holes under index blocks. */
#include "snapshot/stream/stream_reader.h"
#include "snapshot/stream/stream_writer.h"
#include "support/draft_rig.h"

#include <stdlib.h>

static void append(struct stream_writer *writer, struct slice data, size_t step)
{
    for (size_t done = 0, size; done < data.size; done += size) {
        uint8_t *room;
        assert_ok(stream_writer_room(writer, &room, &size));
        size = MIN(MIN(size, step), data.size - done);
        memcpy(room, data.data + done, size);
        assert_ok(stream_writer_fill(writer, size));
    }
}

static struct content finish(struct draft_rig *rig, struct stream_writer *writer)
{
    struct drafted drafted;
    assert_ok(stream_writer_finish(writer, &drafted));
    stream_writer_close(writer);
    return draft_rig_wait(rig, drafted);
}

static struct content write_stream(struct draft_rig *rig, struct slice data, size_t step)
{
    struct stream_writer writer;
    stream_writer_open(&writer, rig->writer.spool);
    append(&writer, data, step);
    return finish(rig, &writer);
}

static struct stream_reader *reader_for(struct draft_rig *rig, const struct content *content)
{
    struct stream_reader *reader;
    assert_ok(stream_reader_new(rig->rig.store, 3, &reader));
    stream_reader_open(reader, content);
    return reader;
}

/* Reads from `offset` until `end` is passed. */
static void assert_reads(struct stream_reader *reader, struct slice data, size_t offset, size_t end)
{
    stream_reader_seek(reader, offset);
    struct stream_piece piece;
    do {
        assert_ok(stream_reader_next(reader, UINT64_MAX, &piece));
        assert_true(piece.offset == offset && piece.size <= data.size - offset);
        assert_true(piece.size || offset == data.size);
        uint8_t *bytes = malloc(piece.size + 1);
        ASSERT(bytes);
        stream_piece_copy(&piece, bytes);
        assert_bytes((struct slice){bytes, piece.size},
                     (struct slice){data.data + offset, piece.size});
        free(bytes);
        offset += piece.size;
    } while (piece.size && offset <= end);
}

static uint8_t *random_bytes(size_t size)
{
    uint64_t seed = size;
    uint8_t *data = malloc(size + 1);
    ASSERT(data);
    random_fill(&seed, data, size);
    return data;
}

static void an_index_block_matches_the_known_answer(void **state)
{
    struct draft_rig *rig = *state;
    struct stream_writer writer;
    stream_writer_open(&writer, rig->writer.spool);
    append(&writer, BYTES("one"), 1);
    assert_ok(stream_writer_skip(&writer, 60));
    assert_ok(stream_writer_skip(&writer, 40));
    append(&writer, BYTES("four"), 1);
    struct content content = finish(rig, &writer);

    sherd_address leaves[] = {draft_rig_write(rig, BYTES("one"), NULL, 0),
                              draft_rig_write(rig, BYTES("four"), NULL, 0)};
    sherd_address index = draft_rig_write(rig, BYTES("I\1\0\6\0\xc9\1\0\x08\0"), leaves, 2);
    assert_memory_equal(&content, (&(struct content){CONTENT_INDEX, 0, 107, .address = index}),
                        sizeof content);
}

static void sizes_around_every_limit_read_back(void **state)
{
    const size_t limits[] = {1,          CHUNK_MIN_BYTES, CHUNK_MAX_BYTES, SPOOL_MAX_STAGED_BYTES,
                             1536 * KIB, 2 * MIB};
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        for (size_t size = limits[i] - 1; size <= limits[i] + 1; size++) {
            uint8_t *bytes = random_bytes(size);
            /* Zeros have no cut of their own, so they make leaves of the largest size. */
            if (size == limits[i])
                memset(bytes, 0, size);
            struct slice data = {bytes, size};
            struct content content = write_stream(*state, data, SIZE_MAX);
            struct stream_reader *reader = reader_for(*state, &content);
            assert_reads(reader, data, 0, size);
            stream_reader_free(reader);
            free(bytes);
        }
    }
}

static void the_sizes_of_the_writes_change_no_block(void **state)
{
    uint8_t *bytes = random_bytes(4 * MIB);
    struct slice data = {bytes, 4 * MIB};
    struct content whole = write_stream(*state, data, SIZE_MAX);
    const size_t steps[] = {61, 4096, 128 * KIB + 1};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct content stepped = write_stream(*state, data, steps[i]);
        assert_true(same_address(&stepped.address, &whole.address));
    }
    free(bytes);
}

static void any_offset_is_found_in_a_tall_tree_of_leaves_and_holes(void **state)
{
    struct draft_rig *rig = *state;
    enum {
        SIZE = 300000 /* about 6000 spans */
    };
    uint64_t seed = 2;
    uint8_t *bytes = random_bytes(SIZE);
    struct stream_writer writer;
    stream_writer_open(&writer, rig->writer.spool);
    for (size_t done = 0, spans = 0; done < SIZE; spans++) {
        size_t size = 1 + random_below(&seed, MIN(100, SIZE - done));
        if (spans % 2) {
            append(&writer, (struct slice){bytes + done, size}, size);
        } else {
            memset(bytes + done, 0, size);
            assert_ok(stream_writer_skip(&writer, size));
        }
        done += size;
    }
    struct content content = finish(rig, &writer);

    struct slice data = {bytes, SIZE};
    struct stream_reader *reader = reader_for(rig, &content);
    assert_reads(reader, data, 0, SIZE);
    for (unsigned i = 0; i < 40; i++) {
        size_t offset = i < 2 ? SIZE - i : random_below(&seed, SIZE);
        assert_reads(reader, data, offset, offset + 200);
    }
    stream_reader_free(reader);
    free(bytes);
}

static void the_longest_stream_is_one_hole_and_takes_no_block(void **state)
{
    struct draft_rig *rig = *state;
    struct stream_writer writer;
    stream_writer_open(&writer, rig->writer.spool);
    assert_ok(stream_writer_skip(&writer, INT64_MAX));
    assert_status(stream_writer_skip(&writer, 1), ERR_INVALID);
    struct content content = finish(rig, &writer);
    assert_true(content.form == CONTENT_NONE && content.size == INT64_MAX);
}

static status read_first(struct draft_rig *rig, struct content content)
{
    struct stream_piece piece;
    struct stream_reader *reader = reader_for(rig, &content);
    status code = stream_reader_next(reader, UINT64_MAX, &piece);
    assert_true((code == OK) == (piece.part_count > 0));
    stream_reader_free(reader);
    return code;
}

static void malformed_content_gives_no_byte(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address leaf = draft_rig_write(rig, BYTES("one"), NULL, 0);
    const struct {
        struct slice index;
        size_t pointer_count;
        uint64_t size;
        status expected;
    } cases[] = {
        {BYTES("I\1\0\6\0"), 1, 3, OK},
        {BYTES("I\3\0\6\0"), 1, 3, ERR_NEWER},
        {BYTES("I\1\0\6\0"), 1, 4, ERR_CORRUPT},     /* the spans do not add up */
        {BYTES("I\1\0\4\0"), 1, 2, ERR_CORRUPT},     /* the leaf has another size */
        {BYTES("I\1\0\6\0"), 0, 3, ERR_CORRUPT},     /* a pointer too few */
        {BYTES("I\1\0\7\0"), 1, 3, ERR_CORRUPT},     /* a pointer too many */
        {BYTES("I\1\0\1\0\6\0"), 1, 3, ERR_CORRUPT}, /* an empty span */
        {BYTES("I\1\1\6\0"), 1, 3, ERR_CORRUPT},     /* a leaf where an index should be */
        {BYTES("I\1\0\6\5"), 1, 3, ERR_CORRUPT},
        {BYTES("I"), 0, 3, ERR_CORRUPT},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        sherd_address index = draft_rig_write(rig, cases[i].index, &leaf, cases[i].pointer_count);
        assert_status(
            read_first(rig, (struct content){CONTENT_INDEX, 0, cases[i].size, .address = index}),
            cases[i].expected);
    }
    assert_ok(read_first(rig, (struct content){CONTENT_PACKED, 1, 2, .address = leaf}));
    assert_status(read_first(rig, (struct content){CONTENT_PACKED, 2, 2, .address = leaf}),
                  ERR_CORRUPT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_index_block_matches_the_known_answer),
        cmocka_unit_test(sizes_around_every_limit_read_back),
        cmocka_unit_test(the_sizes_of_the_writes_change_no_block),
        cmocka_unit_test(any_offset_is_found_in_a_tall_tree_of_leaves_and_holes),
        cmocka_unit_test(the_longest_stream_is_one_hole_and_takes_no_block),
        cmocka_unit_test(malformed_content_gives_no_byte),
    };
    return cmocka_run_group_tests(tests, draft_rig_start, draft_rig_end);
}
