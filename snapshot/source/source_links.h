/* Tracks the hard-linked files of which a backup has met some names, but not yet all. */
#pragma once

#include "snapshot/source/source_file.h"

/* Starts zeroed. */
struct source_links {
    struct source_link *table;
};

void source_links_close(struct source_links *links);

/* If the file was stored as a stream under another name, takes what was read then. */
status source_links_reuse(const struct source_links *links, struct source_file *file, bool *reused);

/* Notes one name of a stored file that has several. `first_path` gets the path of the first name,
 * or is left empty if this is it. */
status source_links_note(struct source_links *links, const struct source_file *file,
                         struct slice path, struct buffer *first_path);
