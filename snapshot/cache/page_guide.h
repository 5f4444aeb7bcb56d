/* Knows which list of entries stood at each place of the parent snapshot, and notes the new ones.
 * Both are in the order in which a walk ends its pages. */
#pragma once

#include "snapshot/cache/cache_folder.h"

/* A page is placed by the path of its last entry, or by its folder's if it was the rest of that. */
struct page_place {
    struct slice path; /* within the snapshot, and empty for the top */
    size_t folder_bytes;
};

struct page_guide;

status page_guide_new(struct annex *annex, struct page_guide **out);
void page_guide_free(struct page_guide *guide);

/* Completes the new list. Due before the cache commits. */
void page_guide_finish(struct page_guide *guide);

/* `last_name` is empty for the rest of a folder. The place lasts until the next such call. */
status page_guide_place(struct page_guide *guide, struct slice folder, struct slice last_name,
                        struct page_place *out);

/* The old list that reached to this place, until the next call. NULL if none is known. */
const sherd_address *page_guide_find(struct page_guide *guide, struct page_place place);
status page_guide_note(struct page_guide *guide, struct page_place place, struct draft *list);
