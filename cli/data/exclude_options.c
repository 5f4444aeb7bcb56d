#include "cli/data/exclude_options.h"

#include "base/text/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES (16 * MIB)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static status add_pattern(struct excludes *excludes, struct slice text)
{
    text = text_trim(text);
    if (text.size == 0 || text.data[0] == '#')
        return OK;
    char *pattern = strndup((const char *)text.data, text.size);
    status code = pattern ? excludes_add(excludes, pattern) : error_memory();
    free(pattern);
    return code;
}

/* A byte-order mark inside a line shows where two files were joined, the first perhaps without its
 * last newline. So it starts a new pattern. */
static status add_line(struct excludes *excludes, struct slice line)
{
    const size_t mark_bytes = strlen(BYTE_ORDER_MARK);
    for (const uint8_t *mark; (mark = memmem(line.data, line.size, BYTE_ORDER_MARK, mark_bytes));) {
        size_t size = (size_t)(mark - line.data);
        TRY(add_pattern(excludes, (struct slice){line.data, size}));
        line = (struct slice){mark + mark_bytes, line.size - size - mark_bytes};
    }
    return add_pattern(excludes, line);
}

static status add_file(struct session *session, struct excludes *excludes, const char *path)
{
    SCOPED_BUFFER text = {0};
    status code = text_read_file(path, MAX_FILE_BYTES, &text);
    struct cursor rest = cursor_over(buffer_slice(&text));
    struct slice line;
    for (size_t number = 1; code == OK && text_next_line(&rest, &line); number++) {
        if (!utf8_is_valid(line) && text_trim(line).data[0] != '#')
            terminal_message(&session->terminal,
                             "%s, line %zu, is not UTF-8, and matches only names with the same "
                             "bytes; save the file as UTF-8 unless that is meant",
                             path, number);
        code = add_line(excludes, line);
        if (code != OK)
            error_prefix("%s, line %zu", path, number);
    }
    return code == OK ? OK : error_wrap(code, "--exclude-file");
}

status exclude_options_read(struct session *session, struct excludes *excludes)
{
    for (size_t i = 0; i < session->arguments.options.count; i++) {
        const struct given_option *given = &session->arguments.options.items[i];
        if (strcmp(given->option->name, "exclude-file") == 0)
            TRY(add_file(session, excludes, given->value));
        if (strcmp(given->option->name, "exclude") != 0)
            continue;
        status code = excludes_add(excludes, given->value);
        if (code != OK)
            return code == ERR_INVALID ? session_misuse(session) : code;
    }
    return OK;
}
