#include "support/test.h"

#include "base/text/ini.h"
#include "base/text/text.h"
#include "base/text/units.h"
#include "base/vfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static status check_count(const char *text)
{
    return number_parse(text, 1, 9, &(unsigned){0});
}

static const struct ini_key main_keys[] = {
    {.name = "name", .required = true},
    {.name = "count", .check = check_count},
    {.name = "path", .repeats = true, .is_path = true},
    {0},
};
static const struct ini_key other_keys[] = {{.name = "colour"}, {0}};
static const struct ini_section sections[] = {{"main", main_keys}, {"other", other_keys}, {0}};

static char *folder;

static status read_bytes(struct slice text, struct ini *ini)
{
    char path[PATH_MAX];
    assert_ok(vfs_replace_file(&vfs_system, folder, "a.ini", text));
    assert_ok(path_join(path, folder, "a.ini"));
    return ini_read(path, sections, ini);
}

static void assert_name_in(struct slice text, const char *expected)
{
    struct ini ini = {0};
    assert_ok(read_bytes(text, &ini));
    assert_string_equal(ini_text(&ini, "main", "name"), expected);
    ini_free(&ini);
}

static void assert_name(const char *text, const char *expected)
{
    assert_name_in(text_slice(text), expected);
}

static void assert_mistake(const char *text, const char *expected)
{
    struct ini ini = {0};
    assert_status(read_bytes(text_slice(text), &ini), ERR_INVALID);
    if (!strstr(error_message(), expected))
        fail_msg("'%s' is not in: %s", expected, error_message());
    ini_free(&ini);
}

static void however_it_was_saved_it_reads_alike(void **state)
{
    (void)state;
    assert_name("[main]\nname = é\n", "é");
    assert_name("\xef\xbb\xbf[main]\r\nname=é", "é");
    assert_name("; note\n\n  [ Main ]  # note\n\tcount = 1\n\tNAME : é \n", "é");
    assert_name("[main]\ncount = 1\n[other]\n[main]\nname = é\n", "é");
    static const char wide[] = "\xff\xfe[\0m\0a\0i\0n\0]\0\r\0\n\0n\0a\0m\0e\0=\0\xe9\0";
    assert_name_in((struct slice){(const uint8_t *)wide, sizeof wide - 1}, "é");
}

static void comments_and_quotes_never_eat_part_of_a_value(void **state)
{
    (void)state;
    assert_name("[main]\nname = a b # note\n", "a b");
    assert_name("[main]\nname = a\t; note\n", "a");
    assert_name("[main]\nname = a#b;c=d:e\\f\"\n", "a#b;c=d:e\\f\"");
    assert_name("[main]\nname = \" a ; \\\"b\\\" \\\\ \\x0A\" # note\n", " a ; \"b\" \\ \n");
    assert_mistake("[main]\nname = disk #2\n", "a.ini:2: name: put a space after #");
    assert_mistake("[main]\nname = \"a\n", "a.ini:2: name: the closing quote");
    assert_mistake("[main]\nname = \"a\" b\n", "a.ini:2: name: there is text after");
    assert_mistake("[main]\nname = \"a\\x00\"\n", "a.ini:2: name: within quotes");
    assert_mistake("[main]\nname = \"a\\", "a.ini:2: name: within quotes");
    assert_mistake("[main]\nname = 'a'\n", "a.ini:2: name: only plain double quotes");
    assert_mistake("[main]\npath =\u00a0/a\n", "a.ini:2: path: retype the no-break space");
    assert_name("[main]\nname = \"a\u00a0z\" #\u00a0note\n", "a\u00a0z");
}

static void each_mistake_is_named_with_its_line(void **state)
{
    (void)state;
    assert_mistake("[main]\nname = a\n\n[mian]\n\ncount = 1\n",
                   "a.ini:4: there is no section 'mian'");
    assert_mistake("[main]\n# a\nnmae = a\n", "a.ini:3: there is no setting 'nmae'");
    assert_mistake("[main]\ncolour = red\n", "a.ini:2: colour belongs under [other]");
    assert_mistake("size = 1\n", "a.ini:1: a heading such as [main]");
    assert_mistake("[main]\nname = a\nname = b\n", "a.ini:3: name is set on line 2");
    assert_mistake("[main]\nname = a\n[other]\n[main]\nname = b\n",
                   "a.ini:5: name is set on line 2");
    assert_mistake("[main]\nname = a\ncount = ten\n", "a.ini:3: count: 'ten' is not");
    assert_mistake("[main]\nname = # none\n", "a.ini:2: name: the value is missing");
    assert_mistake("[main]\nname = a\n  and more\n", "a.ini:3: this is not 'name = value'");
    assert_mistake("[main\nname = a\n", "a.ini:1: this is not 'name = value', a [heading]");
    assert_mistake("[main]\nname\nnmae = a\n", "a.ini:2: this is not");
    assert_mistake("[main] name = a\n", "a.ini:1: there is text after");
    assert_mistake("[main]\npath = ~no-such-user/a\n", "a.ini:2: path: ~no-such-user is no");
    assert_mistake("", "a.ini: name is missing under [main]");
}

static void a_long_line_is_read_whole_or_refused(void **state)
{
    (void)state;
    static char value[INI_MAX_LINE_BYTES], text[2 * INI_MAX_LINE_BYTES];
    memset(value, 'v', INI_MAX_LINE_BYTES - strlen("name="));
    (void)snprintf(text, sizeof text, "[main]\nname=%s\n", value);
    assert_name(text, value);
    (void)snprintf(text, sizeof text, "[main]\nname=%sv\n", value);
    assert_mistake(text, "a.ini:2: the line is longer");
}

static void paths_start_at_the_folder_of_the_file(void **state)
{
    (void)state;
    struct ini ini = {0};
    assert_ok(read_bytes(text_slice("[main]\npath = /a\nname = n\npath = b/c\n"), &ini));
    const struct ini_entry *entry = ini_find(&ini, "main", "path");
    assert_string_equal(entry->value, "/a");
    entry = ini_next(&ini, entry);
    char resolved[PATH_MAX], expected[PATH_MAX];
    assert_ok(vfs_system.resolve(&vfs_system, folder, resolved));
    assert_ok(path_join(expected, resolved, "b/c"));
    assert_string_equal(entry->value, expected);
    assert_int_equal(entry->line, 4);
    assert_null(ini_next(&ini, entry));
    ini_free(&ini);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(however_it_was_saved_it_reads_alike),
        cmocka_unit_test(comments_and_quotes_never_eat_part_of_a_value),
        cmocka_unit_test(each_mistake_is_named_with_its_line),
        cmocka_unit_test(a_long_line_is_read_whole_or_refused),
        cmocka_unit_test(paths_start_at_the_folder_of_the_file),
    };
    folder = scratch_new();
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    scratch_remove(folder);
    return failed;
}
