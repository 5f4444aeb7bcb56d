/* Chooses a delta base for each page of a folder: the list of entries that was at the same place in
 * the parent snapshot. It also records the new pages. Both are in the order in which a walk
 * finishes its pages. */
#pragma once

#include "snapshot/cache/cache_folder.h"

/* A page is placed by the path of its last entry, or by its folder's if it was the rest of that. */
struct page_place {
    struct slice path; /* within the snapshot, and empty for the top */
    size_t folder_bytes;
};

struct page_bases;

status page_bases_new(struct cache_lists *lists, struct page_bases **out);
void page_bases_free(struct page_bases *bases);

/* Completes the new list. Call this before the cache commits. */
void page_bases_finish(struct page_bases *bases);

/* `last_name` is empty for the rest of a folder. The place lasts until the next such call. */
status page_bases_place(struct page_bases *bases, struct slice folder, struct slice last_name,
                        struct page_place *out);

/* The old list that reached to this place, until the next call. NULL if none is known. */
const sherd_address *page_bases_find(struct page_bases *bases, struct page_place place);
status page_bases_note(struct page_bases *bases, struct page_place place, struct draft *list);
