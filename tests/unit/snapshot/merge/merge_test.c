/* The merge of three trees, against a model that knows nothing of pages. */
#include "snapshot/format/path.h"
#include "snapshot/merge/merge_tree.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    CHILDREN = 3,
    /* Enough pages for two heights of index blocks. */
    HUGE_ITEMS = 100000,
    NAME_BYTES = 32
};

/* A file is one hole, known by its size. 0 is no file. */
struct file {
    uint8_t size, copy_size;
    bool copy_is_ours;
};

/* One name in the top folder. */
struct item {
    struct file file;
    bool is_folder;
    struct file children[CHILDREN];
};

static void add_files(struct folder_writer *writer, unsigned number, struct file file,
                      struct tally *tally)
{
    const uint8_t sizes[] = {file.size, file.copy_size};
    const char *endings[] = {"", file.copy_is_ours ? ".conflict-us" : ".conflict-them"};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        char name[NAME_BYTES];
        if (sizes[i] == 0)
            continue;
        (void)snprintf(name, sizeof name, "%06u%s", number, endings[i]);
        const struct entry entry = {text_slice(name), .content.size = sizes[i]};
        assert_ok(folder_writer_add(writer, &entry, NULL));
        tally->files++;
        tally->bytes += sizes[i];
    }
}

static struct drafted finish(struct folder_writer *writer)
{
    struct drafted drafted;
    assert_ok(folder_writer_finish(writer, &drafted));
    folder_writer_close(writer);
    return drafted;
}

static void add_folder(struct folder_writer *writer, const char *name, struct drafted drafted)
{
    const struct entry entry = {text_slice(name), ENTRY_FOLDER, .content = drafted.content};
    assert_ok(folder_writer_add(writer, &entry, drafted.draft));
    draft_release(drafted.draft);
}

static struct version version_of(struct draft_rig *rig, struct drafted drafted, struct tally tally)
{
    struct entry *top = calloc(1, sizeof *top);
    ASSERT(top);
    *top = (struct entry){.type = ENTRY_FOLDER, .content = draft_rig_wait(rig, drafted)};
    return (struct version){.tally = tally, .top = top};
}

static struct version write_tree(struct draft_rig *rig, const struct item *items, unsigned count)
{
    struct tally tally = {0};
    struct folder_writer top, inner;
    folder_writer_open(&top, rig->writer.spool);
    for (unsigned i = 0; i < count; i++) {
        if (items[i].is_folder) {
            char name[NAME_BYTES];
            (void)snprintf(name, sizeof name, "%06u", i);
            folder_writer_open(&inner, rig->writer.spool);
            for (unsigned child = 0; child < CHILDREN; child++)
                add_files(&inner, child, items[i].children[child], &tally);
            add_folder(&top, name, finish(&inner));
            tally.folders++;
        }
        add_files(&top, i, items[i].file, &tally);
    }
    return version_of(rig, finish(&top), tally);
}

static struct file model_file(uint8_t common, uint8_t ours, uint8_t theirs, uint64_t *conflicts)
{
    if (common == ours || common == theirs || ours == theirs)
        return (struct file){.size = common == ours ? theirs : ours};
    ++*conflicts;
    return (struct file){.size = ours ? ours : theirs, .copy_size = ours ? theirs : 0};
}

static struct item model_item(struct item common, struct item ours, struct item theirs,
                              uint64_t *conflicts)
{
    uint64_t inside = 0, of_file = 0;
    struct item merged = {
        .file = model_file(common.file.size, ours.file.size, theirs.file.size, &of_file)};
    bool has_children = false;
    for (size_t i = 0; i < CHILDREN; i++) {
        merged.children[i] = model_file(common.children[i].size, ours.children[i].size,
                                        theirs.children[i].size, &inside);
        has_children |= merged.children[i].size > 0;
    }
    bool is_deleted = common.is_folder && !(ours.is_folder && theirs.is_folder);
    merged.is_folder = is_deleted ? has_children : ours.is_folder || theirs.is_folder;
    if (merged.is_folder && merged.file.size) {
        merged.file = (struct file){0, merged.file.size, ours.file.size > 0};
        *conflicts += 1;
    } else {
        *conflicts += of_file + (is_deleted ? has_children : inside);
    }
    return merged;
}

static void change(uint64_t *seed, struct item *item)
{
    if (random_below(seed, 2)) {
        *item = (struct item){.file.size = (uint8_t)random_below(seed, 4)};
        return;
    }
    item->file.size = 0;
    item->is_folder = true;
    item->children[random_below(seed, CHILDREN)].size = (uint8_t)random_below(seed, 4);
}

static status accept_conflict(void *context, const struct conflict *conflict)
{
    (void)context;
    (void)conflict;
    return OK;
}

static status merge(struct draft_rig *rig, const struct version versions[SIDE_COUNT],
                    struct version *merged, uint64_t *conflicts)
{
    const struct tree_merge plan = {
        .fetcher = &rig->fetcher,
        .spool = rig->writer.spool,
        .versions = {&versions[SIDE_COMMON], &versions[SIDE_OURS], &versions[SIDE_THEIRS]},
        .visit = accept_conflict,
        .labels = {"", "us", "them"},
    };
    rig->fetcher.read_count = 0;
    return merge_trees(&plan, merged, conflicts);
}

/* Equal addresses also show that the merge cuts pages as a backup does. Returns the conflicts. */
static uint64_t check_merge(struct draft_rig *rig, struct item *items[SIDE_COUNT], unsigned count)
{
    struct version versions[SIDE_COUNT], merged;
    for (size_t side = 0; side < SIDE_COUNT; side++)
        versions[side] = write_tree(rig, items[side], count);
    uint64_t conflicts, expected_conflicts = 0;
    assert_ok(merge(rig, versions, &merged, &conflicts));
    for (unsigned i = 0; i < count; i++)
        items[0][i] = model_item(items[0][i], items[1][i], items[2][i], &expected_conflicts);
    struct version expected = write_tree(rig, items[0], count);
    assert_true(content_is_identical(&merged.top->content, &expected.top->content));
    assert_memory_equal(&merged.tally, &expected.tally, sizeof merged.tally);
    assert_int_equal(conflicts, expected_conflicts);
    free(merged.top);
    free(expected.top);
    for (size_t side = 0; side < SIDE_COUNT; side++) {
        free(versions[side].top);
        free(items[side]);
    }
    return conflicts;
}

/* Three equal trees. One item in `odds` is random, and the rest are files. */
static void start_items(uint64_t *seed, struct item *items[SIDE_COUNT], unsigned count,
                        unsigned odds)
{
    for (size_t side = 0; side < SIDE_COUNT; side++) {
        items[side] = calloc(count, sizeof(struct item));
        ASSERT(items[side]);
    }
    for (unsigned i = 0; i < count; i++) {
        items[0][i].file.size = 1;
        for (int left = random_below(seed, odds) ? 0 : 2; left; left--)
            change(seed, &items[0][i]);
        items[1][i] = items[2][i] = items[0][i];
    }
}

static void random_changes_merge_as_in_the_model(void **state)
{
    static const unsigned counts[] = {1, 3, 40, 40, 700, 5000, 30000};
    uint64_t conflicts = 0;
    for (uint64_t round = 0; round < 6 * COUNT_OF(counts); round++) {
        uint64_t seed = round;
        unsigned count = counts[round % COUNT_OF(counts)];
        struct item *items[SIDE_COUNT];
        start_items(&seed, items, count, 1 + count / 30);
        for (uint64_t left = 1 + random_below(&seed, MIN(2 * count, 40)); left; left--) {
            uint64_t at = random_below(&seed, count), side = random_below(&seed, 2 * SIDE_COUNT);
            if (side < SIDE_COUNT) {
                change(&seed, &items[side][at]);
                change(&seed, &items[random_below(&seed, SIDE_COUNT)][at]);
                continue;
            }
            /* A run that one side lacks moves the boundaries of pages. Some reach an end. */
            uint64_t length = random_below(&seed, count / 8 + 1);
            if (random_below(&seed, 8) == 0)
                at = random_below(&seed, 2) ? 0 : count - length;
            memset(&items[side % SIDE_COUNT][at], 0, MIN(length, count - at) * sizeof(struct item));
        }
        conflicts += check_merge(*state, items, count);
    }
    assert_true(conflicts > 50);
}

static void a_huge_folder_is_read_only_where_both_sides_changed_it(void **state)
{
    struct draft_rig *rig = *state;
    struct item *items[SIDE_COUNT];
    start_items(&(uint64_t){1}, items, HUGE_ITEMS, UINT32_MAX);
    items[SIDE_OURS][10].file.size = items[SIDE_OURS][HUGE_ITEMS / 2].file.size = 2;
    items[SIDE_THEIRS][HUGE_ITEMS / 2].file.size = items[SIDE_THEIRS][HUGE_ITEMS - 9].file.size = 3;
    assert_int_equal(check_merge(rig, items, HUGE_ITEMS), 1);
    /* Each of the three trees has some 600 blocks. */
    assert_in_range(rig->fetcher.read_count, 9, 40);
}

/* One file at the bottom of a chain of folders. */
static struct version write_chain(struct draft_rig *rig, unsigned depth, uint8_t size)
{
    struct tally tally = {.folders = depth};
    struct folder_writer writer;
    folder_writer_open(&writer, rig->writer.spool);
    add_files(&writer, 0, (struct file){.size = size}, &tally);
    while (depth--) {
        struct drafted below = finish(&writer);
        folder_writer_open(&writer, rig->writer.spool);
        add_folder(&writer, "d", below);
    }
    return version_of(rig, finish(&writer), tally);
}

static void the_deepest_tree_merges_and_a_deeper_one_is_refused(void **state)
{
    struct draft_rig *rig = *state;
    struct version versions[SIDE_COUNT] = {0}, merged;
    uint64_t conflicts;
    versions[SIDE_OURS] = versions[SIDE_THEIRS] = write_chain(rig, TREE_MAX_DEPTH, 1);
    struct content *content = &versions[SIDE_OURS].top->content;
    assert_ok(merge(rig, versions, &merged, &conflicts));
    assert_true(content_is_identical(&merged.top->content, content));
    assert_true(merged.tally.folders == TREE_MAX_DEPTH && merged.tally.files == 1);
    free(merged.top);

    struct folder_writer writer;
    struct drafted below = {.content = *content};
    assert_ok(draft_of_address(&content->address, &below.draft));
    folder_writer_open(&writer, rig->writer.spool);
    add_folder(&writer, "d", below);
    *content = draft_rig_wait(rig, finish(&writer));
    assert_status(merge(rig, versions, &merged, &conflicts), ERR_INVALID);
    free(versions[SIDE_OURS].top);
}

#define RIGGED(test) cmocka_unit_test_setup_teardown(test, draft_rig_start, draft_rig_end)

static struct merge_outcome merge_entries(struct entry common, const struct entry *ours,
                                          const struct entry *theirs)
{
    struct comparer comparer = {0};
    struct merge_outcome outcome;
    assert_ok(merge_files(&comparer, &(struct merge_inputs){{&common, ours, theirs}}, &outcome));
    comparer_close(&comparer);
    return outcome;
}

static void flags_and_owners_merge_as_metadata_and_a_missing_name_is_no_change(void **state)
{
    (void)state;
    const struct entry nameless = {.uid = 1}, named = {.uid = 1, .user = BYTES("ann")};
    const struct entry flagged = {.uid = 1, .flags = 0x40}, other = {.uid = 1, .flags = 0x80};
    const struct entry given = {.uid = 2, .user = BYTES("bob")};
    struct merge_outcome outcome = merge_entries(nameless, &named, NULL);
    assert_true(!outcome.entry && outcome.conflict == CONFLICT_NONE);

    outcome = merge_entries(named, &flagged, &given);
    assert_true(outcome.conflict == CONFLICT_NONE && outcome.entry->flags == 0x40 &&
                outcome.entry->uid == 2);
    assert_bytes(outcome.entry->user, BYTES("bob"));
    free(outcome.entry);

    outcome = merge_entries(nameless, &flagged, &other);
    assert_int_equal(outcome.conflict, CONFLICT_METADATA);
    free(outcome.entry);
}

static void the_names_in_an_acl_go_with_the_side_that_changed_it(void **state)
{
    (void)state;
    const struct entry common = {.xattrs = BYTES("\027system.posix_acl_access\001x"),
                                 .acl_names = BYTES("\002\003ann")};
    const struct entry theirs = {.xattrs = BYTES("\027system.posix_acl_access\001y"),
                                 .acl_names = BYTES("\002\003bob")};
    struct entry ours = common;
    ours.mode = 0600;
    struct merge_outcome outcome = merge_entries(common, &ours, &theirs);
    assert_true(outcome.conflict == CONFLICT_NONE && outcome.entry->mode == 0600);
    assert_bytes(outcome.entry->acl_names, theirs.acl_names);
    free(outcome.entry);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(flags_and_owners_merge_as_metadata_and_a_missing_name_is_no_change),
        cmocka_unit_test(the_names_in_an_acl_go_with_the_side_that_changed_it),
        RIGGED(random_changes_merge_as_in_the_model),
        RIGGED(a_huge_folder_is_read_only_where_both_sides_changed_it),
        RIGGED(the_deepest_tree_merges_and_a_deeper_one_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
