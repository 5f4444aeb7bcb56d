#include "base/text/ini.h"

#include "base/text/text.h"
#include "base/text/user_path.h"
#include "base/vfs.h"

#include <ctype.h>
#include <ini.h>
#include <libgen.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_FILE_BYTES (256 * KIB)
#define MAX_SHOWN_NAME_BYTES 30

struct parser {
    struct ini *ini;
    const struct ini_section *sections;
    struct cursor text;
    unsigned line, heading_line;
    struct error failure;
};

static bool is_comment_sign(int character)
{
    return character == '#' || character == ';';
}

static bool is_blank_or_comment(struct slice text)
{
    text = text_trim(text);
    return text.size == 0 || is_comment_sign(text.data[0]);
}

/* ---- Values ---- */

static status unquote(char *value)
{
    char *out = value;
    const char *in = value + 1;
    for (; *in && *in != '"'; in++) {
        if (*in != '\\') {
            *out++ = *in;
        } else if (in[1] == '"' || in[1] == '\\') {
            *out++ = *++in;
        } else if (in[1] == 'x' && isxdigit((uint8_t)in[2]) && isxdigit((uint8_t)in[3]) &&
                   (*out++ = (char)strtol((char[]){in[2], in[3], '\0'}, NULL, 16))) {
            in += 3;
        } else {
            return error_new(ERR_INVALID, "within quotes, write a backslash as \\\\");
        }
    }
    if (!*in)
        return error_new(ERR_INVALID, "the closing quote is missing");
    if (!is_blank_or_comment(text_slice(in + 1)))
        return error_new(ERR_INVALID, "there is text after the closing quote");
    explicit_bzero(out, strlen(out) + 1);
    return OK;
}

static status cut_comment(char *value)
{
    if (*value == '\'' || strncmp(value, "“", strlen("“")) == 0)
        return error_new(ERR_INVALID, "only plain double quotes may enclose a value");
    for (char *at = value; *at; at++) {
        if (!is_comment_sign(*at) || (at > value && !isblank((uint8_t)at[-1])))
            continue;
        if (at[1] && !isblank((uint8_t)at[1]))
            return error_new(ERR_INVALID,
                             "put a space after %c to start a comment, or the value in quotes",
                             *at);
        while (at > value && isblank((uint8_t)at[-1]))
            at--;
        *at = '\0';
        break;
    }
    /* Text copied from a web page has these, and one would turn a path into a relative one. */
    if (strstr(value, "\u00a0"))
        return error_new(ERR_INVALID, "retype the no-break space, or put the value in quotes");
    return OK;
}

static status join_to_own_folder(const struct ini *ini, const char *name, char path[PATH_MAX])
{
    char *file = strdup(ini->path);
    if (!file)
        return error_memory();
    char folder[PATH_MAX];
    status code = vfs_system.resolve(&vfs_system, dirname(file), folder);
    free(file);
    TRY(code);
    return path_join(path, strcmp(folder, "/") == 0 ? "" : folder, name);
}

static status make_absolute(const struct ini *ini, char **value)
{
    if (**value == '/')
        return OK;
    char path[PATH_MAX];
    TRY(**value == '~' ? user_path_expand(&(const char *){*value}, path)
                       : join_to_own_folder(ini, *value, path));
    free(*value);
    return (*value = strdup(path)) ? OK : error_memory();
}

static status read_value(const struct ini *ini, struct ini_entry *entry)
{
    TRY(*entry->value == '"' ? unquote(entry->value) : cut_comment(entry->value));
    if (!*entry->value)
        return error_new(ERR_INVALID, "the value is missing");
    if (entry->key->is_folder)
        TRY(user_path_check_local(entry->value));
    if (entry->key->is_path)
        TRY(make_absolute(ini, &entry->value));
    return entry->key->check ? entry->key->check(entry->value) : OK;
}

/* ---- Settings ---- */

/* Frees `known`, which lists the valid names with ", " before each. */
static status refuse_name(const char *kind, const char *name, struct buffer *known)
{
    /* A name that is too long to be a typing mistake may have run into a secret, so it is not
     * shown. */
    const char *shown = strlen(name) <= MAX_SHOWN_NAME_BYTES ? name : "...";
    status code = known->failed ? error_memory()
                                : error_new(ERR_INVALID, "there is no %s '%s' here (there are: %s)",
                                            kind, shown, (const char *)known->data + strlen(", "));
    buffer_free(known);
    return code;
}

static status find_section(struct parser *parser, const char *heading,
                           const struct ini_section **out)
{
    if (!parser->heading_line)
        return error_new(ERR_INVALID, "a heading such as [%s] must come first",
                         parser->sections->name);
    struct slice name = text_trim(text_slice(heading));
    for (*out = parser->sections; (*out)->name; ++*out) {
        if (strlen((*out)->name) == name.size &&
            strncasecmp((*out)->name, (const char *)name.data, name.size) == 0)
            return OK;
    }
    struct buffer known = {0};
    for (const struct ini_section *section = parser->sections; section->name; section++)
        buffer_print(&known, ", %s", section->name);
    parser->line = parser->heading_line;
    return error_not_ok(refuse_name("section", heading, &known));
}

static const struct ini_key *key_in(const struct ini_section *section, const char *name)
{
    for (const struct ini_key *key = section->keys; key->name; key++) {
        if (strcasecmp(key->name, name) == 0)
            return key;
    }
    return NULL;
}

static status refuse_key(const struct parser *parser, const struct ini_section *section,
                         const char *name)
{
    for (const struct ini_section *other = parser->sections; other->name; other++) {
        if (key_in(other, name))
            return error_new(ERR_INVALID, "%s belongs under [%s]", name, other->name);
    }
    struct buffer known = {0};
    for (const struct ini_key *key = section->keys; key->name; key++)
        buffer_print(&known, ", %s", key->name);
    return refuse_name("setting", name, &known);
}

static status add_entry(struct parser *parser, const char *heading, const char *name,
                        const char *value)
{
    struct ini *ini = parser->ini;
    const struct ini_section *section;
    TRY(find_section(parser, heading, &section));
    const struct ini_key *key = key_in(section, name);
    if (!key)
        return refuse_key(parser, section, name);
    const struct ini_entry *earlier = ini_find(ini, section->name, key->name);
    if (earlier && !key->repeats)
        return error_new(ERR_INVALID, "%s is set on line %u already", key->name, earlier->line);

    TRY(ARRAY_RESERVE(&ini->entries, 1));
    struct ini_entry *entry = &ini->entries.items[ini->entries.count];
    *entry = (struct ini_entry){section, key, strdup(value), parser->line};
    if (!entry->value)
        return error_memory();
    ini->entries.count++;
    status code = read_value(ini, entry);
    return code == OK ? OK : error_wrap(code, "%s", key->name);
}

/* ---- Calls from inih ---- */

static int on_entry(void *context, const char *heading, const char *name, const char *value)
{
    struct parser *parser = context;
    error_keep(&parser->failure, add_entry(parser, heading, name, value));
    return 1;
}

/* Refuses what inih would misread in silence: it splits a long line, and drops whatever follows a
 * heading. A message never quotes the line, which may hold a secret. */
static status check_line(struct parser *parser, struct slice line)
{
    if (line.size > INI_MAX_LINE_BYTES)
        return error_new(ERR_INVALID, "the line is longer than %d bytes", INI_MAX_LINE_BYTES);
    const uint8_t *end = line.data[0] == '[' ? memchr(line.data, ']', line.size) : NULL;
    if (!end)
        return OK;
    parser->heading_line = parser->line;
    if (!is_blank_or_comment((struct slice){end + 1, (size_t)(line.data + line.size - end - 1)}))
        return error_new(ERR_INVALID, "there is text after the closing ]");
    return OK;
}

/* Lines are trimmed, since inih would take an indented one for the rest of the one before. */
static char *read_line(char *out, int capacity, void *context)
{
    struct parser *parser = context;
    struct slice line;
    explicit_bzero(out, (size_t)capacity);
    if (parser->failure.code != OK || !text_next_line(&parser->text, &line))
        return NULL;
    parser->line++;
    if (is_blank_or_comment(line))
        return out;
    line = text_trim(line);
    error_keep(&parser->failure, check_line(parser, line));
    if (parser->failure.code != OK)
        return NULL;
    ASSERT(line.size < (size_t)capacity);
    return memcpy(out, line.data, line.size);
}

/* ---- Files ---- */

static void configure_inih(void)
{
    ini_max_line = INI_MAX_LINE_BYTES + 3;
    ini_allow_inline_comments = false; /* it would cut a quoted value at a # or ; */
}

static status check_complete(const struct ini *ini, const struct ini_section *section)
{
    for (; section->name; section++) {
        for (const struct ini_key *key = section->keys; key->name; key++) {
            if (key->required && !ini_find(ini, section->name, key->name))
                return error_new(ERR_INVALID, "%s: %s is missing under [%s]", ini->path, key->name,
                                 section->name);
        }
    }
    return OK;
}

static status parse(struct slice text, const struct ini_section *sections, struct ini *ini)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    (void)pthread_once(&once, configure_inih);
    struct parser parser = {.ini = ini, .sections = sections, .text = cursor_over(text)};
    int bad_line = ini_parse_stream(read_line, &parser, on_entry, &parser);
    if (bad_line < 0)
        return error_memory();
    if (bad_line > 0)
        return error_new(ERR_INVALID,
                         "%s:%d: this is not 'name = value', a [heading] or a # comment", ini->path,
                         bad_line);
    status code = error_raise(&parser.failure);
    if (code != OK)
        return error_wrap(code, "%s:%u", ini->path, parser.line);
    return check_complete(ini, sections);
}

status ini_read(const char *path, const struct ini_section *sections, struct ini *ini)
{
    if (!(ini->path = strdup(path)))
        return error_memory();
    struct buffer text = {0};
    status code = text_read_file(path, MAX_FILE_BYTES, &text);
    if (code == OK)
        code = parse(buffer_slice(&text), sections, ini);
    text_wipe(&text);
    return code;
}

void ini_free(struct ini *ini)
{
    for (size_t i = 0; i < ini->entries.count; i++) {
        char *value = ini->entries.items[i].value;
        if (value)
            explicit_bzero(value, strlen(value));
        free(value);
    }
    free(ini->entries.items);
    free(ini->path);
    *ini = (struct ini){0};
}

const struct ini_entry *ini_find(const struct ini *ini, const char *section, const char *name)
{
    for (size_t i = 0; i < ini->entries.count; i++) {
        const struct ini_entry *entry = &ini->entries.items[i];
        if (strcmp(entry->section->name, section) == 0 && strcmp(entry->key->name, name) == 0)
            return entry;
    }
    return NULL;
}

const char *ini_text(const struct ini *ini, const char *section, const char *name)
{
    const struct ini_entry *entry = ini_find(ini, section, name);
    return entry ? entry->value : NULL;
}

const struct ini_entry *ini_next(const struct ini *ini, const struct ini_entry *entry)
{
    const struct ini_entry *end = ini->entries.items + ini->entries.count;
    for (const struct ini_entry *next = entry + 1; next < end; next++) {
        if (next->key == entry->key)
            return next;
    }
    return NULL;
}

status ini_blame(const struct ini *ini, const struct ini_entry *entry, status code)
{
    if (code == OK)
        return OK;
    return error_wrap(code, "%s:%u: %s", ini->path, entry->line, entry->key->name);
}
