/* Building and reading messages in an arena. */
#include "proto/arena.h"
#include "proto/storage.pb-c.h"
#include "support/test.h"

#include <string.h>

static void rows_and_values_survive_the_growth_of_their_lists(void **state)
{
    (void)state;
    struct arena arena = {0};
    struct buffer bytes = {0};
    Pb__SearchReply *built = arena_message(&arena, &pb__search_reply__descriptor), *read;
    for (uint32_t i = 0; i < 5000; i++) {
        Pb__SearchReply__Found *found = ROW_ADD(&arena, built, disks);
        found->disk = i;
        Pb__SurveyReply *survey = FIELD_NEW(&arena, found, survey);
        ROW_ADD(&arena, survey, holdings)->component = i % 7;
    }
    assert_ok(arena_status(&arena));
    assert_ok(message_pack(&built->base, &bytes));
    assert_ok(arena_unpack(&arena, &pb__search_reply__descriptor, buffer_slice(&bytes), &read));
    assert_int_equal(read->n_disks, 5000);
    for (uint32_t i = 0; i < 5000; i++) {
        assert_int_equal(read->disks[i]->disk, i);
        assert_int_equal(read->disks[i]->survey->holdings[0]->component, i % 7);
    }
    buffer_free(&bytes);
    arena_free(&arena);
}

static void a_message_of_countless_empty_rows_is_refused(void **state)
{
    (void)state;
    struct arena arena = {0};
    struct buffer bytes = {0};
    Pb__FetchRequest *request;
    while (bytes.size < 8 * MIB)
        buffer_put(&bytes, "\x0a\x00", 2);
    assert_status(
        arena_unpack(&arena, &pb__fetch_request__descriptor, buffer_slice(&bytes), &request),
        ERR_INVALID);
    assert_non_null(strstr(error_message(), "too many rows"));
    buffer_free(&bytes);
    arena_free(&arena);
}

static void a_message_can_be_filled_in_after_a_failure_and_stays_as_it_was(void **state)
{
    (void)state;
    struct arena arena = {0};
    Pb__ProbeRequest *request = arena_message(&arena, &pb__probe_request__descriptor);
    assert_null(arena_allocate(&arena, SIZE_MAX));
    Pb__ChainQuery *query = FIELD_NEW(&arena, request, query);
    query->generation = UINT64_MAX;
    VALUE_ADD(&arena, query, without, 1);
    VALUE_ADD(&arena, request, addresses, field_borrow_text("address"));
    assert_null(request->query);
    assert_int_equal(request->n_addresses, 0);
    assert_int_not_equal(arena_status(&arena), OK);
    arena_free(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_and_values_survive_the_growth_of_their_lists),
        cmocka_unit_test(a_message_of_countless_empty_rows_is_refused),
        cmocka_unit_test(a_message_can_be_filled_in_after_a_failure_and_stays_as_it_was),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
