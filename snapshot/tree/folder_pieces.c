#include "snapshot/tree/folder_pieces.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/folder_writer.h"

#include <stdlib.h>

void piece_free(struct folder_piece *piece)
{
    free(piece->entry);
    draft_release(piece->draft);
    *piece = (struct folder_piece){0};
}

void pieces_free(struct folder_pieces *pieces)
{
    for (size_t i = 0; i < pieces->count; i++)
        piece_free(&pieces->items[i]);
    free(pieces->items);
    *pieces = (struct folder_pieces){0};
}

status pieces_insert(struct folder_pieces *pieces, size_t at, struct folder_piece piece)
{
    if (!piece.entry || ARRAY_RESERVE(pieces, 1) != OK) {
        piece_free(&piece);
        return error_memory();
    }
    memmove(pieces->items + at + 1, pieces->items + at, (pieces->count++ - at) * sizeof piece);
    pieces->items[at] = piece;
    return OK;
}

static void reverse(struct folder_pieces *pieces)
{
    for (size_t low = 0, high = pieces->count; low + 1 < high; low++, high--) {
        struct folder_piece swapped = pieces->items[low];
        pieces->items[low] = pieces->items[high - 1];
        pieces->items[high - 1] = swapped;
    }
}

static status add_span(void *context, const struct stream_span *span, struct slice key)
{
    struct folder_pieces *list = context;
    if (span->hole || key.size == 0)
        return format_malformed(FORMAT_INDEX);
    const struct entry entry = {
        .name = key,
        .content = {span->height ? CONTENT_INDEX : CONTENT_BLOCK, .size = span->size,
                    .address = span->address},
    };
    return pieces_insert(
        list, list->count,
        (struct folder_piece){entry_clone(&entry), .is_span = true, .height = span->height});
}

static status read_page(const struct content *page, struct fetcher *fetcher,
                        struct folder_pieces *list)
{
    struct folder_reader reader = {0};
    const struct entry *entry;
    status code;
    folder_reader_open(&reader, fetcher, page);
    while ((code = folder_reader_next(&reader, &entry)) == OK && entry) {
        code = pieces_insert(list, list->count, (struct folder_piece){.entry = entry_clone(entry)});
        if (code != OK)
            break;
    }
    folder_reader_close(&reader);
    return code;
}

/* Whether the parts are what the span promised, and all come before the piece after it. */
static bool parts_fit(const struct folder_piece *span, const struct folder_pieces *parts,
                      const struct folder_piece *after)
{
    uint64_t size = 0;
    for (size_t i = 0; i < parts->count; i++) {
        bool is_last = i + 1 == parts->count;
        const struct folder_piece *part = &parts->items[i], *next = is_last ? after : part + 1;
        if ((!is_last || after) && slice_compare(part->entry->name, next->entry->name) >= 0)
            return false;
        if (part->is_span && span->height != PIECE_UNKNOWN_HEIGHT &&
            part->height + 1 != span->height)
            return false;
        size += part->is_span ? part->entry->content.size : 1;
    }
    struct slice first = span->entry->name;
    return parts->count && size == span->entry->content.size &&
           (first.size == 0 || slice_compare(first, parts->items[0].entry->name) == 0);
}

/* Replaces the span at `at` with its parts, in the order of a list or of a stack. */
static status open_span(struct folder_pieces *pieces, size_t at, bool is_stack,
                        struct fetcher *fetcher)
{
    const struct folder_piece *span = &pieces->items[at], *after = NULL;
    if (is_stack ? at > 0 : at + 1 < pieces->count)
        after = is_stack ? span - 1 : span + 1;
    struct folder_pieces parts = {0};
    const struct content *content = &span->entry->content;
    status code = span->height ? index_block_visit(fetcher, &content->address, add_span, &parts)
                               : read_page(content, fetcher, &parts);
    if (code == OK && !parts_fit(span, &parts, after))
        code = format_malformed(FORMAT_INDEX);
    if (code == OK)
        code = ARRAY_RESERVE(pieces, parts.count);
    if (code == OK) {
        struct folder_piece *place = &pieces->items[at];
        parts.items[parts.count - 1].ends_folder = place->ends_folder;
        if (is_stack)
            reverse(&parts);
        piece_free(place);
        memmove(place + parts.count, place + 1, (pieces->count - at - 1) * sizeof *place);
        memcpy(place, parts.items, parts.count * sizeof *place);
        pieces->count += parts.count - 1;
        parts.count = 0;
    }
    pieces_free(&parts);
    return code;
}

status piece_stack_start(struct folder_pieces *stack, const struct content *folder)
{
    if (folder->form == CONTENT_NONE)
        return OK;
    const struct folder_piece whole = {
        .entry = entry_clone(&(struct entry){.content = *folder}),
        .is_span = true,
        .ends_folder = true,
        .height = folder->form == CONTENT_INDEX ? PIECE_UNKNOWN_HEIGHT : 0,
    };
    return pieces_insert(stack, 0, whole);
}

status piece_stack_open(struct folder_pieces *stack, struct fetcher *fetcher)
{
    return open_span(stack, stack->count - 1, true, fetcher);
}

void piece_stack_drop(struct folder_pieces *stack)
{
    piece_free(&stack->items[--stack->count]);
}

/* How many pieces start at this name or before it. */
static size_t count_up_to(const struct folder_pieces *list, struct slice name)
{
    size_t low = 0, high = list->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (slice_compare(list->items[middle].entry->name, name) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

status pieces_find(struct folder_pieces *list, struct fetcher *fetcher, struct slice name,
                   size_t *at, bool *found)
{
    size_t count;
    while ((count = count_up_to(list, name)) && list->items[count - 1].is_span)
        TRY(open_span(list, count - 1, false, fetcher));
    *found = count && slice_compare(list->items[count - 1].entry->name, name) == 0;
    *at = count - *found;
    return OK;
}

struct folder_write {
    struct folder_writer writer;
    struct draft *pack; /* neighbours in a pack must share a draft, to follow each other */
};

static status write_piece(struct folder_write *writing, struct folder_piece *piece)
{
    const struct entry *entry = piece->entry;
    const struct content *content = &entry->content;
    struct draft **draft = content->form == CONTENT_PACKED ? &writing->pack : &piece->draft;
    if (draft == &writing->pack && *draft &&
        !same_address(draft_address(*draft), &content->address)) {
        draft_release(*draft);
        *draft = NULL;
    }
    if (!*draft && content->form != CONTENT_NONE)
        TRY(draft_of_address(&content->address, draft));
    return piece->is_span ? folder_writer_add_span(&writing->writer, *draft, content->size,
                                                   piece->height, entry->name)
                          : folder_writer_add(&writing->writer, entry, *draft);
}

static status write_stack(struct folder_write *writing, struct folder_pieces *stack,
                          struct fetcher *fetcher)
{
    for (struct folder_piece *piece; (piece = piece_stack_peek(stack, 0));) {
        bool fits = !piece->is_span || (folder_writer_takes_span(&writing->writer, piece->height) &&
                                        (!piece->ends_folder || stack->count == 1));
        TRY(fits ? write_piece(writing, piece) : piece_stack_open(stack, fetcher));
        if (fits)
            piece_stack_drop(stack);
    }
    return OK;
}

status pieces_write(struct folder_pieces *list, struct fetcher *fetcher, struct spool *spool,
                    struct drafted *out)
{
    struct folder_write writing = {0};
    folder_writer_open(&writing.writer, spool);
    reverse(list);
    status code = write_stack(&writing, list, fetcher);
    if (code == OK)
        code = folder_writer_finish(&writing.writer, out);
    folder_writer_close(&writing.writer);
    draft_release(writing.pack);
    return code;
}
