/* Represents a stored folder as a list of pieces. A piece is an entry, or a stored span of entries
 * that stays unread until it is opened. So comparing and rewriting a large folder costs only the
 * pages that differ. */
#pragma once

#include "snapshot/stream/index_cursor.h"
#include "snapshot/stream/index_writer.h"

/* A whole folder under an index block has this height, and no name, until it is opened. */
#define PIECE_UNKNOWN_HEIGHT UINT32_MAX

struct folder_piece {
    struct entry *entry; /* for a span, only its first name and its content */
    bool is_span;
    bool ends_folder;    /* the span was cut by the end of its folder, and not by the rules */
    unsigned height;     /* of a span: 0 for a page */
    struct draft *draft; /* of an entry's content, if that is new */
};

/* Starts zeroed, and owns its pieces. */
struct folder_pieces ARRAY_OF(struct folder_piece);

void piece_free(struct folder_piece *piece);
void pieces_free(struct folder_pieces *pieces);

/* Takes ownership of the piece, after a failure too. ERR_MEMORY if it has no entry. */
status pieces_insert(struct folder_pieces *pieces, size_t at, struct folder_piece piece);

/* ---- Stacks: the first name is the last item ---- */

/* Starts an empty stack with the whole of a folder. */
status piece_stack_start(struct folder_pieces *stack, const struct content *folder);

/* Replaces the span on top with what it holds. */
status piece_stack_open(struct folder_pieces *stack, struct fetcher *fetcher);

/* NULL if there are not that many. */
static inline struct folder_piece *piece_stack_peek(const struct folder_pieces *stack, size_t depth)
{
    return depth < stack->count ? &stack->items[stack->count - 1 - depth] : NULL;
}

void piece_stack_drop(struct folder_pieces *stack);

/* ---- Lists: in name order ---- */

/* Finds where an entry of this name is or would go, and opens the spans on the way. */
status pieces_find(struct folder_pieces *list, struct fetcher *fetcher, struct slice name,
                   size_t *at, bool *found);

/* Writes the list as a folder with the boundaries that a backup would give it, and uses it up. The
 * caller releases `out->draft`. */
status pieces_write(struct folder_pieces *list, struct fetcher *fetcher, struct spool *spool,
                    struct drafted *out);
