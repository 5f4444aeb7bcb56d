/* Entries as bytes. The known answers follow docs/internals/snapshot-format.md. */
#include "snapshot/format/entry_codec.h"
#include "support/draft_rig.h"

#include <stdlib.h>

struct example {
    struct entry entry;
    bool follows;
    struct slice bytes;
};

static void for_each_example(void (*check)(const struct example *))
{
    const struct example examples[] = {
        {{.name = BYTES("x"),
          .mode = 04755,
          .uid = 1000,
          .gid = 5,
          .mtime_s = -2,
          .mtime_ns = 300,
          .content = {.form = CONTENT_PACKED, .pack_offset = 128, .size = 7}},
         false,
         BYTES("\1x\x60\xed\x13\xe8\7\5\3\xac\2\7\x80\1")},
        {{.name = BYTES("y"), .content = {.form = CONTENT_PACKED, .size = 9}},
         true,
         BYTES("\1y\x80\0\0\0\0\0\x09")},
        {{.type = ENTRY_FOLDER,
          .mode = 0700,
          .mtime_s = 1,
          .xattrs = BYTES("\6user.k\1v"),
          .content = {.form = CONTENT_INDEX, .size = 2000}},
         false,
         BYTES("\0\x51\xc0\3\0\0\2\0\xd0\x0f\x09\6user.k\1v")},
        {{.type = ENTRY_FOLDER, .content = {.form = CONTENT_BLOCK, .size = 9, .link_count = 5}},
         false,
         BYTES("\0\x21\x80\x80\1\0\0\0\0\x09\3")},
        {{.name = BYTES("\xff\n"),
          .type = ENTRY_SYMLINK,
          .target = BYTES("../t"),
          .linked = true,
          .first_path = BYTES("p/q")},
         false,
         BYTES("\2\xff\n\x0a\0\0\0\0\0\4../t\3p/q")},
        {{.name = BYTES("z"), .type = ENTRY_BLOCK_DEVICE, .device_major = 8, .device_minor = 257},
         false,
         BYTES("\1z\6\0\0\0\0\0\x08\x81\2")},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        check(&examples[i]);
}

static bool decodes(struct slice bytes, struct entry *entry, bool *follows)
{
    struct cursor in = cursor_over(bytes);
    return entry_decode(&in, entry, follows) && in.left == 0;
}

static void assert_encodes(const struct entry *entry, bool follows, struct slice expected)
{
    struct buffer out = {0};
    entry_encode(&out, entry, follows);
    assert_bytes(buffer_slice(&out), expected);
    buffer_free(&out);
}

static void check_both_ways(const struct example *example)
{
    struct entry entry;
    bool follows;
    assert_encodes(&example->entry, example->follows, example->bytes);
    assert_true(decodes(example->bytes, &entry, &follows));
    assert_encodes(&entry, follows, example->bytes);
}

static void entries_match_the_known_answers(void **state)
{
    (void)state;
    for_each_example(check_both_ways);
}

static void check_every_prefix(const struct example *example)
{
    struct entry entry;
    bool follows;
    for (size_t size = 0; size < example->bytes.size; size++)
        assert_false(decodes((struct slice){example->bytes.data, size}, &entry, &follows));
}

static void an_entry_that_is_cut_short_is_refused(void **state)
{
    (void)state;
    for_each_example(check_every_prefix);
}

static bool is_accepted(struct entry entry)
{
    struct buffer out = {0};
    bool follows;
    entry_encode(&out, &entry, false);
    bool accepted = decodes(buffer_slice(&out), &entry, &follows);
    buffer_free(&out);
    return accepted;
}

static void a_name_that_could_leave_its_folder_is_refused(void **state)
{
    (void)state;
    const struct slice names[] = {BYTES("."), BYTES(".."), BYTES("/"), BYTES("../x"),
                                  BYTES("..\0x")};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_false(is_accepted((struct entry){.name = names[i]}));
    assert_true(is_accepted((struct entry){.name = BYTES("...")}));
}

static void fields_that_make_no_sense_are_refused(void **state)
{
    (void)state;
    const struct entry entries[] = {
        {.mode = 010000},
        {.mtime_ns = SECOND_NS},
        {.type = ENTRY_BLOCK_DEVICE + 1},
        {.type = ENTRY_SYMLINK},
        {.type = ENTRY_SYMLINK, .target = BYTES("x\0y")},
        {.type = ENTRY_FOLDER, .linked = true},
        {.type = ENTRY_FOLDER, .content = {.size = 1}},
        {.type = ENTRY_FOLDER, .content = {.form = CONTENT_PACKED, .size = 1}},
        {.type = ENTRY_FOLDER, .content = {.form = CONTENT_BLOCK, .size = 1, .link_count = 4}},
        {.content = {.form = CONTENT_BLOCK, .size = 1, .link_count = 2}},
        {.type = ENTRY_FIFO, .content = {.form = CONTENT_BLOCK}},
        {.content = {.form = CONTENT_BLOCK, .size = SHERD_MAX_BLOCK_BYTES + 1}},
        {.content = {.form = CONTENT_INDEX, .size = UINT64_C(1) << 63}},
        {.xattrs = BYTES("\0\1v")},
        {.xattrs = BYTES("\1k\2v")},
    };
    for (size_t i = 0; i < COUNT_OF(entries); i++)
        assert_false(is_accepted(entries[i]));
}

static void every_time_is_kept_to_the_nanosecond(void **state)
{
    (void)state;
    const int64_t times_s[] = {INT64_MIN, -1, 0, INT64_C(253402300800), INT64_MAX};
    for (size_t i = 0; i < COUNT_OF(times_s); i++) {
        struct entry entry = {.mtime_s = times_s[i], .mtime_ns = SECOND_NS - 1};
        struct buffer out = {0};
        bool follows;
        entry_encode(&out, &entry, false);
        assert_true(decodes(buffer_slice(&out), &entry, &follows));
        assert_true(entry.mtime_s == times_s[i] && entry.mtime_ns == SECOND_NS - 1);
        buffer_free(&out);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(entries_match_the_known_answers),
        cmocka_unit_test(an_entry_that_is_cut_short_is_refused),
        cmocka_unit_test(a_name_that_could_leave_its_folder_is_refused),
        cmocka_unit_test(fields_that_make_no_sense_are_refused),
        cmocka_unit_test(every_time_is_kept_to_the_nanosecond),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
