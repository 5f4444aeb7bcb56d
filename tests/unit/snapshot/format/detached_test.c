/* The stored forms that let a tree change beside a lost block: detached pointers, and parts. */
#include "snapshot/format/detached_pointer.h"
#include "snapshot/stream/stream_reader.h"
#include "snapshot/stream/stream_writer.h"
#include "support/draft_rig.h"

static sherd_address never_stored(struct draft_rig *rig)
{
    sherd_address address = draft_rig_write(rig, BYTES("any"), NULL, 0);
    address.bytes[sherd_address_size(&address) - 1] ^= 1;
    return address;
}

/* The caller frees the buffer. */
static struct buffer detach_first(const sherd_address *address, struct slice rest)
{
    struct buffer block = {0};
    format_put_header(&block, FORMAT_DETACHED);
    buffer_put_u8(&block, 1);
    buffer_put_sized(&block, address->bytes, sherd_address_size(address));
    buffer_put(&block, rest.data, rest.size);
    return block;
}

static status read_all(struct draft_rig *rig, sherd_address index, uint64_t size, char *out)
{
    struct stream_reader *reader;
    struct stream_piece piece;
    status code;
    assert_ok(stream_reader_new(rig->rig.store, 1, &reader));
    stream_reader_open(reader, &(struct content){CONTENT_INDEX, .size = size, .address = index});
    while ((code = stream_reader_next(reader, UINT64_MAX, &piece)) == OK && piece.size)
        stream_piece_copy(&piece, (uint8_t *)out + piece.offset);
    stream_reader_free(reader);
    return code;
}

static status write_parent(struct draft_rig *rig, const struct detacher *detacher,
                           const sherd_address *child, sherd_address *out)
{
    struct spool *spool;
    struct draft *stored, *parent;
    assert_ok(spool_new(env_system(), rig->rig.store, rig->writer.job, 0, &spool));
    spool_set_detacher(spool, detacher);
    assert_ok(draft_of_address(child, &stored));
    assert_ok(spool_add(spool, BYTES("parent"), &stored, 1, &parent));
    status code = spool_wait(spool, parent);
    if (code == OK)
        *out = *draft_address(parent);
    draft_release(parent);
    draft_release(stored);
    spool_free(spool);
    return code;
}

static void a_refused_pointer_is_detached_and_keeps_its_first_anchor(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address lost = never_stored(rig), first, second;
    sherd_address tree = draft_rig_write(rig, BYTES("old tree"), NULL, 0);
    struct anchors anchors = {0};
    assert_status(write_parent(rig, &(struct detacher){0}, &lost, &first), ERR_MISSING);
    assert_ok(
        write_parent(rig, &(struct detacher){&anchors, {tree}, .tree_count = 1}, &lost, &first));

    struct buffer block = detach_first(&lost, BYTES("\0parent"));
    sherd_address anchor = draft_rig_write(rig, BYTES(""), &tree, 1);
    sherd_address expected = draft_rig_write(rig, buffer_slice(&block), &anchor, 1);
    assert_true(same_address(&first, &expected));
    buffer_free(&block);

    assert_ok(
        write_parent(rig, &(struct detacher){&anchors, {first}, .tree_count = 1}, &lost, &second));
    assert_true(same_address(&first, &second) && !anchors.lacks_tree);
    anchors_close(&anchors);
}

static void a_refused_block_of_the_job_itself_is_never_detached(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address pointer = never_stored(rig), refused = pointer;
    uint8_t kind = POINTER_NEW;
    struct parent_block block = {BYTES("parent"), &pointer, &kind, .count = 1};
    struct anchors anchors = {0};
    bool has_changed = false;
    assert_ok(detach_refused(&(struct detacher){.anchors = &anchors}, rig->writer.job,
                             &(struct address_list){&refused, 1, 1}, &block, &has_changed));
    assert_true(!has_changed && same_address(&pointer, &refused) && block.wrapped.size == 0);
}

static void a_detached_block_is_read_if_it_is_there(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address leaf = draft_rig_write(rig, BYTES("one"), NULL, 0), lost = never_stored(rig);
    sherd_address anchor = draft_rig_write(rig, BYTES(""), &leaf, 1);
    const struct {
        const sherd_address *address;
        struct slice rest;
        size_t pointer_count;
        status expected;
    } cases[] = {
        {&leaf, BYTES("\0I\1\0\6\0"), 1, OK},
        {&lost, BYTES("\0I\1\0\6\0"), 1, ERR_CORRUPT},
        {&leaf, BYTES("\0I\1\0\6\0"), 0, ERR_CORRUPT},      /* no such pointer */
        {&leaf, BYTES("\1\1x\0I\1\0\6\0"), 1, ERR_CORRUPT}, /* the same one again */
        {&(sherd_address){{0}}, BYTES("\0I\1\0\6\0"), 1, ERR_CORRUPT},
        {&leaf, BYTES(""), 1, ERR_CORRUPT},
        {&leaf, BYTES("\0"), 1, ERR_CORRUPT},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[4] = "";
        struct buffer block = detach_first(cases[i].address, cases[i].rest);
        sherd_address index =
            draft_rig_write(rig, buffer_slice(&block), &anchor, cases[i].pointer_count);
        assert_status(read_all(rig, index, 3, text), cases[i].expected);
        assert_string_equal(text, cases[i].expected == OK ? "one" : "");
        buffer_free(&block);
    }
}

static void a_part_matches_the_known_answer(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address leaf = draft_rig_write(rig, BYTES("abcdefgh"), NULL, 0);
    const struct stream_span part = {
        .size = 3, .address = leaf, .is_part = true, .front_skip_bytes = 2, .back_skip_bytes = 1};
    struct stream_writer writer;
    struct drafted drafted;
    stream_writer_open(&writer, rig->writer.spool);
    assert_ok(stream_writer_reuse(&writer, &part, (struct slice){0}));
    assert_ok(stream_writer_finish(&writer, &drafted));
    stream_writer_close(&writer);
    struct content content = draft_rig_wait(rig, drafted);
    sherd_address index = draft_rig_write(rig, BYTES("I\1\0\1\2\1\x0c\0"), &leaf, 1);
    assert_true(content.form == CONTENT_INDEX && same_address(&content.address, &index));
    char text[4] = "";
    assert_ok(read_all(rig, index, 3, text));
    assert_string_equal(text, "cde");

    const struct slice malformed[] = {
        BYTES("I\1\0\1\6\0\x12\0"), /* the leaf is too short */
        BYTES("I\1\0\1\2\1\x0d\0"), /* of a hole */
        BYTES("I\1\0\1\7\0\x0c\0"), /* more is left out than there is */
        BYTES("I\1\1\1\2\1\x0c\0"), /* of an index block */
    };
    for (size_t i = 0; i < COUNT_OF(malformed); i++)
        assert_status(read_all(rig, draft_rig_write(rig, malformed[i], &leaf, 1), 3, text),
                      ERR_CORRUPT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_refused_pointer_is_detached_and_keeps_its_first_anchor),
        cmocka_unit_test(a_refused_block_of_the_job_itself_is_never_detached),
        cmocka_unit_test(a_detached_block_is_read_if_it_is_there),
        cmocka_unit_test(a_part_matches_the_known_answer),
    };
    return cmocka_run_group_tests(tests, draft_rig_start, draft_rig_end);
}
