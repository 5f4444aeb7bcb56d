/* Encodes and decodes entries. The address of an entry's content is not among these bytes: it is a
 * pointer of the block that holds them. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"

enum {
    XATTR_MAX_NAME_BYTES = 255,
    XATTR_MAX_VALUE_BYTES = 64 << 10
};

/* `follows` says that a packed file starts where the packed file before it ended. It then needs no
 * offset and no pointer, so a change in one file's size leaves the other entries as they were. */
void entry_encode(struct buffer *out, const struct entry *entry, bool follows);

/* False if the bytes are no valid entry. The name may be empty, as that of a snapshot's top is, but
 * is otherwise safe to create in a folder. The entry borrows from the cursor's bytes. */
bool entry_decode(struct cursor *in, struct entry *entry, bool *follows);

/* A copy in one allocation, in which each of the texts is followed by a terminator. The
 * caller frees it. NULL when out of memory. */
struct entry *entry_clone(const struct entry *entry);

/* Appends what all names of a hard-linked file agree on. Names with one first path that differ in
 * this are separate files: a merge has changed some of them and not the others. */
void entry_put_link_identity(struct buffer *out, const struct entry *entry);

/* False if there is none. The value is borrowed from the entry. */
bool entry_find_xattr(const struct entry *entry, const char *name, struct slice *value);

/* A name that is not known agrees with any. */
static inline bool owner_names_agree(struct slice a, struct slice b)
{
    return a.size == 0 || b.size == 0 || slice_compare(a, b) == 0;
}

static inline bool entry_is_device(const struct entry *entry)
{
    return entry->type == ENTRY_CHARACTER_DEVICE || entry->type == ENTRY_BLOCK_DEVICE;
}
