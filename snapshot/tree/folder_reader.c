#include "snapshot/tree/folder_reader.h"

#include "snapshot/format/detached_pointer.h"
#include "snapshot/format/entry_codec.h"

#include <stdlib.h>

void folder_reader_open(struct folder_reader *reader, struct fetcher *fetcher,
                        const struct content *content)
{
    index_cursor_open(&reader->cursor, fetcher, content);
    reader->entries.count = reader->next = 0;
    buffer_clear(&reader->last_name);
}

void folder_reader_close(struct folder_reader *reader)
{
    index_cursor_close(&reader->cursor);
    block_copy_free(&reader->page);
    block_copy_free(&reader->list);
    free(reader->entries.items);
    buffer_free(&reader->last_name);
    *reader = (struct folder_reader){0};
}

/* Each entry with content takes the next pointer, unless it follows another in a pack. */
static status decode_entries(struct folder_reader *reader, struct cursor *in, size_t pointer_count)
{
    struct slice before = buffer_slice(&reader->last_name);
    struct content pack = {0};
    size_t pointer = 0;
    while (in->left) {
        struct entry entry;
        bool follows;
        if (reader->entries.count == SHERD_MAX_POINTERS || !entry_decode(in, &entry, &follows) ||
            slice_compare(before, entry.name) >= 0)
            return format_malformed(FORMAT_ENTRIES);
        if (follows) {
            if (pack.size == 0 || pack.pack_offset + pack.size > SHERD_MAX_BLOCK_BYTES)
                return format_malformed(FORMAT_ENTRIES);
            entry.content.address = pack.address;
            entry.content.pack_offset = (uint32_t)(pack.pack_offset + pack.size);
        } else if (entry.content.form != CONTENT_NONE) {
            if (pointer == pointer_count)
                return format_malformed(FORMAT_PAGE);
            entry.content.address = reader->page.pointers.items[pointer++];
        }
        if (entry.content.form == CONTENT_PACKED)
            pack = entry.content;
        before = entry.name;
        TRY(ARRAY_PUSH(&reader->entries, entry));
    }
    return pointer == pointer_count ? OK : format_malformed(FORMAT_PAGE);
}

static status read_page(struct folder_reader *reader, const struct stream_span *span)
{
    if (span->hole || span->is_part)
        return format_malformed(FORMAT_INDEX);
    TRY(fetcher_read(reader->cursor.fetcher, &span->address, &reader->page));
    TRY(detached_restore(reader->cursor.fetcher, &reader->page));
    struct cursor in = cursor_over(buffer_slice(&reader->page.data));
    TRY(format_take_header(&in, FORMAT_PAGE));
    size_t pointer_count = reader->page.pointers.count;
    if (in.left == 0 && pointer_count > 0) {
        const sherd_address *list = &reader->page.pointers.items[--pointer_count];
        TRY(fetcher_read(reader->cursor.fetcher, list, &reader->list));
        in = cursor_over(buffer_slice(&reader->list.data));
        TRY(format_take_header(&in, FORMAT_ENTRIES));
    }
    TRY(decode_entries(reader, &in, pointer_count));
    if (reader->entries.count != span->size)
        return format_malformed(FORMAT_PAGE);

    return buffer_set(&reader->last_name, reader->entries.items[reader->entries.count - 1].name);
}

/* Leaves no entries at the end, or after a failure. */
static status turn_page(struct folder_reader *reader)
{
    struct stream_span span;
    reader->entries.count = reader->next = 0;
    status code = index_cursor_next(&reader->cursor, &span);
    enum content_form form = code == OK ? CONTENT_BLOCK : CONTENT_INDEX;
    if (code == OK && span.size)
        code = read_page(reader, &span);
    if (code != OK)
        reader->entries.count = 0;
    if (code == ERR_CORRUPT)
        reader->lost = (struct content){span.hole ? CONTENT_NONE : form, .size = span.size,
                                        .address = span.address};
    return code;
}

status folder_reader_next(struct folder_reader *reader, const struct entry **entry)
{
    *entry = NULL;
    if (reader->next == reader->entries.count)
        TRY(turn_page(reader));
    if (reader->next < reader->entries.count)
        *entry = &reader->entries.items[reader->next++];
    return OK;
}

static bool page_covers(const struct folder_reader *reader, struct slice name)
{
    return reader->entries.count && slice_compare(reader->entries.items[0].name, name) <= 0 &&
           slice_compare(name, buffer_slice(&reader->last_name)) <= 0;
}

static int compare_name(const void *name, const void *entry)
{
    return slice_compare(*(const struct slice *)name, ((const struct entry *)entry)->name);
}

status folder_reader_find(struct folder_reader *reader, struct slice name,
                          const struct entry **entry)
{
    *entry = NULL;
    if (!page_covers(reader, name)) {
        buffer_clear(&reader->last_name);
        index_cursor_seek_key(&reader->cursor, name);
        TRY(turn_page(reader));
    }
    if (reader->entries.count)
        *entry = bsearch(&name, reader->entries.items, reader->entries.count, sizeof **entry,
                         compare_name);
    return OK;
}
