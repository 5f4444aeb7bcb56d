/* Starts a fuzzer. Without libFuzzer, the program runs the files that it is given, or else its own
 * examples and a few seeded changes to each. */
#include "fuzz/fuzz.h"

#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHANGED_INPUTS = 150
};

static struct ARRAY_OF(struct buffer) examples;
static char *scratch;

void fuzz_sow(struct slice input)
{
    struct buffer copy = {0};
    buffer_put(&copy, input.data, input.size);
    require(ARRAY_PUSH(&examples, copy));
}

static void remove_scratch(void)
{
    remove_tree(scratch);
}

static void begin(void)
{
    static struct machine console;
    stage_begin(1, scratch = scratch_new());
    ASSERT(atexit(remove_scratch) == 0);
    machine_adopt(&console, "console");
    fuzz_begin();
    ASSERT(examples.count > 0);
}

#ifdef SHERD_LIBFUZZER

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    const char *corpus = getenv("SHERD_FUZZ_CORPUS");
    (void)count, (void)arguments;
    begin();
    for (size_t i = 0; corpus && i < examples.count; i++) {
        char name[32];
        (void)snprintf(name, sizeof name, "example-%zu", i);
        require(vfs_replace_file(&vfs_system, corpus, name, buffer_slice(&examples.items[i])));
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_one((struct slice){data, size});
    return 0;
}

#else

/* In memory of just its size, so that a sanitizer sees a read past its end. */
static void run_changed(struct slice input, unsigned changes)
{
    size_t size = changes && one_in(8) ? pick(input.size + 1) : input.size;
    uint8_t *copy = malloc(MAX(size, 1));
    ASSERT(copy);
    if (size)
        memcpy(copy, input.data, size);
    while (size && changes--)
        copy[pick(one_in(2) ? size : MIN(size, 200))] = (uint8_t)pick(256);
    fuzz_one((struct slice){copy, size});
    free(copy);
}

int main(int count, char **arguments)
{
    begin();
    for (int i = 1; i < count; i++) {
        struct buffer input = {0};
        require(vfs_read_file(&vfs_system, arguments[i], 64 * MIB, &input));
        run_changed(buffer_slice(&input), 0);
        buffer_free(&input);
    }
    for (size_t i = 0; count == 1 && i < examples.count + CHANGED_INPUTS; i++)
        run_changed(buffer_slice(&examples.items[i % examples.count]),
                    i < examples.count ? 0 : 1 + pick(4));
    return 0;
}

#endif
