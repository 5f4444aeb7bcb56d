#include "snapshot/folder_writer.h"

#include "snapshot/entry_codec.h"
#include "snapshot/format.h"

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

static void page_clear(struct folder_writer *writer)
{
    for (size_t i = 0; i < writer->children.count; i++)
        draft_release(writer->children.items[i]);
    writer->children.count = writer->entry_count = 0;
    writer->pack = NULL;
    buffer_clear(&writer->entries);
    buffer_clear(&writer->first_name);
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

static status write_block(struct folder_writer *writer, enum format_tag tag, struct slice entries,
                          size_t child_count, struct draft **out)
{
    struct buffer block = {0};
    format_put_header(&block, tag);
    buffer_put(&block, entries.data, entries.size);
    status code = buffer_status(&block);
    if (code == OK)
        code = spool_add(writer->spool, buffer_slice(&block), writer->children.items, child_count,
                         out);
    buffer_free(&block);
    return code;
}

static status page_seal(struct folder_writer *writer)
{
    struct draft *draft;
    struct slice entries = buffer_slice(&writer->entries);
    if (entries.size > MAX_INLINE_BYTES) {
        TRY(ARRAY_RESERVE(&writer->children, 1));
        TRY(write_block(writer, FORMAT_ENTRIES, entries, 0, &draft));
        writer->children.items[writer->children.count++] = draft;
        entries.size = 0;
    }
    TRY(write_block(writer, FORMAT_PAGE, entries, writer->children.count, &draft));
    status code = index_writer_add(&writer->index, draft, writer->entry_count,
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
           chunker_mark(spool_chunker(writer->spool), PAGE_MARK, name) % BOUNDARY_ODDS == 0;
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
    if (writer->entry_count++ == 0)
        buffer_put(&writer->first_name, entry->name.data, entry->name.size);
    entry_encode(&writer->entries, entry, follows);
    TRY(buffer_status(&writer->first_name));
    TRY(buffer_status(&writer->entries));
    return ends_page(writer, entry->name) ? page_seal(writer) : OK;
}

status folder_writer_finish(struct folder_writer *writer, struct drafted *out)
{
    if (writer->entry_count)
        TRY(page_seal(writer));
    return index_writer_finish(&writer->index, out);
}
