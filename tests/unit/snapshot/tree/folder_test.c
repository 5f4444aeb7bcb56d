/* Folders as pages under index blocks. */
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

#include <stdio.h>
#include <stdlib.h>

/* An empty file, and a file of one byte in a leaf, each with a one-letter name. */
#define EMPTY_FILE(name) "\1" name "\0\0\0\0\0\0\0"
#define LEAF_FILE(name) "\1" name "\x20\0\0\0\0\0\1"

enum {
    /* Enough pages for two heights of index blocks, wherever the boundaries fall. */
    HUGE_ENTRIES = 120000,
    NAME_BYTES = 16
};

static void a_page_matches_the_known_answer(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address leaf = draft_rig_write(rig, BYTES("11222"), NULL, 0);
    const struct entry entries[] = {
        {.name = BYTES("x"), .content = {CONTENT_PACKED, 0, 2, .address = leaf}},
        {.name = BYTES("y")},
        {.name = BYTES("z"), .content = {CONTENT_PACKED, 2, 3, .address = leaf}},
    };
    struct draft *pack;
    struct folder_writer writer;
    struct drafted drafted;
    assert_ok(draft_of_address(&leaf, &pack));
    folder_writer_open(&writer, rig->writer.spool);
    for (size_t i = 0; i < COUNT_OF(entries); i++)
        assert_ok(folder_writer_add(&writer, &entries[i], entries[i].content.size ? pack : NULL));
    assert_ok(folder_writer_finish(&writer, &drafted));
    folder_writer_close(&writer);
    draft_release(pack);
    struct content folder = draft_rig_wait(rig, drafted);

    struct slice page = BYTES("P\2\1x\x60\0\0\0\0\0\2\0" EMPTY_FILE("y") "\1z\x80\0\0\0\0\0\3");
    sherd_address expected = draft_rig_write(rig, page, &leaf, 1);
    assert_true(folder.form == CONTENT_BLOCK && same_address(&folder.address, &expected));

    struct folder_reader reader = {0};
    folder_reader_open(&reader, &rig->fetcher, &folder);
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        const struct entry *entry;
        assert_ok(folder_reader_next(&reader, &entry));
        assert_memory_equal(&entry->content, &entries[i].content, sizeof entry->content);
    }
    folder_reader_close(&reader);
}

static struct slice name_of(unsigned number, char text[NAME_BYTES])
{
    return (struct slice){(uint8_t *)text, (size_t)snprintf(text, NAME_BYTES, "%08u", number)};
}

/* Holds the even numbers, and `extra`. */
static struct content write_huge(struct draft_rig *rig, unsigned extra)
{
    struct folder_writer writer;
    struct drafted drafted;
    char text[NAME_BYTES];
    folder_writer_open(&writer, rig->writer.spool);
    for (unsigned i = 0; i < 2 * HUGE_ENTRIES; i++) {
        if (i % 2 == 0 || i == extra) {
            struct entry entry = {.name = name_of(i, text), .uid = i};
            assert_ok(folder_writer_add(&writer, &entry, NULL));
        }
    }
    assert_ok(folder_writer_finish(&writer, &drafted));
    folder_writer_close(&writer);
    return draft_rig_wait(rig, drafted);
}

static void a_huge_folder_is_listed_searched_and_shared(void **state)
{
    struct draft_rig *rig = *state;
    struct content folder = write_huge(rig, 0);
    struct folder_reader reader = {0};
    const struct entry *entry;
    char text[NAME_BYTES];
    folder_reader_open(&reader, &rig->fetcher, &folder);
    for (unsigned i = 0; i < HUGE_ENTRIES; i++) {
        assert_ok(folder_reader_next(&reader, &entry));
        assert_bytes(entry->name, name_of(2 * i, text));
    }
    assert_ok(folder_reader_next(&reader, &entry));
    assert_null(entry);

    uint64_t seed = 1;
    for (unsigned i = 0; i < 2500; i++) {
        /* First a stretch that is sure to cross a page's edge, then anywhere. */
        unsigned number = i < 2300 ? i : (unsigned)random_below(&seed, 2 * HUGE_ENTRIES + 9999);
        assert_ok(folder_reader_find(&reader, name_of(number, text), &entry));
        bool held = number % 2 == 0 && number < 2 * HUGE_ENTRIES;
        assert_true(held ? entry && entry->uid == number : !entry);
    }
    assert_ok(folder_reader_find(&reader, BYTES("!"), &entry));
    assert_null(entry);
    folder_reader_close(&reader);

    uint64_t first_bytes = sherd_job_sent_bytes(rig->writer.job);
    assert_int_equal(write_huge(rig, 1001).size, HUGE_ENTRIES + 1);
    assert_true(sherd_job_sent_bytes(rig->writer.job) - first_bytes < first_bytes / 10);
}

static status read_first(struct draft_rig *rig, struct slice page, size_t pointer_count,
                         uint64_t entry_count)
{
    sherd_address leaf = draft_rig_write(rig, BYTES("1"), NULL, 0);
    struct content folder = {CONTENT_BLOCK, 0, entry_count,
                             .address = draft_rig_write(rig, page, &leaf, pointer_count)};
    struct folder_reader reader = {0};
    const struct entry *entry;
    folder_reader_open(&reader, &rig->fetcher, &folder);
    status code = folder_reader_next(&reader, &entry);
    assert_true((code == OK) == (entry != NULL));
    folder_reader_close(&reader);
    return code;
}

static void a_malformed_page_gives_no_entry(void **state)
{
    const struct {
        struct slice page;
        size_t pointer_count;
        uint64_t entry_count;
        status expected;
    } cases[] = {
        {BYTES("P\1" EMPTY_FILE("x") LEAF_FILE("y")), 1, 2, OK},
        {BYTES("P\3" EMPTY_FILE("x")), 0, 1, ERR_NEWER},
        {BYTES("I\1" EMPTY_FILE("x")), 0, 1, ERR_CORRUPT},
        {BYTES("P\1" EMPTY_FILE("x")), 0, 2, ERR_CORRUPT},
        {BYTES("P\1" EMPTY_FILE("x")), 1, 1, ERR_CORRUPT},
        {BYTES("P\1" LEAF_FILE("x")), 0, 1, ERR_CORRUPT},
        {BYTES("P\1" EMPTY_FILE("y") EMPTY_FILE("x")), 0, 2, ERR_CORRUPT},
        {BYTES("P\1" EMPTY_FILE("x") EMPTY_FILE("x")), 0, 2, ERR_CORRUPT},
        {BYTES("P\1\0\0\0\0\0\0\0\0"), 0, 1, ERR_CORRUPT},    /* no name */
        {BYTES("P\1\1x\x80\0\0\0\0\0\1"), 0, 1, ERR_CORRUPT}, /* follows nothing */
        {BYTES("P\1"), 0, 1, ERR_CORRUPT},
        {BYTES("P\1"), 1, 1, ERR_CORRUPT}, /* its list is no list */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_status(
            read_first(*state, cases[i].page, cases[i].pointer_count, cases[i].entry_count),
            cases[i].expected);
}

static void a_bad_page_costs_only_its_own_entries(void **state)
{
    struct draft_rig *rig = *state;
    sherd_address list = draft_rig_write(rig, BYTES("E\1" EMPTY_FILE("z")), NULL, 0);
    sherd_address pages[] = {draft_rig_write(rig, BYTES("no page"), NULL, 0),
                             draft_rig_write(rig, BYTES("P\1"), &list, 1)};
    struct content folder = {CONTENT_INDEX, 0, 2,
                             .address = draft_rig_write(rig, BYTES("I\1\0\2\1x\2\1z"), pages, 2)};
    struct folder_reader reader = {0};
    const struct entry *entry;
    folder_reader_open(&reader, &rig->fetcher, &folder);
    assert_status(folder_reader_next(&reader, &entry), ERR_CORRUPT);
    assert_ok(folder_reader_next(&reader, &entry));
    assert_bytes(entry->name, BYTES("z"));
    folder_reader_close(&reader);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_page_matches_the_known_answer),
        cmocka_unit_test(a_huge_folder_is_listed_searched_and_shared),
        cmocka_unit_test(a_malformed_page_gives_no_entry),
        cmocka_unit_test(a_bad_page_costs_only_its_own_entries),
    };
    return cmocka_run_group_tests(tests, draft_rig_start, draft_rig_end);
}
