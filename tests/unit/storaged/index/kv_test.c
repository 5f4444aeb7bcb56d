#include "base/vfs.h"
#include "storaged/index/kv.h"
#include "support/test.h"

#include <stdio.h>

enum {
    ENTRIES = 10000 /* several batches of a copy */
};

struct fixture {
    char *folder;
    char path[PATH_MAX], elsewhere[PATH_MAX];
    struct kv *kv;
};

static status put(struct kv *kv, uint32_t number)
{
    uint8_t key[4];
    store_u32(key, number);
    struct kv_batch *batch = kv_batch_new();
    kv_batch_put(batch, (struct slice){key, sizeof key}, (struct slice){key, sizeof key});
    return kv_commit(kv, batch, OK);
}

static struct kv_cursor scan_all(struct kv *kv)
{
    return kv_scan(kv, (struct slice){(const uint8_t *)"", 0}, 0);
}

/* They must be numbered from 0, with no gap. */
static uint32_t count_entries(struct kv_cursor at)
{
    uint32_t count = 0;
    for (; kv_next(&at); count++)
        assert_int_equal(load_u32(at.value.data), count);
    assert_ok(kv_cursor_end(&at));
    return count;
}

/* Half of the entries are in a file, and half only in the write buffer. Then the folder vanishes.
 */
static void begin(struct fixture *fixture)
{
    fixture->folder = scratch_new();
    assert_ok(path_join(fixture->path, fixture->folder, "index"));
    assert_ok(path_join(fixture->elsewhere, fixture->folder, "elsewhere"));
    assert_ok(kv_open(env_system(), fixture->path, &fixture->kv));
    for (uint32_t i = 0; i < ENTRIES; i++) {
        if (i == ENTRIES / 2)
            assert_ok(kv_flush(fixture->kv));
        assert_ok(put(fixture->kv, i));
    }
    assert_int_equal(rename(fixture->path, fixture->elsewhere), 0);
}

static void end(struct fixture *fixture)
{
    kv_close(fixture->kv);
    assert_int_equal(rename(fixture->elsewhere, fixture->path), 0);
    assert_ok(kv_open(env_system(), fixture->path, &fixture->kv));
    assert_int_equal(count_entries(scan_all(fixture->kv)), ENTRIES / 2);
    kv_close(fixture->kv);
    scratch_remove(fixture->folder);
}

static void a_database_whose_folder_fails_goes_on_in_memory_with_every_entry(void **state)
{
    (void)state;
    struct fixture fixture;
    begin(&fixture);
    struct kv_cursor earlier = scan_all(fixture.kv);
    assert_ok(kv_flush(fixture.kv));
    assert_int_equal(kv_state(fixture.kv, NULL), KV_MOVED);
    assert_ok(put(fixture.kv, ENTRIES));
    assert_int_equal(count_entries(scan_all(fixture.kv)), ENTRIES + 1);
    assert_int_equal(count_entries(earlier), ENTRIES);
    end(&fixture);
}

static void one_that_is_too_large_for_memory_is_still_read_and_takes_no_write(void **state)
{
    (void)state;
    struct fixture fixture;
    begin(&fixture);
    kv_limit_move(fixture.kv, 1);
    assert_status(kv_flush(fixture.kv), ERR_IO);
    assert_int_equal(kv_state(fixture.kv, NULL), KV_UNWRITABLE);
    assert_status(put(fixture.kv, ENTRIES), ERR_IO);
    assert_int_equal(count_entries(scan_all(fixture.kv)), ENTRIES);
    end(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_database_whose_folder_fails_goes_on_in_memory_with_every_entry),
        cmocka_unit_test(one_that_is_too_large_for_memory_is_still_read_and_takes_no_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
