#include "cli/frame/output.h"

#include "base/text/escape.h"
#include "base/text/text.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FLUSH_BYTES (16 * KIB)

static status write_all(struct output *output, struct slice bytes)
{
    while (bytes.size > 0) {
        ssize_t written = write(STDOUT_FILENO, bytes.data, bytes.size);
        if (written >= 0) {
            bytes.data += written;
            bytes.size -= (size_t)written;
        } else if (errno == EAGAIN) {
            /* Another program may have left a shared pipe or terminal non-blocking. */
            (void)poll(&(struct pollfd){.fd = STDOUT_FILENO, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            output->has_no_reader = errno == EPIPE || errno == ECONNRESET || errno == EBADF;
            return error_errno(errno, "cannot write to standard output");
        }
    }
    return OK;
}

static void flush(struct output *output)
{
    error_keep(&output->failure, buffer_status(&output->pending));
    if (output->failure.code == OK)
        error_keep(&output->failure, write_all(output, buffer_slice(&output->pending)));
    buffer_clear(&output->pending);
}

void output_bytes(struct output *output, struct slice bytes)
{
    if (output->pending.size + bytes.size >= FLUSH_BYTES)
        flush(output);
    if (bytes.size < FLUSH_BYTES)
        buffer_put(&output->pending, bytes.data, bytes.size);
    else if (output->failure.code == OK)
        error_keep(&output->failure, write_all(output, bytes));
}

static void put_text(struct output *output, const char *text)
{
    output_bytes(output, text_slice(text));
}

void line_format(struct buffer *out, const char *format, va_list arguments)
{
    char *raw;
    if (vasprintf(&raw, format, arguments) < 0) {
        out->failed = true;
        return;
    }
    escape_for_terminal(out, text_slice(raw));
    buffer_put_u8(out, '\n');
    free(raw);
}

void output_line(struct output *output, const char *format, ...)
{
    if (output->is_json)
        return;
    va_list arguments;
    va_start(arguments, format);
    line_format(&output->pending, format, arguments);
    va_end(arguments);
    if (output->pending.size >= FLUSH_BYTES)
        flush(output);
}

void output_row(struct output *output, const char *remark, const char *format, ...)
{
    if (output->is_json)
        return;
    SCOPED_BUFFER row = {0};
    va_list arguments;
    va_start(arguments, format);
    line_format(&row, format, arguments);
    va_end(arguments);
    error_keep(&output->failure, buffer_status(&row));
    row.size -= MIN(row.size, strlen("\n"));
    output_bytes(output, buffer_slice(&row));
    if (*remark && row.size + strlen(remark) > COLUMNS)
        put_text(output, "\n   ");
    output_line(output, "%s", remark);
}

void output_blank_line(struct output *output)
{
    if (!output->is_json)
        put_text(output, "\n");
}

static int put_json_text(const char *text, size_t size, void *output)
{
    output_bytes(output, (struct slice){(const uint8_t *)text, size});
    return 0;
}

/* Only ASCII is written, so that a document is as harmless on a terminal as a line of text. */
static void put_json(struct output *output, json_t *value, size_t flags)
{
    if (!value || json_dump_callback(value, put_json_text, output, flags | JSON_ENSURE_ASCII) != 0)
        error_keep(&output->failure, error_memory());
    json_decref(value);
}

void output_json_list_key(struct output *output, const char *key)
{
    output->list_key = key;
}

/* Nothing is written before it must be, so a command that fails early prints no JSON at all. */
static void open_list(struct output *output)
{
    if (output->list_key) {
        put_text(output, "{\"");
        put_text(output, output->list_key);
        put_text(output, "\": ");
    }
    put_text(output, "[");
}

static void close_list(struct output *output)
{
    if (output->list_items == 0)
        open_list(output);
    put_text(output, output->list_items ? "\n]" : "]");
}

void output_json_item(struct output *output, json_t *item)
{
    if (!output->is_json) {
        json_decref(item);
        return;
    }
    if (output->list_items == 0)
        open_list(output);
    put_text(output, output->list_items++ ? ",\n  " : "\n  ");
    put_json(output, item, 0);
}

void output_json_end_list(struct output *output)
{
    ASSERT(!output->list_key);
    if (!output->is_json)
        return;
    close_list(output);
    put_text(output, "\n");
}

void output_json_end_object(struct output *output, json_t *other_fields)
{
    if (!output->is_json) {
        json_decref(other_fields);
        return;
    }
    if (output->list_key)
        close_list(output);
    put_text(output, output->list_key ? ", " : "{");
    put_json(output, other_fields, JSON_EMBED);
    put_text(output, "}\n");
}

status output_status(const struct output *output)
{
    return error_raise(&output->failure);
}

status output_close(struct output *output)
{
    flush(output);
    buffer_free(&output->pending);
    /* Some file systems report a failed write only here. */
    if (close(STDOUT_FILENO) != 0 && errno != EINTR)
        error_keep(&output->failure, error_errno(errno, "cannot write to standard output"));
    return output_status(output);
}
