/* Snapshots as retention roots. */
#include "snapshot/history/order.h"
#include "snapshot/history/root.h"
#include "snapshot/history/series_tip.h"
#include "snapshot/tree/browse.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

#include <stdlib.h>

/* Order 2^62, which no clock has reached, and the id 0102030405060708. */
#define KEY(name) BYTES(name "\0s\x40\0\0\0\0\0\0\0\1\2\3\4\5\6\7\x08")
#define SUMMARY "\1\0\0\0\0\0\0\1\2\3\4\5\6\7"
#define EMPTY_FOLDER "\0\1\0\0\0\0\0\0"
#define FOLDER_OF_ONE "\0\x21\0\0\0\0\0\1"
#define LINE(last_byte) "\0\0\0\0\0\0\0" last_byte
/* With no birth, on line 9, and with no other tip and no ancestor. */
#define NO_PAST "\0" LINE("\x09") "\0\0"
#define EMPTY_TOP EMPTY_FOLDER NO_PAST

static void write_root(struct draft_rig *rig, struct slice key, struct slice data)
{
    sherd_batch *batch = NULL;
    assert_ok(batch_renew(&batch));
    assert_ok(sherd_batch_add_block(batch, data.data, data.size, NULL, 0, 0));
    assert_ok(sherd_root_write(rig->writer.job, key.data, key.size, batch));
    sherd_batch_free(batch);
}

static void write_backup(struct draft_rig *rig, struct snapshot *snapshot, const struct entry *top)
{
    const struct ancestry ancestry = ancestry_first(0, 9);
    assert_ok(order_choose(env_system(), rig->rig.store, snapshot, &(bool){false}));
    assert_ok(root_write(env_system(), rig->rig.store, rig->writer.job, (sherd_region){0}, snapshot,
                         top, &ancestry, &(struct recorded_paths){0}));
}

static void the_known_root_is_read_and_the_next_follows_it_whatever_the_clock_says(void **state)
{
    struct draft_rig *rig = *state;
    struct snapshot known, newest;
    write_root(rig, KEY("known"), BYTES("S\1" SUMMARY EMPTY_TOP));
    assert_ok(snapshot_resolve(rig->rig.store, "known", &known));
    assert_string_equal(known.label, "known@0102030405060708");
    assert_true(known.state == OK && known.kind == SNAPSHOT_STREAM && known.time_ns == 0x102);
    assert_true(known.redundancy == 3 && known.bytes == 4 && known.files == 5);
    assert_true(known.folders == 6 && known.problems == 7);

    write_backup(rig, &known, &(struct entry){.type = ENTRY_FOLDER});
    assert_ok(snapshot_resolve(rig->rig.store, "known", &newest));
    assert_true(newest.order == (UINT64_C(1) << 62) + 1);
    assert_string_equal(newest.id, known.id);
    assert_true(newest.time_ns == 0x102 && newest.bytes == 4 && newest.problems == 7);
}

static void a_root_with_an_ancestor_matches_the_known_answer(void **state)
{
    struct draft_rig *rig = *state;
    struct entry top = {.type = ENTRY_FOLDER, .content = {CONTENT_BLOCK, .size = 1}}, old_top = top;
    top.content.address = draft_rig_write(rig, BYTES("new"), NULL, 0);
    old_top.content.address = draft_rig_write(rig, BYTES("old"), NULL, 0);
    const struct ancestry parent = {.self = {{2, 1, {{7, 3}, {8, 4}}}, {10, 11, 12}, &old_top}};
    struct ancestry ancestry = ancestry_first(5, 9);
    assert_ok(ancestry_inherit(&ancestry, (struct parents){.ours = &parent}));
    struct snapshot snapshot = {"known", .time_ns = 0x102, .kind = SNAPSHOT_STREAM, 3, 4, 5, 6, 7};
    root_set_id(&snapshot, (const uint8_t *)"12345678");
    assert_ok(root_write_exactly(rig->writer.job, &snapshot, &top, &ancestry));
    ancestry_free(&ancestry);

    struct block_copy root = {0};
    assert_ok(root_fetch(rig->rig.store, &snapshot, &root));
#define TIPS "\2" LINE("\7") "\3" LINE("\x08") "\4"
    struct buffer expected = {0}, provenance = {0};
    const struct slice before = BYTES("S\2\0" LINE("\0") "\0" SUMMARY),
                       after = BYTES(FOLDER_OF_ONE "\5" LINE("\x09") TIPS
                                     "\1" TIPS "\1\x0a\x0b\x0c" FOLDER_OF_ONE);
    provenance_encode(&provenance, &(struct recorded_paths){0});
    buffer_put(&expected, before.data, before.size);
    buffer_put_sized(&expected, provenance.data, provenance.size);
    buffer_put(&expected, after.data, after.size);
    assert_bytes(buffer_slice(&root.data), buffer_slice(&expected));
    buffer_free(&expected);
    buffer_free(&provenance);
    assert_int_equal(root.pointers.count, 2);
    assert_true(same_address(&root.pointers.items[0], &top.content.address));
    assert_true(same_address(&root.pointers.items[1], &old_top.content.address));
    block_copy_free(&root);
}

static void the_known_provenance_is_read_and_the_store_adds_the_arrival(void **state)
{
    struct draft_rig *rig = *state;
    int64_t before_ns = env_wall_ns(env_system());
    write_root(
        rig, KEY("known"),
        BYTES("S\2\x0a" LINE("\7") "\x08" LINE("\3") SUMMARY "\x0f\3web\2me\3\2/a\3/bc" EMPTY_TOP));
    struct snapshot_list list = {0};
    struct buffer provenances = {0};
    assert_ok(snapshot_list_with_provenance(rig->rig.store, "known", &list, &provenances));
    assert_true(list.count == 1 && list.items[0].state == OK && list.items[0].source == 7);
    assert_int_equal(list.items[0].flags, SNAPSHOT_DEFAULT_NAME | SNAPSHOT_LACKS_PATH);
    assert_in_range(list.items[0].arrived_ns, before_ns, env_wall_ns(env_system()));
    struct provenance provenance = provenance_of(&provenances, &list.items[0]);
    assert_bytes(provenance.host, BYTES("web"));
    assert_bytes(provenance.user, BYTES("me"));
    assert_bytes(provenance.paths, BYTES("\2/a\3/bc"));
    assert_int_equal(provenance.path_count, 3);
    assert_true(slice_starts_with(provenance.key_name, BYTES("user ")));
    buffer_free(&provenances);
    free(list.items);
}

static void an_import_of_format_1_ranks_by_its_date(void **state)
{
    struct draft_rig *rig = *state;
    /* The first was made at 2^61 + 1 ns. The second came after it, and is dated 1 s. */
    write_root(rig,
               BYTES("old\0s\x20\0\0\0\0\0\0\2"
                     "made----"),
               BYTES("S\1\1\x20\0\0\0\0\0\0\1\3\4\5\6\0" EMPTY_TOP));
    write_root(rig, KEY("old"), BYTES("S\1\1\0\0\0\0\x3b\x9a\xca\0\3\4\5\6\0" EMPTY_TOP));
    struct snapshot newest;
    struct snapshot_list list = {0};
    struct series_tip tip = {0};
    assert_ok(snapshot_resolve(rig->rig.store, "old", &newest));
    assert_string_equal(newest.id, "6d6164652d2d2d2d");
    assert_ok(series_tip_find(rig->rig.store, "old", &tip));
    assert_string_equal(tip.snapshot.id, newest.id);
    assert_ok(snapshot_list(rig->rig.store, "old", &list));
    assert_true(list.count == 2 &&
                list.items[0].flags == (SNAPSHOT_IMPORTED | SNAPSHOT_CHOSEN_CLASS));
    assert_string_equal(list.items[1].id, newest.id);
    series_tip_free(&tip);
    free(list.items);
}

static void an_unreadable_root_is_listed_and_hides_no_other(void **state)
{
    struct draft_rig *rig = *state;
    write_root(rig, KEY("1"), BYTES("S\3" SUMMARY EMPTY_TOP));
    write_root(rig, KEY("2"), BYTES("S\1" SUMMARY));
    write_root(rig, KEY("3"), BYTES("S\1" SUMMARY EMPTY_TOP "more"));
    write_root(rig, KEY("4"), BYTES("S\1" SUMMARY FOLDER_OF_ONE NO_PAST)); /* lacks its pointer */
    write_root(rig, BYTES("5 is no snapshot"), BYTES("anything"));
    write_root(rig, KEY("6"), BYTES("S\1" SUMMARY EMPTY_TOP));
    const status expected[] = {ERR_NEWER, ERR_CORRUPT, ERR_CORRUPT, ERR_CORRUPT, OK};
    struct snapshot_list list = {0};
    assert_ok(snapshot_list(rig->rig.store, NULL, &list));
    assert_int_equal(list.count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(list.items[i].state, expected[i]);
    free(list.items);
}

/* `count` entries like this one, which differ only in their names. */
static struct drafted write_folder(struct draft_rig *rig, struct entry entry, struct drafted below,
                                   unsigned count)
{
    struct folder_writer writer;
    struct drafted folder;
    entry.content = below.content;
    folder_writer_open(&writer, rig->writer.spool);
    for (size_t i = 0; i < count; i++) {
        char name = (char)('A' + i);
        entry.name = (struct slice){(const uint8_t *)&name, 1};
        assert_ok(folder_writer_add(&writer, &entry, below.draft));
    }
    assert_ok(folder_writer_finish(&writer, &folder));
    folder_writer_close(&writer);
    draft_release(below.draft);
    return folder;
}

static status count_entry(void *count, const char *path, const struct entry *entry)
{
    (void)path, (void)entry;
    ++*(uint64_t *)count;
    return OK;
}

static void a_snapshot_cannot_hold_far_more_than_it_declares(void **state)
{
    struct draft_rig *rig = *state;
    for (uint64_t size = 0; size <= MIB * MIB; size += MIB * MIB) {
        struct snapshot snapshot = {"bomb", .files = 1};
        struct drafted tree = {.content.size = size};
        for (unsigned depth = 0; depth < 12; depth++)
            tree = write_folder(rig, (struct entry){.type = depth ? ENTRY_FOLDER : ENTRY_FILE},
                                tree, 50);
        struct entry top = {.type = ENTRY_FOLDER, .content = draft_rig_wait(rig, tree)};
        write_backup(rig, &snapshot, &top);
        uint64_t count = 0;
        assert_status(snapshot_ls(rig->rig.store, &snapshot, NULL, true, NULL, count_entry, &count),
                      ERR_INVALID);
        assert_in_range(count, 1, size ? 12 : 2 * MIB);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(
            the_known_root_is_read_and_the_next_follows_it_whatever_the_clock_says, draft_rig_start,
            draft_rig_end),
        cmocka_unit_test_setup_teardown(a_root_with_an_ancestor_matches_the_known_answer,
                                        draft_rig_start, draft_rig_end),
        cmocka_unit_test_setup_teardown(the_known_provenance_is_read_and_the_store_adds_the_arrival,
                                        draft_rig_start, draft_rig_end),
        cmocka_unit_test_setup_teardown(an_import_of_format_1_ranks_by_its_date, draft_rig_start,
                                        draft_rig_end),
        cmocka_unit_test_setup_teardown(a_snapshot_cannot_hold_far_more_than_it_declares,
                                        draft_rig_start, draft_rig_end),
        cmocka_unit_test_setup_teardown(an_unreadable_root_is_listed_and_hides_no_other,
                                        draft_rig_start, draft_rig_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
