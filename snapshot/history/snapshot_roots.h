/* Manages the roots that stand for one snapshot in one store, and their keys. There are two kinds.
 *
 * A data root points to the snapshot's tree, and so keeps its data in this store. A deleted key can
 * never be used again, so each data root has a number. A placeholder has no pointers: it keeps a
 * snapshot listed while its data is at another site.
 *
 * Both carry the snapshot's image, which is the original root's receipt, pointers and data. The
 * image is the same at every site. */
#pragma once

#include "snapshot/format/format.h"
#include "snapshot/history/catalog.h"

struct root_key {
    uint8_t bytes[SNAPSHOT_MAX_NAME_BYTES + 23];
    size_t size;
};

/* The key of the first data root. It starts every other key of the snapshot, and names it between
 * sites. */
struct root_key root_key_plain(const struct snapshot *snapshot);
struct root_key root_key_of_data_root(const struct snapshot *snapshot, uint32_t number);
struct root_key root_key_of_placeholder(const struct snapshot *snapshot);

/* The key of its data root, or else of its placeholder. */
struct root_key root_key_of(const struct snapshot *snapshot);

/* Adds what the keys say of each snapshot of a series, or of all if `name` is NULL, in key order.
 * Reads no root, so a client that may only write can call it. */
status root_list(sherd_store *store, const char *name, struct snapshot_list *list);

/* The same for one snapshot, if it is still there, and the newer ones of its series. */
status root_list_from(sherd_store *store, const struct snapshot *first, struct snapshot_list *list);

/* Brings the snapshot's data root and placeholder up to date. ERR_MISSING if it has neither. */
status root_look_again(sherd_store *store, struct snapshot *snapshot);

/* Sets the id, from SNAPSHOT_ID_DIGITS / 2 bytes, and the label. */
void root_set_id(struct snapshot *snapshot, const uint8_t *id);

/* Reads the root of a listed snapshot, as a data root has it. */
status root_fetch(sherd_store *store, const struct snapshot *snapshot, struct block_copy *out);

/* Each replaces the contents of its last argument. */
status root_read_image(sherd_store *store, const struct snapshot *snapshot, struct buffer *image);
status image_pointers(struct slice image, struct address_list *out);
status image_make(const struct block_copy *root, struct buffer *image);

/* Turns a placeholder that was read into the root that it carries. */
status placeholder_open(struct block_copy *copy);

/* Each locks the root first if the snapshot is locked, and is harmless to repeat. */
status data_root_write(sherd_store *store, sherd_job *job, const struct snapshot *snapshot,
                       uint32_t number, struct slice image);
status placeholder_write(sherd_store *store, sherd_job *job, const struct snapshot *snapshot,
                         struct slice image);

/* Deletes each data root whose number is at most this. */
status data_roots_delete(sherd_store *store, const struct snapshot *snapshot, uint32_t highest);
