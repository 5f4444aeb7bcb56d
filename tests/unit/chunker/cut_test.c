#include "support/test.h"

#include "base/buffer.h"
#include "chunker/chunker.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SAMPLE_BYTES (6 * MIB)

typedef void (*generator)(uint64_t *state, uint8_t *data, size_t size);

struct cuts ARRAY_OF(struct slice);

static void make_random(uint64_t *state, uint8_t *data, size_t size)
{
    random_fill(state, data, size);
}

static void make_words(uint64_t *state, uint8_t *data, size_t size)
{
    static const char *const words[] = {"the ", "of ", "block ", "store\n", "    ", "a ", "sherd "};
    for (size_t done = 0; done < size;) {
        const char *word = words[random_below(state, COUNT_OF(words))];
        for (; *word && done < size; word++)
            data[done++] = (uint8_t)*word;
    }
}

static void make_two_letters(uint64_t *state, uint8_t *data, size_t size)
{
    random_fill(state, data, size);
    for (size_t i = 0; i < size; i++)
        data[i] = 'A' | (data[i] & 0x20);
}

static void make_numbered_records(uint64_t *state, uint8_t *data, size_t size)
{
    unsigned long long number = random_below(state, 1000000);
    for (size_t done = 0; done < size; done += 32) {
        char line[64];
        (void)snprintf(line, sizeof line, "INSERT INTO t (%013llu); \n", number++);
        memcpy(data + done, line, MIN(32, size - done));
    }
}

static void make_one_run(uint64_t *state, uint8_t *data, size_t size)
{
    memset(data, (int)random_below(state, 256), size);
}

static void make_long_runs(uint64_t *state, uint8_t *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        size_t run = 1 + random_below(state, MIB), noise = random_below(state, 200 * KIB);
        run = MIN(run, size - done);
        make_one_run(state, data + done, run);
        noise = MIN(noise, size - done - run);
        random_fill(state, data + done + run, noise);
        done += run + noise;
    }
}

static void make_periodic(uint64_t *state, uint8_t *data, size_t size)
{
    size_t period = 2 + random_below(state, UINT64_C(4) << random_below(state, 11));
    random_fill(state, data, period);
    for (size_t i = period; i < size; i++)
        data[i] = data[i - period];
}

static const generator varied[] = {make_random, make_words, make_two_letters};
static const generator all[] = {make_random,           make_words,   make_two_letters,
                                make_numbered_records, make_one_run, make_long_runs,
                                make_periodic};

static struct chunker chunker_from(uint64_t *state)
{
    uint8_t seed[CHUNKER_SEED_BYTES];
    random_fill(state, seed, sizeof seed);
    struct chunker chunker;
    chunker_init(&chunker, seed);
    return chunker;
}

static uint8_t *sample_new(generator make, uint64_t *state, size_t size)
{
    uint8_t *data = malloc(size);
    ASSERT(data);
    make(state, data, size);
    return data;
}

static struct cuts cut_all(const struct chunker *chunker, const uint8_t *data, size_t size)
{
    struct cuts cuts = {0};
    while (size) {
        size_t cut = chunker_cut(chunker, data, size);
        if (cut)
            assert_in_range(cut, CHUNK_MIN_BYTES, MIN(size, CHUNK_MAX_BYTES));
        else
            assert_true(size < CHUNK_MAX_BYTES);
        struct slice chunk = {data, cut ? cut : size};
        assert_ok(ARRAY_PUSH(&cuts, chunk));
        data += chunk.size;
        size -= chunk.size;
    }
    return cuts;
}

static bool holds(const struct cuts *cuts, size_t count, struct slice chunk)
{
    for (size_t i = 0; i < count; i++)
        if (cuts->items[i].size == chunk.size && slice_compare(cuts->items[i], chunk) == 0)
            return true;
    return false;
}

static void cuts_match_the_known_answers(void **unused)
{
    (void)unused;
    static const size_t expected[COUNT_OF(all)][4] = {
        {28721, 18382, 71764, 249576},    {90949, 76036, 51566, 38921},
        {34739, 39897, 18436, 98632},     {261972, 73627, 109824, 110112},
        {246272, 246272, 246272, 246272}, {246272, 246272, 119908, 23136},
        {246362, 246354, 246354, 246354},
    };
    for (size_t kind = 0; kind < COUNT_OF(all); kind++) {
        uint64_t state = kind;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(all[kind], &state, 2 * MIB);
        struct cuts cuts = cut_all(&chunker, data, 2 * MIB);
        for (size_t i = 0; i < COUNT_OF(expected[kind]); i++)
            assert_int_equal(cuts.items[i].size, expected[kind][i]);
        free(cuts.items);
        free(data);
    }
}

static void hashes_match_the_known_answers(void **unused)
{
    (void)unused;
    uint64_t state = 1;
    struct chunker chunker = chunker_from(&state);
    struct slice name = {(const uint8_t *)"Makefile", 8};
    assert_int_equal(chunker_hash(&chunker, 65536, (struct slice){0}),
                     UINT64_C(0x7b9def15ec6cca4d));
    assert_int_equal(chunker_hash(&chunker, 1, name), UINT64_C(0x7b47ba142b2a9853));
}

static void the_portable_path_gives_the_same_cuts(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 3 * COUNT_OF(all); seed++) {
        uint64_t state = seed;
        struct chunker chosen = chunker_from(&state), portable = chosen;
        portable.avx2 = false;
        size_t size = 2 * MIB + random_below(&state, 1000);
        uint8_t *data = sample_new(all[seed % COUNT_OF(all)], &state, size);
        struct cuts a = cut_all(&chosen, data, size), b = cut_all(&portable, data, size);
        assert_int_equal(a.count, b.count);
        assert_memory_equal(a.items, b.items, a.count * sizeof *a.items);
        free(a.items);
        free(b.items);
        free(data);
    }
}

static void a_cut_is_found_as_soon_as_its_bytes_are_there(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 40; seed++) {
        uint64_t state = seed;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(make_random, &state, CHUNK_MAX_BYTES - 1);
        size_t cut = chunker_cut(&chunker, data, CHUNK_MAX_BYTES - 1);
        for (size_t extra = 0; cut && extra < 40; extra++)
            assert_int_equal(chunker_cut(&chunker, data, cut + extra), cut);
        if (cut)
            assert_int_equal(chunker_cut(&chunker, data, cut - 1), 0);
        free(data);
    }
}

static void chunks_average_64_kib_even_on_low_entropy_text(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 3 * COUNT_OF(varied); seed++) {
        uint64_t state = seed;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(varied[seed % COUNT_OF(varied)], &state, 2 * SAMPLE_BYTES);
        struct cuts cuts = cut_all(&chunker, data, 2 * SAMPLE_BYTES);
        assert_in_range(2 * SAMPLE_BYTES / cuts.count, 48 * KIB, 84 * KIB);
        free(cuts.items);
        free(data);
    }
}

static void records_that_differ_only_in_a_counter_are_cut_by_content(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 6; seed++) {
        uint64_t state = seed;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(make_numbered_records, &state, SAMPLE_BYTES);
        struct cuts cuts = cut_all(&chunker, data, SAMPLE_BYTES);
        assert_in_range(SAMPLE_BYTES / cuts.count, 32 * KIB, 192 * KIB);
        free(cuts.items);
        free(data);
    }
}

static void an_inserted_byte_changes_only_a_few_chunks(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 6 * COUNT_OF(all); seed++) {
        uint64_t state = seed;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(all[seed % COUNT_OF(all)], &state, SAMPLE_BYTES);
        uint8_t *edited = malloc(SAMPLE_BYTES + 1);
        ASSERT(edited);
        size_t at = random_below(&state, SAMPLE_BYTES / 4);
        memcpy(edited, data, at);
        edited[at] = (uint8_t)random_next(&state);
        memcpy(edited + at + 1, data + at, SAMPLE_BYTES - at);

        struct cuts old = cut_all(&chunker, data, SAMPLE_BYTES);
        struct cuts new = cut_all(&chunker, edited, SAMPLE_BYTES + 1);
        size_t fresh = 0;
        for (size_t i = 0; i < new.count; i++)
            fresh += !holds(&old, old.count, new.items[i]) && !holds(&new, i, new.items[i]);
        assert_in_range(fresh, 1, 5);
        free(old.items);
        free(new.items);
        free(edited);
        free(data);
    }
}

static void periodic_data_gives_one_chunk_over_and_over(void **unused)
{
    (void)unused;
    for (uint64_t seed = 0; seed < 30; seed++) {
        uint64_t state = seed;
        struct chunker chunker = chunker_from(&state);
        uint8_t *data = sample_new(make_periodic, &state, 3 * MIB);
        struct cuts cuts = cut_all(&chunker, data, 3 * MIB);
        size_t distinct = 0;
        for (size_t i = 0; i < cuts.count; i++)
            distinct += !holds(&cuts, i, cuts.items[i]);
        assert_in_range(distinct, 1, 3); /* with the first and the last */
        free(cuts.items);
        free(data);
    }
}

static void another_seed_gives_other_cuts(void **unused)
{
    (void)unused;
    uint64_t state = 7;
    struct chunker one = chunker_from(&state), other = chunker_from(&state);
    uint8_t *data = sample_new(make_words, &state, SAMPLE_BYTES);
    struct cuts a = cut_all(&one, data, SAMPLE_BYTES), b = cut_all(&other, data, SAMPLE_BYTES);
    for (size_t i = 0; i < b.count; i++)
        assert_false(holds(&a, a.count, b.items[i]));
    free(a.items);
    free(b.items);
    free(data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cuts_match_the_known_answers),
        cmocka_unit_test(hashes_match_the_known_answers),
        cmocka_unit_test(the_portable_path_gives_the_same_cuts),
        cmocka_unit_test(a_cut_is_found_as_soon_as_its_bytes_are_there),
        cmocka_unit_test(chunks_average_64_kib_even_on_low_entropy_text),
        cmocka_unit_test(records_that_differ_only_in_a_counter_are_cut_by_content),
        cmocka_unit_test(an_inserted_byte_changes_only_a_few_chunks),
        cmocka_unit_test(periodic_data_gives_one_chunk_over_and_over),
        cmocka_unit_test(another_seed_gives_other_cuts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
