#include "snapshot/source/exclude_syntax.h"

#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789"
#define VARIABLE_LETTERS CAPITALS "abcdefghijklmnopqrstuvwxyz"

/* Read as a name, each of these would silently match nothing. */
static status refuse_foreign(const char *text)
{
    static const struct {
        const char *start, *tool;
    } foreign[] = {
        {"re:", "borg"},          {"sh:", "borg"},       {"fm:", "borg"},
        {"pp:", "borg"},          {"pf:", "borg"},       {"R ", "borg"},
        {"P ", "borg"},           {"! ", "borg"},        {"- ", "rsync"},
        {"+ ", "rsync"},          {"-/ ", "rsync"},      {"+/ ", "rsync"},
        {"-! ", "rsync"},         {"(?i)", "Syncthing"}, {"(?d)", "Syncthing"},
        {"syntax:", "Mercurial"}, {"exclude ", "rsync"}, {"include ", "rsync"},
        {"dir-merge ", "rsync"},  {": ", "rsync"},       {"-_", "rsync"},
        {"+_", "rsync"},
    };
    for (size_t i = 0; i < COUNT_OF(foreign); i++)
        if (strncmp(text, foreign[i].start, strlen(foreign[i].start)) == 0)
            return error_new(ERR_INVALID,
                             "'%s' is in the syntax of %s; write PATTERN to leave out and !PATTERN "
                             "to keep, or put \\ before a name that really starts so",
                             text, foreign[i].tool);
    return OK;
}

static bool starts_alternatives(const char *text)
{
    size_t size = strcspn(text, "}");
    return *text == '{' && text[size] && memchr(text, ',', size);
}

/* `name` has a terminator. NULL if it is unset or empty, since `$X/a` must never become `/a`. */
static const char *variable(const char *name)
{
    const char *value = getenv(name);
    if (value && *value)
        return value;
    /* System services run without HOME. */
    const struct passwd *user = strcmp(name, "HOME") == 0 ? getpwuid(geteuid()) : NULL;
    return user && *user->pw_dir ? user->pw_dir : NULL;
}

/* What a part of the text stands for. Without a value it stands for itself. */
struct expansion {
    const char *value;
    size_t size;
};

/* Only before a slash: `~$*.docx` and `~` are names. */
static status expand_home(const char *text, struct expansion *out)
{
    size_t size = strcspn(text, "/");
    if (!text[size])
        return OK;
    char *name = strndup(text + 1, size - 1);
    if (!name)
        return error_memory();
    const struct passwd *user = *name ? getpwnam(name) : NULL;
    free(name);
    *out = (struct expansion){user && *user->pw_dir ? user->pw_dir : NULL, size};
    if (size == 1 && !(out->value = variable("HOME")))
        return error_new(ERR_INVALID, "'%s' needs a home folder, and this user has none", text);
    return OK;
}

/* Names have dollars too, as `$RECYCLE.BIN` and `Outer$Inner.class` do. So a variable that is not
 * set is an error only where it is plainly one: in braces, or as a folder in capitals. */
static status expand_variable(const char *text, bool starts_name, struct expansion *out)
{
    bool braced = text[1] == '{';
    const char *start = text + 1 + braced, *end = start + strspn(start, VARIABLE_LETTERS);
    if (end == start || (braced ? *end != '}' : *start == '_' || (starts_name && *end == '.')))
        return OK;
    char *name = strndup(start, (size_t)(end - start));
    if (!name)
        return error_memory();
    *out = (struct expansion){variable(name), (size_t)(end - text) + braced};
    bool is_folder = starts_name && !name[strspn(name, CAPITALS)] && *end == '/' && end[1];
    status code = OK;
    if (!out->value && (braced || is_folder))
        code =
            error_new(ERR_INVALID, "the variable %s is not set; write \\$ for a dollar sign", name);
    free(name);
    return code;
}

static void put_escaped(struct buffer *out, const char *literal)
{
    for (; *literal; literal++) {
        if (strchr("*?[\\", *literal))
            buffer_put_u8(out, '\\');
        buffer_put_u8(out, (uint8_t)*literal);
    }
}

static void put_resolved(struct buffer *out, const char *folder)
{
    char *real = *folder == '/' ? realpath(folder, NULL) : NULL;
    if (real && strcmp(real, folder) != 0)
        put_escaped(out, real);
    free(real);
}

static status expand(struct exclude_line *line, const char *text)
{
    size_t first_bytes = 0;
    for (const char *at = text; *at;) {
        struct expansion found = {0};
        if (*at == '~' && at == text)
            TRY(expand_home(at, &found));
        else if (*at == '$')
            TRY(expand_variable(at, at == text || at[-1] == '/', &found));
        else if (starts_alternatives(at))
            return error_new(ERR_INVALID,
                             "'%s' has a shell's braces; give each choice as a pattern of its "
                             "own, or write \\{ for a brace",
                             text);
        if (!found.value) {
            found.size = *at == '\\' && at[1] ? 2 : 1;
            buffer_put(&line->pattern, at, found.size);
        } else {
            put_escaped(&line->pattern, found.value);
        }
        if (found.value && at == text && at[found.size] == '/') {
            put_resolved(&line->resolved, found.value);
            first_bytes = line->pattern.size;
        }
        at += found.size;
    }
    buffer_put_u8(&line->pattern, '\0');
    TRY(buffer_status(&line->pattern));
    if (line->resolved.size)
        buffer_put(&line->resolved, line->pattern.data + first_bytes,
                   line->pattern.size - first_bytes);
    return buffer_status(&line->resolved);
}

static char *unquote(char *text)
{
    size_t size = strlen(text);
    if (size < 2 || (*text != '"' && *text != '\'') || text[size - 1] != *text)
        return text;
    text[size - 1] = '\0';
    return text + 1;
}

status exclude_line_parse(struct exclude_line *line, const char *text)
{
    char *copy = strdup(text);
    if (!copy)
        return error_memory();
    char *rest = unquote(copy);
    status code = refuse_foreign(rest);
    line->includes = *rest == '!';
    if (line->includes)
        rest = unquote(rest + 1);
    if (code == OK)
        code = refuse_foreign(rest);
    if (code == OK)
        code = expand(line, rest);
    free(copy);
    return code;
}

void exclude_line_close(struct exclude_line *line)
{
    buffer_free(&line->pattern);
    buffer_free(&line->resolved);
}
