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

/* inih reports a heading only with an entry below it, so each is followed by this one. */
#define HEADING_ECHO "="

struct parser {
    struct ini *ini;
    const struct ini_section *sections;
    const struct ini_section *section;
    uint32_t seen_sections;
    struct cursor text;
    unsigned line;
    bool is_heading;
    bool needs_echo;
    bool awaits_entry; /* still set when inih asks for more: it could not parse the line */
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

/* ---- Lines ---- */

static void list_name(struct buffer *list, const char *name)
{
    if (list->size > 0)
        buffer_put(list, ", ", 2);
    buffer_put(list, name, strlen(name));
}

static status refuse_name(const char *kind, const char *name, struct buffer *known)
{
    /* What is too long for a mistyped name may be a line that has run into a secret. */
    const char *shown = strlen(name) <= MAX_SHOWN_NAME_BYTES ? name : "...";
    status code = buffer_status(known);
    if (code == OK)
        code = error_new(ERR_INVALID, "there is no %s '%s' here (there are: %.*s)", kind, shown,
                         (int)known->size, (const char *)known->data);
    buffer_free(known);
    return code;
}

static status enter_section(struct parser *parser, const char *heading)
{
    struct slice name = text_trim(text_slice(heading));
    for (unsigned i = 0; parser->sections[i].name; i++) {
        const char *known = parser->sections[i].name;
        if (strlen(known) != name.size || strncasecmp(known, (const char *)name.data, name.size))
            continue;
        if (parser->seen_sections & bit(i))
            return error_new(ERR_INVALID, "[%s] appears twice", known);
        parser->seen_sections |= bit(i);
        parser->section = &parser->sections[i];
        return OK;
    }
    struct buffer known = {0};
    for (const struct ini_section *section = parser->sections; section->name; section++)
        list_name(&known, section->name);
    return refuse_name("section", heading, &known);
}

static const struct ini_key *key_in(const struct ini_section *section, const char *name)
{
    for (const struct ini_key *key = section ? section->keys : NULL; key && key->name; key++) {
        if (strcasecmp(key->name, name) == 0)
            return key;
    }
    return NULL;
}

static status refuse_key(const struct parser *parser, const char *name)
{
    for (const struct ini_section *section = parser->sections; section->name; section++) {
        if (key_in(section, name))
            return error_new(ERR_INVALID, "%s belongs under [%s]", name, section->name);
    }
    if (!parser->section)
        return error_new(ERR_INVALID, "a heading such as [%s] must come first",
                         parser->sections->name);
    struct buffer known = {0};
    for (const struct ini_key *key = parser->section->keys; key->name; key++)
        list_name(&known, key->name);
    return refuse_name("setting", name, &known);
}

static status add_entry(struct parser *parser, const char *name, const char *value)
{
    struct ini *ini = parser->ini;
    const struct ini_key *key = key_in(parser->section, name);
    if (!key)
        return refuse_key(parser, name);
    const struct ini_entry *earlier = ini_find(ini, parser->section->name, key->name);
    if (earlier && !key->repeats)
        return error_new(ERR_INVALID, "%s is set on line %u already", key->name, earlier->line);

    TRY(ARRAY_RESERVE(&ini->entries, 1));
    struct ini_entry *entry = &ini->entries.items[ini->entries.count];
    *entry = (struct ini_entry){parser->section, key, strdup(value), parser->line};
    if (!entry->value)
        return error_memory();
    ini->entries.count++;
    status code = read_value(ini, entry);
    return code == OK ? OK : error_wrap(code, "%s", key->name);
}

static int take_entry(void *context, const char *section, const char *name, const char *value)
{
    struct parser *parser = context;
    parser->awaits_entry = false;
    error_keep(&parser->failure, parser->is_heading ? enter_section(parser, section)
                                                    : add_entry(parser, name, value));
    return 1;
}

static status check_heading(struct slice line)
{
    const uint8_t *end = memchr(line.data, ']', line.size);
    if (!end)
        return error_new(ERR_INVALID, "the closing ] is missing");
    if (!is_blank_or_comment((struct slice){end + 1, (size_t)(line.data + line.size - end - 1)}))
        return error_new(ERR_INVALID, "there is text after the closing ]");
    return OK;
}

/* Leaves the line empty at the end. A line is never quoted in a message: it may hold a secret. */
static status next_line(struct parser *parser, struct slice *line)
{
    if (parser->needs_echo) {
        parser->needs_echo = false;
        *line = text_slice(HEADING_ECHO);
        return OK;
    }
    if (parser->awaits_entry)
        return error_new(ERR_INVALID, "this is not 'name = value', a [heading] or a # comment");
    do {
        *line = (struct slice){0};
        if (!text_next_line(&parser->text, line))
            return OK;
        parser->line++;
    } while (is_blank_or_comment(*line));

    /* inih would take an indented line for the rest of the one before, and split a long one. */
    *line = text_trim(*line);
    if (line->size > INI_MAX_LINE_BYTES)
        return error_new(ERR_INVALID, "the line is longer than %d bytes", INI_MAX_LINE_BYTES);
    parser->awaits_entry = true;
    parser->needs_echo = parser->is_heading = line->data[0] == '[';
    return parser->is_heading ? check_heading(*line) : OK;
}

static char *give_line(char *out, int capacity, void *context)
{
    struct parser *parser = context;
    struct slice line = {0};
    explicit_bzero(out, (size_t)capacity);
    if (parser->failure.code == OK)
        error_keep(&parser->failure, next_line(parser, &line));
    if (parser->failure.code != OK || line.size == 0)
        return NULL;
    ASSERT(line.size < (size_t)capacity);
    return memcpy(out, line.data, line.size);
}

/* ---- Files ---- */

static void configure_inih(void)
{
    ini_max_line = INI_MAX_LINE_BYTES + 3;
    ini_allow_inline_comments = false; /* it knows nothing of quotes */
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
    if (ini_parse_stream(give_line, &parser, take_entry, &parser) < 0)
        return error_memory();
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
