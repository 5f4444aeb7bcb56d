/* Which old block is named as the base of a new one. */
#include "format/block/address.h"
#include "snapshot/cache/file_bases.h"
#include "snapshot/cache/page_bases.h"
#include "snapshot/format/path.h"
#include "support/draft_rig.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    LEAF_BYTES = 1000,
    FRAME_LEAVES = 100,
    NONE = -1
};

struct trial {
    struct leaf_matcher *matcher;
    struct cache_file file;
};

/* Old leaf `number`, as it would be cut again. */
static struct leaf_hashes leaf(int number)
{
    uint64_t seed = (uint64_t)number;
    uint64_t hashes = random_next(&seed);
    return (struct leaf_hashes){LEAF_BYTES, (uint32_t)hashes, (uint32_t)(hashes >> 32)};
}

static struct leaf_hashes fresh(int number)
{
    return leaf(-1 - number);
}

static struct leaf_hashes one_of_ten(int number)
{
    return leaf(number % 10);
}

/* Each address holds the leaf's number. */
static struct trial trial_start(int count, struct leaf_hashes (*old_leaf)(int))
{
    struct trial trial = {leaf_matcher_new(), {.fd = memfd_create("list", 0), .offset = 1}};
    struct cache_file writing = trial.file;
    struct buffer frame = {0};
    ASSERT(trial.matcher && trial.file.fd >= 0);
    for (int i = 0; i < count; i++) {
        leaf_hashes_put(&frame, old_leaf(i));
        sherd_address address = {{HASH_SHA256}};
        memcpy(address.bytes + 1, &i, sizeof i);
        buffer_put_address(&frame, &address);
        if ((i + 1) % FRAME_LEAVES == 0 || i + 1 == count) {
            assert_ok(cache_file_write(&writing, buffer_slice(&frame)));
            buffer_clear(&frame);
        }
    }
    buffer_free(&frame);
    leaf_matcher_start(trial.matcher, (struct slice){0}, trial.file);
    return trial;
}

static void trial_end(struct trial *trial)
{
    leaf_matcher_free(trial->matcher);
    close(trial->file.fd);
}

static int base_of(struct trial *trial, struct leaf_hashes hashes)
{
    const sherd_address *base = leaf_matcher_find(trial->matcher, hashes);
    int number = NONE;
    if (base)
        memcpy(&number, base->bytes + 1, sizeof number);
    return number;
}

/* Offers the old leaves of a range, and counts those that did not get themselves as their base. */
static int count_wrong(struct trial *trial, int first, int end)
{
    int wrong = 0;
    for (int i = first; i < end; i++)
        wrong += base_of(trial, leaf(i)) != i;
    return wrong;
}

static void a_leaf_is_found_by_either_end_or_by_its_position(void **state)
{
    (void)state;
    struct trial trial = trial_start(50, leaf);
    assert_int_equal(base_of(&trial, fresh(0)), 0);
    assert_int_equal(base_of(&trial, (struct leaf_hashes){1100, leaf(7).prefix, 0}), 7);
    assert_int_equal(base_of(&trial, (struct leaf_hashes){900, 0, leaf(20).suffix}), 20);
    assert_int_equal(base_of(&trial, fresh(1)), 21);
    assert_int_equal(base_of(&trial, leaf(3)), 3);

    /* A cut has moved from the end of leaf 4 to near its start. */
    assert_int_equal(base_of(&trial, (struct leaf_hashes){200, leaf(4).prefix, 0}), 4);
    assert_int_equal(base_of(&trial, (struct leaf_hashes){1800, 0, leaf(5).suffix}), 5);

    assert_int_equal(base_of(&trial, leaf(49)), 49);
    assert_int_equal(base_of(&trial, fresh(2)), NONE);
    trial_end(&trial);
}

static void of_leaves_that_look_alike_the_nearest_is_taken(void **state)
{
    (void)state;
    struct trial trial = trial_start(6000, one_of_ten);
    for (int i = 0; i < 6000; i += 1 + (i % 7 == 0))
        assert_int_equal(base_of(&trial, one_of_ten(i)), i);
    trial_end(&trial);
}

static void new_data_gets_few_bases_and_the_old_is_found_after_it(void **state)
{
    (void)state;
    struct trial trial = trial_start(10000, leaf);
    assert_int_equal(count_wrong(&trial, 0, 2000), 0);
    int guesses = 0;
    for (int i = 0; i < 5000; i++)
        guesses += base_of(&trial, fresh(i)) != NONE;
    assert_in_range(guesses, 1, 4);
    assert_int_equal(count_wrong(&trial, 2000, 10000), 0);
    trial_end(&trial);
}

static void the_way_is_found_after_a_move_far_beyond_the_window(void **state)
{
    (void)state;
    struct trial trial = trial_start(100000, leaf);
    assert_int_equal(count_wrong(&trial, 0, 100), 0);
    assert_in_range(count_wrong(&trial, 90000, 90100), 0, 30);
    assert_int_equal(count_wrong(&trial, 90100, 100000), 0);
    assert_in_range(count_wrong(&trial, 20000, 25000), 0, 30);
    trial_end(&trial);
}

static void a_damaged_list_names_no_wrong_base(void **state)
{
    (void)state;
    struct trial trial = trial_start(3 * FRAME_LEAVES, leaf);
    ASSERT(pwrite(trial.file.fd, "damage", 6, lseek(trial.file.fd, 0, SEEK_END) / 2) == 6);
    for (int i = 0; i < 3 * FRAME_LEAVES; i++)
        assert_int_equal(base_of(&trial, leaf(i)), i < FRAME_LEAVES ? i : NONE);
    trial_end(&trial);
}

/* A page of `folder` that ends with `name`, or with the folder, and the old page that it replaces.
 */
struct page {
    const char *folder, *name;
    int base;
};

static void walk_pages(struct draft_rig *rig, const struct page *pages, size_t count)
{
    struct cache *cache;
    struct page_bases *bases;
    struct buffer path = {0};
    assert_ok(cache_open(&rig->writer, rig->rig.folder, BYTES("pages"), false, &cache));
    assert_ok(page_bases_new(cache_side_lists(cache), &bases));
    sherd_address address = draft_rig_write(rig, BYTES("any"), NULL, 0);
    for (size_t i = 0; i < count; i++) {
        assert_ok(path_set(&path, 0, text_slice(pages[i].folder)));
        assert_ok(path_set(&path, path.size, text_slice(pages[i].name)));
        struct page_place place = {buffer_slice(&path), strlen(pages[i].folder)};
        const sherd_address *base = page_bases_find(bases, place);
        assert_int_equal(base ? base->bytes[5] : NONE, pages[i].base);

        struct draft *draft;
        address.bytes[5] = (uint8_t)i;
        assert_ok(draft_of_address(&address, &draft));
        assert_ok(page_bases_note(bases, place, draft));
        draft_release(draft);
    }
    page_bases_finish(bases);
    page_bases_free(bases);
    cache_commit(cache);
    cache_close(cache);
    buffer_free(&path);
}

static void a_list_of_entries_follows_the_one_at_its_place_in_its_folder(void **state)
{
    const struct page old[] = {
        {"a", "m", NONE},   {"a/sub", "", NONE}, {"a", "sub", NONE}, {"a", "", NONE},
        {"gone", "", NONE}, {"z", "m", NONE},    {"z", "", NONE},    {"", "", NONE},
    };
    const struct page new[] = {
        {"a", "f", 0}, {"a", "m", 0},     {"a/sub", "", 1}, {"a", "sub", 2},
        {"a", "", 3},  {"new", "", NONE}, {"z", "", 6},     {"", "", 7},
    };
    walk_pages(*state, old, COUNT_OF(old));
    walk_pages(*state, new, COUNT_OF(new));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_leaf_is_found_by_either_end_or_by_its_position),
        cmocka_unit_test(of_leaves_that_look_alike_the_nearest_is_taken),
        cmocka_unit_test(new_data_gets_few_bases_and_the_old_is_found_after_it),
        cmocka_unit_test(the_way_is_found_after_a_move_far_beyond_the_window),
        cmocka_unit_test(a_damaged_list_names_no_wrong_base),
        cmocka_unit_test_setup_teardown(
            a_list_of_entries_follows_the_one_at_its_place_in_its_folder, draft_rig_start,
            draft_rig_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
