#include "snapshot/exclude.h"
#include "support/test.h"

#include <stdio.h>
#include <string.h>

#define TOP "/home/me/"

static void patterns_match_what_they_promise(void **state)
{
    (void)state;
    static const struct {
        const char *pattern, *path;
        bool is_folder, excluded;
    } cases[] = {
        {"*.o", "a/b/c.o", false, true},
        {"*.o", "a/.o", false, true},
        {"*.o", "a.o/b", false, false},
        {"a*c", "a/c", false, false},
        {"b/c", "a/b/c", false, true},
        {"b/c", "ab/c", false, false},
        {"b/", "a/b", true, true},
        {"b/", "a/b", false, false},
        {"./b", "b", false, true},
        {"./b", "a/b", false, false},
        {"/b", "b", false, true},
        {"/b", "a/b", false, false},
        {"/home/me/a/b", "a/b", false, true},
        {"me/a", "a", false, false},
        {"a/**/z", "a/z", false, true},
        {"a/**/z", "a/b/c/z", false, true},
        {"./a/**/z", "b/a/c/z", false, false},
        {"./a/**/z", "a/a/c/z", false, true},
        {"a/**", "a/b/c", false, true},
        {"a/**", "a", true, false},
        {"\\*", "*", false, true},
        {"\\*", "a", false, false},
        {"[a-c]?", "bz", false, true},
        {"caf\xe9", "caf\xe9", false, true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char path[64];
        (void)snprintf(path, sizeof path, TOP "%s", cases[i].path);
        struct excludes *excludes = excludes_new();
        assert_ok(excludes_add(excludes, cases[i].pattern));
        bool excluded = excludes_match(excludes, path, strlen(TOP), cases[i].is_folder);
        excludes_free(excludes);
        if (excluded != cases[i].excluded)
            fail_msg("'%s' is wrong about '%s'", cases[i].pattern, cases[i].path);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(patterns_match_what_they_promise)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
