#include "storaged/gc/scratch_db.h"
#include "support/test.h"

#include <stdlib.h>

enum {
    BLOCKS = 500
};

static struct address address_of(uint64_t block)
{
    struct address address = {{HASH_SHA1}};
    store_u32(address.bytes + 17, (uint32_t)block);
    random_fill(&block, address.bytes + 1, 16);
    return address;
}

static status check_entry(void *context, const struct count_entry *entry, bool *stop)
{
    int64_t *changes = context;
    *stop = false;
    changes[load_u32(entry->address + 17)] -= entry->change;
    return OK;
}

static void a_count_table_that_spills_forgets_no_change_and_no_entry_that_is_due(void **state)
{
    (void)state;
    for (uint64_t run = 0; run < 6; run++) {
        uint64_t seed = run;
        char *folder = scratch_new();
        struct scratch_db scratch;
        struct count_table *count_table;
        struct count_entries taken = {0};
        int64_t changes[BLOCKS] = {0};
        bool due[BLOCKS] = {0};
        assert_ok(scratch_db_init(&scratch, env_system(), folder));
        assert_ok(count_table_new(&scratch.scratch, 8 << run, &count_table));
        for (unsigned round = 0; round < 60 || taken.count; round++) {
            for (unsigned i = 0; round < 60 && i < 30; i++) {
                uint64_t block = random_below(&seed, BLOCKS);
                struct address address = address_of(block);
                struct count_entry *entry;
                assert_ok(count_table_entry(count_table, &address, &entry));
                entry->change++;
                assert_ok(count_table_make_pending(count_table, entry));
                changes[block]++;
                due[block] = true;
            }
            assert_ok(count_table_take_pending(count_table, 20, &taken));
            for (size_t i = 0; i < taken.count; i++) {
                uint32_t block = load_u32(taken.items[i].address + 17);
                assert_true(due[block]);
                assert_int_equal(taken.items[i].change, changes[block]);
                due[block] = false;
            }
        }
        assert_non_null(scratch.kv);
        assert_ok(count_table_visit(count_table, check_entry, changes));
        for (unsigned block = 0; block < BLOCKS; block++)
            assert_true(!due[block] && changes[block] == 0);
        free(taken.items);
        count_table_free(count_table);
        scratch.scratch.clear(&scratch.scratch);
        scratch_remove(folder);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_count_table_that_spills_forgets_no_change_and_no_entry_that_is_due),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
