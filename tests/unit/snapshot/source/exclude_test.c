/* What exclude patterns leave out of a backup of /home/me. */
#include "snapshot/source/exclude.h"
#include "support/test.h"

#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TOP "/home/me"

enum fate {
    SAVED,
    DROPPED,  /* after a look at its own name */
    UNREACHED /* a folder above it was never entered */
};

struct example {
    const char *lines, *path; /* a folder's path ends with a slash */
    enum fate fate;
};

static struct excludes *parse(const char *lines)
{
    struct excludes *excludes = excludes_new();
    char *copy = strdup(lines), *rest = copy;
    while (rest)
        assert_ok(excludes_add(excludes, strsep(&rest, "\n")));
    free(copy);
    return excludes;
}

static enum fate walk(const struct excludes *excludes, const char *typed, char *path)
{
    struct exclude_state folder = {0};
    assert_ok(excludes_start(excludes, TOP, &folder));
    assert_ok(excludes_add_spelling(excludes, typed, &folder));
    enum fate fate = SAVED;
    while (fate == SAVED && path && *path) {
        struct exclude_state next = {0};
        struct exclusion exclusion;
        assert_ok(excludes_step(excludes, &folder, strsep(&path, "/"), &next, &exclusion));
        exclude_state_close(&folder);
        folder = next;
        if (!path || !*path)
            fate = (path ? exclusion.drops_folder : exclusion.drops_file) ? DROPPED : SAVED;
        else if (exclusion.drops_folder && !exclusion.searches_folder)
            fate = UNREACHED;
    }
    exclude_state_close(&folder);
    return fate;
}

static void check(const char *typed, const struct example *examples, size_t count)
{
    for (const struct example *example = examples; example < examples + count; example++) {
        struct excludes *excludes = parse(example->lines);
        char *path = strdup(example->path);
        enum fate fate = walk(excludes, typed, path);
        free(path);
        excludes_free(excludes);
        if (fate != example->fate)
            fail_msg("'%s' gives '%s' the fate %d", example->lines, example->path, fate);
    }
}

#define CHECK(typed, ...)                                                                          \
    do {                                                                                           \
        static const struct example examples[] = {__VA_ARGS__};                                    \
        check(typed, examples, COUNT_OF(examples));                                                \
    } while (0)

/* clang-format off */

static void a_pattern_matches_the_end_of_a_path(void **state)
{
    (void)state;
    CHECK(TOP,
        {"*.o", "a/b/c.o", DROPPED},
        {"*.o", "a/.o", DROPPED},
        {"*.o", "a.o/b", UNREACHED},
        {"a*c", "a/c", SAVED},
        {"b/c", "a/b/c", DROPPED},
        {"b/c", "ab/c", SAVED},
        {"b/", "a/b/", DROPPED},
        {"b/", "a/b", SAVED},
        {"me/a", "a", SAVED},
        {"a/**/z", "a/z", DROPPED},
        {"a/**/**/z", "a/b/c/z", DROPPED},
        {"a/**", "a/b", DROPPED},
        {"a/**", "a/", SAVED});
}

static void an_anchor_is_the_top_or_the_root_and_never_both(void **state)
{
    (void)state;
    CHECK(TOP,
        {"./b", "b", DROPPED},
        {"./b", "a/b", SAVED},
        {"./a/**/z", "b/a/c/z", SAVED},
        {"./a/**/z", "a/a/c/z", DROPPED},
        {"/dev", "dev/", SAVED},
        {"/home", "a", SAVED},
        {"/home/me/a/b", "a/b", DROPPED},
        {"/home/*/.cache", ".cache/", DROPPED},
        {"/**/x", "a/x", DROPPED});
}

static void a_glob_matches_characters_and_not_bytes(void **state)
{
    (void)state;
    CHECK(TOP,
        {"\\*", "*", DROPPED},
        {"\\*", "a", SAVED},
        {"[a-c]?", "bz", DROPPED},
        {"[!a-c]", "b", SAVED},
        {"[]-]", "-", DROPPED},
        {"[[:digit:]]*", "1a", DROPPED},
        {"[a", "[a", DROPPED},
        {"?.tmp", "ä.tmp", DROPPED},
        {"?.tmp", "a\xcc\x88.tmp", DROPPED},
        {"?\?.tmp", "ä.tmp", SAVED},
        {"[ö]*", "ä", SAVED},
        {"[а-я]", "ж", DROPPED},
        {"Mu\xcc\x88ll", "Müll", DROPPED},
        {"Müll", "Mu\xcc\x88ll", DROPPED},
        {"caf\xe9", "caf\xe9", DROPPED},
        {"caf\xe9", "café", SAVED},
        {"*.o", "caf\xe9.o", DROPPED});
}

static void brackets_also_stand_for_themselves(void **state)
{
    (void)state;
    CHECK(TOP,
        {"[Gmail]", "[Gmail]", DROPPED},
        {"Photos [2020]", "Photos [2020]", DROPPED},
        {"Photos [2019]", "Photos 2", SAVED},
        {"*[1080p]*", "film [1080p].mkv", DROPPED},
        {"*[1080p]*", "paper", SAVED},
        {"*.[oa]", "x.a", DROPPED},
        {"core.[0-9]*", "core.12", DROPPED});
}

static void a_later_line_keeps_what_an_earlier_one_drops(void **state)
{
    (void)state;
    CHECK(TOP,
        {"*\n!keep", "keep/a/b", SAVED},
        {"*\n!keep", "other", DROPPED},
        {"*\n!*.jpg", "a/b/c.jpg", SAVED},
        {"*\n!/home/me/keep", "keep/a", SAVED},
        {"*\n!./keep", "other/keep", UNREACHED},
        {"*\n!keep\n*.tmp", "keep/a.tmp", DROPPED},
        {"!keep\n*", "keep/a", UNREACHED},
        {"a\n!a/b/keep", "a/b/keep/c", SAVED},
        {"a\n!a/b/keep", "a/b/other", DROPPED},
        {"a\n!a/b/keep", "a/c/keep", UNREACHED},
        {"*.log\ncache\n!main.log", "cache/main.log", UNREACHED},
        {"cache\n!**/main.log", "cache/a/main.log", SAVED},
        {"*\n!*/\n!*.c", "a/b.c", SAVED},
        {"*\n!*/\n!*.c", "a/b.o", DROPPED},
        {"\\!a", "!a", DROPPED});
}

static void homes_and_variables_are_expanded_and_names_are_not(void **state)
{
    (void)state;
    ASSERT(setenv("HOME", TOP, 1) == 0 && setenv("PART", "a*", 1) == 0 &&
           setenv("RECYCLE", "x", 1) == 0 && unsetenv("Inner") == 0 && unsetenv("MFT") == 0);
    CHECK(TOP,
        {"~/x", "x", DROPPED},
        {"~/x", "a/x", SAVED},
        {"$HOME/x", "x", DROPPED},
        {"*\n!${HOME}/x", "x", SAVED},
        {"b${PART}", "ba*", DROPPED},
        {"$PART", "ab", SAVED},
        {"\\$PART", "$PART", DROPPED},
        {"$RECYCLE.BIN", "$RECYCLE.BIN/", DROPPED},
        {"$MFT", "$MFT", DROPPED},
        {"*$Inner.class", "Outer$Inner.class", DROPPED},
        {"*$Inner.class", "Outer.class", SAVED},
        {"~$*.docx", "~$a.docx", DROPPED},
        {"~", "~", DROPPED},
        {"~no such user/x", "~no such user/x", DROPPED},
        {"\"a b \"", "a b ", DROPPED},
        {"*\n!'a b'", "a b", SAVED},
        {"\\- x", "- x", DROPPED});
}

static void a_pattern_may_be_spelt_as_the_source_was(void **state)
{
    (void)state;
    CHECK("./pool/me",
        {"pool/me/secret", "secret", DROPPED},
        {"./pool/me/secret", "secret", DROPPED},
        {"pool/*/secret", "secret", DROPPED},
        {"pool/me/secret", "a/secret", SAVED},
        {"pool/me", "a", SAVED},
        {"*/*/secret", "secret", SAVED},
        {"*\n!pool/me/keep", "keep/a", SAVED});
    CHECK("../me", {"../me/secret", "secret", DROPPED});
    CHECK("/link/me", {"/link/*/secret", "secret", DROPPED});
}

/* clang-format on */

static void the_home_of_another_user_is_expanded(void **state)
{
    (void)state;
    const struct passwd *user = getpwuid(0);
    char line[64], *home = strdup(user->pw_dir), path[] = "x";
    (void)snprintf(line, sizeof line, "~%s/x", user->pw_name);
    struct excludes *excludes = parse(line);
    assert_int_equal(walk(excludes, home, path), DROPPED);
    excludes_free(excludes);
    free(home);
}

static void what_would_silently_match_nothing_or_too_much_is_refused(void **state)
{
    (void)state;
    static const char *const lines[] = {
        "",     "/",   "!",   "re:^a", "sh:**/a", "fm:*.o",     "pp:a",     "pf:a",       "R /home",
        "P sh", "- a", "+ a", "! a",   "(?i)a",   "${UNSET}/a", "$UNSET/a", "${EMPTY}/*", "*.{a,b}",
    };
    ASSERT(unsetenv("UNSET") == 0 && setenv("EMPTY", "", 1) == 0);
    struct excludes *excludes = excludes_new();
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        if (excludes_add(excludes, lines[i]) != ERR_INVALID)
            fail_msg("'%s' is taken", lines[i]);
    excludes_free(excludes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pattern_matches_the_end_of_a_path),
        cmocka_unit_test(an_anchor_is_the_top_or_the_root_and_never_both),
        cmocka_unit_test(a_glob_matches_characters_and_not_bytes),
        cmocka_unit_test(brackets_also_stand_for_themselves),
        cmocka_unit_test(a_later_line_keeps_what_an_earlier_one_drops),
        cmocka_unit_test(homes_and_variables_are_expanded_and_names_are_not),
        cmocka_unit_test(a_pattern_may_be_spelt_as_the_source_was),
        cmocka_unit_test(the_home_of_another_user_is_expanded),
        cmocka_unit_test(what_would_silently_match_nothing_or_too_much_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
