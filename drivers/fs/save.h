/* Writes the changed files and folders of a volume as blocks, for a commit. The nodes stay as they
 * are until a root holds those blocks, so a save that fails can be repeated. */
#pragma once

#include "drivers/fs/file_reader.h"
#include "snapshot/stream/index_writer.h"

struct saved {
    struct fs_node *node;
    bool has_content; /* or else it keeps what it has */
    struct drafted drafted;
    const struct name *first; /* of a hard link, once it is known */
};

/* Starts zeroed, except for the first three. */
struct save {
    struct node_tree *nodes;
    struct file_reader *reader;
    struct spool *spool;
    struct ARRAY_OF(struct saved) list; /* a folder comes after all that is in it */
    struct buffer path, other_path;
};

void save_close(struct save *save);

/* Adds a file that has no stream. */
status save_file(struct save *save, struct fs_node *file);

/* Adds a node whose new content is on its way already, and takes ownership of the draft. Without
 * `drafted`, the node keeps its content. */
status save_drafted(struct save *save, struct fs_node *node, const struct drafted *drafted);

/* Adds a dirty top, and all that is dirty below it. */
status save_tree(struct save *save, struct fs_node *top);

/* Waits until every block has its address. */
status save_wait(struct save *save);

/* The entry of a node as it is after save_wait. */
struct entry save_entry(const struct save *save, const struct fs_node *node);

/* The draft of that entry's content, which must have a block. The caller releases it. */
status save_draft(const struct save *save, const struct fs_node *node, struct draft **out);

/* Makes the nodes clean. A root must hold their blocks. */
void save_adopt(struct save *save);
