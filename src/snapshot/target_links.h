/* The hard-linked files that a restore has made, so that their other names become links.
 * Whichever name is reached first is made whole; it need not be the first of the backup. */
#pragma once

#include "base/env.h"

struct target_links;
struct target_link;

status target_links_new(const struct env *env, struct target_links **out);
void target_links_free(struct target_links *links);

/* `key` is the same for all names of one file.
 *
 * Waits while another thread is making the same file. If it has been made, `*made` is its path
 * from the top, which lasts as long as `links`. Otherwise the caller must try, and settle. */
status target_links_claim(struct target_links *links, struct slice key, struct target_link **link,
                          const char **made);

/* Ends a claim, with the path of what was made or with NULL. */
status target_links_settle(struct target_links *links, struct target_link *link, const char *made);

/* Links `name` in `folder` to what was made, following no symlink on the way from `top`. Fails
 * with -1 and errno. */
int target_links_make(int top, const char *made, int folder, const char *name);
