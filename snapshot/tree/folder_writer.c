#include "snapshot/tree/folder_writer.h"

#include "base/text/text.h"
#include "snapshot/cache/page_bases.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"

#include <stdlib.h>

enum {
    MIN_ENTRIES = 64,
    BOUNDARY_ODDS = 256,
    MAX_ENTRIES = 1024,
    FULL_PAGE_BYTES = 256 << 10,
    /* Up to here, a block of their own would cost the entries more than it could ever save. */
    MAX_INLINE_BYTES = 2 << 10,
    PAGE_MARK = 0x50
};

void folder_writer_open(struct folder_writer *writer, struct spool *spool)
{
    *writer = (struct folder_writer){.spool = spool, .index.spool = spool};
}

void folder_writer_set_bases(struct folder_writer *writer, struct page_bases *bases,
                             const struct buffer *path, size_t top_bytes)
{
    writer->bases = bases;
    writer->path = path;
    writer->top_bytes = MIN(top_bytes, path->size);
    writer->folder_bytes = path->size - writer->top_bytes;
}

static void page_clear(struct folder_writer *writer)
{
    for (size_t i = 0; i < writer->children.count; i++)
        draft_release(writer->children.items[i]);
    writer->children.count = writer->entry_count = 0;
    writer->pack = NULL;
    buffer_clear(&writer->entries);
}

void folder_writer_close(struct folder_writer *writer)
{
    page_clear(writer);
    free(writer->children.items);
    buffer_free(&writer->entries);
    buffer_free(&writer->first_name);
    index_writer_close(&writer->index);
}

static status add_child(struct folder_writer *writer, struct draft *draft)
{
    TRY(ARRAY_PUSH(&writer->children, draft));
    (void)draft_hold(draft);
    return OK;
}

/* Makes the list of entries the page's last child. */
static status write_list(struct folder_writer *writer, struct slice block, struct slice last_name)
{
    struct draft *draft;
    struct page_place place = {0};
    if (writer->bases) {
        struct slice folder = {writer->path->data + writer->top_bytes, writer->folder_bytes};
        TRY(page_bases_place(writer->bases, folder, last_name, &place));
    }
    const sherd_address *base = writer->bases ? page_bases_find(writer->bases, place) : NULL;
    TRY(ARRAY_RESERVE(&writer->children, 1));
    TRY(spool_add_successor(writer->spool, block, base, &draft));
    writer->children.items[writer->children.count++] = draft;
    return writer->bases ? page_bases_note(writer->bases, place, draft) : OK;
}

static status encode_block(struct buffer *block, enum format_tag tag, struct slice entries)
{
    buffer_clear(block);
    format_put_header(block, tag);
    buffer_put(block, entries.data, entries.size);
    return buffer_status(block);
}

static status write_page(struct folder_writer *writer, struct slice last_name, struct buffer *block,
                         struct draft **out)
{
    struct slice entries = buffer_slice(&writer->entries);
    if (entries.size > MAX_INLINE_BYTES) {
        TRY(encode_block(block, FORMAT_ENTRIES, entries));
        TRY(write_list(writer, buffer_slice(block), last_name));
        entries.size = 0;
    }
    TRY(encode_block(block, FORMAT_PAGE, entries));
    return spool_add(writer->spool, buffer_slice(block), writer->children.items,
                     writer->children.count, out);
}

/* `last_name` is empty if only the end of the folder ends the page. */
static status page_seal(struct folder_writer *writer, struct slice last_name)
{
    struct draft *draft;
    SCOPED_BUFFER block = {0};
    status code = write_page(writer, last_name, &block, &draft);
    TRY(code);
    code = index_writer_add(&writer->index, draft, writer->entry_count, 0,
                            buffer_slice(&writer->first_name));
    draft_release(draft);
    page_clear(writer);
    return code;
}

static bool ends_page(const struct folder_writer *writer, struct slice name)
{
    if (writer->entry_count == MAX_ENTRIES || writer->entries.size >= FULL_PAGE_BYTES)
        return true;
    return writer->entry_count >= MIN_ENTRIES &&
           chunker_hash(spool_chunker(writer->spool), PAGE_MARK, name) % BOUNDARY_ODDS == 0;
}

status folder_writer_add(struct folder_writer *writer, const struct entry *entry,
                         struct draft *draft)
{
    const struct content *content = &entry->content;
    ASSERT((content->form == CONTENT_NONE) == (draft == NULL));
    bool packed = content->form == CONTENT_PACKED;
    bool follows = packed && draft == writer->pack && content->pack_offset == writer->pack_end;
    if (draft && !follows)
        TRY(add_child(writer, draft));
    if (packed) {
        writer->pack = draft;
        writer->pack_end = content->pack_offset + content->size;
    }
    writer->subfolder_count += entry->type == ENTRY_FOLDER;
    if (writer->entry_count++ == 0)
        TRY(buffer_set(&writer->first_name, entry->name));
    entry_encode(&writer->entries, entry, follows);
    TRY(buffer_status(&writer->entries));
    return ends_page(writer, entry->name) ? page_seal(writer, entry->name) : OK;
}

bool folder_writer_takes_span(const struct folder_writer *writer, unsigned height)
{
    return writer->entry_count == 0 && height <= index_writer_free_height(&writer->index);
}

status folder_writer_add_span(struct folder_writer *writer, struct draft *draft, uint64_t size,
                              unsigned height, struct slice first_name)
{
    ASSERT(folder_writer_takes_span(writer, height));
    writer->has_spans = true;
    return index_writer_add(&writer->index, draft, size, height, first_name);
}

status folder_writer_finish(struct folder_writer *writer, struct drafted *out)
{
    if (writer->entry_count)
        TRY(page_seal(writer, text_slice("")));
    TRY(index_writer_finish(&writer->index, out));
    if (out->content.size && !writer->has_spans)
        out->content.link_count = 2 + writer->subfolder_count;
    return OK;
}
