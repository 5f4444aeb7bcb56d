/* A folder as a list of pieces: entries, and stored spans that stay unread until they are opened.
 * So a large folder is compared and rewritten for the cost of the pages that differ. */
#pragma once

#include "snapshot/stream/index_cursor.h"
#include "snapshot/stream/index_writer.h"

/* A whole folder under an index block has this height, and no name, until it is opened. */
#define PIECE_UNKNOWN_HEIGHT UINT32_MAX

struct piece {
    struct entry *entry; /* for a span, only its first name and its content */
    bool is_span;
    bool ends_folder;    /* the span was cut by the end of its folder, and not by the rules */
    unsigned height;     /* of a span: 0 for a page */
    struct draft *draft; /* of an entry's content, if that is new */
};

/* Starts zeroed, and owns its pieces. */
struct pieces ARRAY_OF(struct piece);

void piece_free(struct piece *piece);
void pieces_free(struct pieces *pieces);

/* Takes over the piece, after a failure too. ERR_MEMORY if it has no entry. */
status pieces_insert(struct pieces *pieces, size_t at, struct piece piece);

/* ---- Stacks: the first name is the last item ---- */

/* Starts an empty stack with the whole of a folder. */
status stack_start(struct pieces *stack, const struct content *folder);

/* Replaces the span on top with what it holds. */
status stack_open(struct pieces *stack, struct fetcher *fetcher);

/* NULL if there are not that many. */
static inline struct piece *stack_peek(const struct pieces *stack, size_t depth)
{
    return depth < stack->count ? &stack->items[stack->count - 1 - depth] : NULL;
}

void stack_drop(struct pieces *stack);

/* ---- Lists: in name order ---- */

/* Finds where an entry of this name is or would go, and opens the spans on the way. */
status pieces_find(struct pieces *list, struct fetcher *fetcher, struct slice name, size_t *at,
                   bool *found);

/* Writes the list as a folder with the boundaries that a backup would give it, and uses it up. The
 * caller releases `out->draft`. */
status pieces_write(struct pieces *list, struct fetcher *fetcher, struct spool *spool,
                    struct drafted *out);
