#include "format/container/synchrun.h"
#include "storaged/chain/tail_recovery.h"
#include "support/test.h"

#include <string.h>

/* The parity record of one 31-byte block at 3+1, worked out from docs/internals/format.md alone. */
static const char known_record[] =
    "534852444cbbea16015401040301000030313233343536373839616263646566000000000000000780000000000000"
    "00"
    "000000020000000500000002000000040000000200000001000000183642861e0000000f"
    "01aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa011f00"
    "9de5651f641098e26a0d82c6aaaa9c";

enum {
    KNOWN_BYTES = (sizeof known_record - 1) / 2
};

static void the_bytes_of_a_record_never_change(void **state)
{
    (void)state;
    struct store_tag store = {"0123456789abcdef", .epoch = 7, .width = 4};
    uint8_t sealed[31], expected[RECORD_ALIGNMENT] = {0};
    for (size_t i = 0; i < sizeof sealed; i++)
        sealed[i] = (uint8_t)i;
    struct sealed_block block = {{{HASH_SHA1}}, 1, .sealed = {sealed, sizeof sealed}};
    memset(block.address.bytes + 1, 0xaa, 20);

    struct synchrun synchrun = {0};
    synchrun_begin(&synchrun, store, (struct prefix){UINT64_C(1) << 63, 1}, RECORD_BLOCKS,
                   position_of(2, 4), position_of(2, 5));
    assert_ok(synchrun_encode(&synchrun, &(const struct sealed_block *){&block}, 1));
    assert_true(hex_parse(known_record, expected, KNOWN_BYTES));
    assert_int_equal(synchrun_record(&synchrun, 3).size, RECORD_ALIGNMENT);
    assert_memory_equal(synchrun_record(&synchrun, 3).data, expected, RECORD_ALIGNMENT);
    synchrun_free(&synchrun);
}

static bool is_sound(struct slice record)
{
    struct record_header header;
    struct slice table;
    struct row row;
    if (record_take_header(record, &header) != OK ||
        record_take_table(record, &header, &table) != OK)
        return false;
    struct rows rows = rows_of(&header, table);
    assert_true(rows_next(&rows, &row));
    const uint8_t *slot = record.data + record_metadata_size(&header);
    assert_false(slot_is_sound(slot, &row.copy, header.width, 2));
    return slot_is_sound(slot, &row.copy, header.width, 3);
}

static void every_flipped_bit_is_noticed_and_a_newer_format_is_named(void **state)
{
    (void)state;
    uint8_t record[RECORD_ALIGNMENT] = {0};
    struct slice bytes = {record, sizeof record};
    assert_true(hex_parse(known_record, record, KNOWN_BYTES));
    assert_true(is_sound(bytes));
    for (unsigned i = 0; i < 8 * KNOWN_BYTES; i++) {
        record[i / 8] ^= (uint8_t)bit(i % 8);
        assert_false(is_sound(bytes));
        record[i / 8] ^= (uint8_t)bit(i % 8);
    }
    struct record_header header;
    record[8]++;
    assert_status(record_take_header(bytes, &header), ERR_CORRUPT);
    store_u32(record + 4, crc32c(0, record + 8, RECORD_HEADER_BYTES - 8));
    assert_status(record_take_header(bytes, &header), ERR_NEWER);
}

static void a_synchrun_is_cut_only_when_more_than_m_never_had_it(void **state)
{
    (void)state;
    assert_int_equal(tail_state_of(&(struct tail_replies){true, 3, .never = 3}), TAIL_KEPT);
    assert_int_equal(tail_state_of(&(struct tail_replies){false, 3, .never = 4}), TAIL_CUT);
    assert_int_equal(tail_state_of(&(struct tail_replies){false, 6, .never = 4}), TAIL_UNFINISHED);
    assert_int_equal(tail_state_of(&(struct tail_replies){false, 3, 3, .torn = 9}),
                     TAIL_UNFINISHED);
    assert_int_equal(tail_state_of(&(struct tail_replies){false, 3, .never = 0}), TAIL_IN_DOUBT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_bytes_of_a_record_never_change),
        cmocka_unit_test(every_flipped_bit_is_noticed_and_a_newer_format_is_named),
        cmocka_unit_test(a_synchrun_is_cut_only_when_more_than_m_never_had_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
