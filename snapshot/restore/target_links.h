/* Remembers the hard-linked files that a restore has made, so that their other names become links.
 * The name that is reached first gets the data, even if it was not the first in the backup. */
#pragma once

#include "snapshot/restore/target.h"

struct target_links;
struct target_link;

enum link_state {
    LINK_CLAIMED, /* the caller must make the file, and complete the claim */
    LINK_BUSY,    /* another name is being made; ask again later */
    LINK_MADE
};

/* The caller frees `*out`, after a failure too. */
status target_links_new(const struct env *env, struct target_links **out);

/* Takes NULL. No more links follow, so the files get their protecting flags and their folders may
 * be finished. */
void target_links_free(struct target_links *links);

status target_links_claim(struct target_links *links, const struct target_folder *folder,
                          const struct entry *entry, struct target_link **link,
                          enum link_state *state);

/* Ends a claim with the file in place. `inode` matters only if the entry has protecting flags. */
status target_link_complete(struct target_link *link, struct target_folder *folder,
                            const struct entry *entry, ino_t inode);

/* Ends a claim after a failure, so that another name may try. */
void target_link_give_up(struct target_link *link);

/* Links `name` in `folder` to what was made. Fails with -1 and errno. */
int target_link_make(const struct target_link *link, int folder, const char *name);

/* The path of what was made, from the top. */
status target_link_path(const struct target_link *link, struct buffer *path);
