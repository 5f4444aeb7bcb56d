/* What every test program needs: cmocka, seeded randomness and scratch folders. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/error.h"
#include "base/util.h"

#define assert_status(call, expected) check_status((call), (expected), #call, __FILE__, __LINE__)
#define assert_ok(call) assert_status(call, OK)

_Noreturn void fail_status(status got, status expected, const char *call, const char *file,
                           int line);

static inline void check_status(status got, status expected, const char *call, const char *file,
                                int line)
{
    if (got != expected)
        fail_status(got, expected, call, file, line);
}

/* The state is the seed. */
uint64_t random_next(uint64_t *state);
uint64_t random_below(uint64_t *state, uint64_t limit);
void random_fill(uint64_t *state, void *out, size_t size);

/* A new empty folder under TMPDIR. scratch_remove deletes it and frees the path. */
char *scratch_new(void);
/* The same, but not in memory as TMPDIR may be. A backup reads every file that is in memory. */
char *scratch_new_on_disk(void);
void scratch_remove(char *path);

/* Deletes a file or a whole folder, which need not exist. */
void remove_tree(const char *path);
