#include "snapshot/format/entry_codec.h"

#include "snapshot/format/pack.h"
#include "snapshot/format/path.h"

#include <stdlib.h>
#include <string.h>

/* The byte after the name. */
enum {
    TYPE_MASK = 0x07,
    FLAG_LINKED = 0x08,
    FLAG_XATTRS = 0x10,
    FORM_SHIFT = 5,
    FORM_FOLLOWS = 4
};

/* The varint that follows that byte. Format 1 has only the mode in it. */
enum {
    MODE_MASK = 07777,
    MODE_HAS_OWNER_NAMES = 010000,
    MODE_HAS_FLAGS = 020000,
    MODE_HAS_SUBFOLDERS = 040000,
    MODE_WAS_FOLLOWED = 0100000,
    MODE_HAS_ACL_NAMES = 0200000
};

static bool has_content(const struct entry *entry)
{
    return entry->type == ENTRY_FILE || entry->type == ENTRY_FOLDER;
}

static uint64_t zigzag(int64_t value)
{
    return value < 0 ? ~((uint64_t)value << 1) : (uint64_t)value << 1;
}

static int64_t unzigzag(uint64_t value)
{
    return (int64_t)(value & 1 ? ~(value >> 1) : value >> 1);
}

void entry_encode(struct buffer *out, const struct entry *entry, bool follows)
{
    unsigned form = follows ? (unsigned)FORM_FOLLOWS : (unsigned)entry->content.form;
    unsigned flags = (entry->linked ? FLAG_LINKED : 0) | (entry->xattrs.size ? FLAG_XATTRS : 0);
    buffer_put_sized(out, entry->name.data, entry->name.size);
    buffer_put_u8(out, (uint8_t)(entry->type | flags | form << FORM_SHIFT));
    bool has_owner_names = entry->user.size || entry->group.size;
    bool has_subfolders = entry->content.size && entry->content.link_count >= 2;
    buffer_put_varint(out, entry->mode | (has_owner_names ? MODE_HAS_OWNER_NAMES : 0) |
                               (entry->flags ? MODE_HAS_FLAGS : 0) |
                               (has_subfolders ? MODE_HAS_SUBFOLDERS : 0) |
                               (entry->was_followed ? MODE_WAS_FOLLOWED : 0) |
                               (entry->acl_names.size ? MODE_HAS_ACL_NAMES : 0));
    buffer_put_varint(out, entry->uid);
    buffer_put_varint(out, entry->gid);
    if (has_owner_names) {
        buffer_put_sized(out, entry->user.data, entry->user.size);
        buffer_put_sized(out, entry->group.data, entry->group.size);
    }
    if (entry->flags)
        buffer_put_varint(out, entry->flags);
    buffer_put_varint(out, zigzag(entry->mtime_s));
    buffer_put_varint(out, entry->mtime_ns);
    if (has_content(entry))
        buffer_put_varint(out, entry->content.size);
    if (has_subfolders)
        buffer_put_varint(out, entry->content.link_count - 2);
    if (form == CONTENT_PACKED)
        buffer_put_varint(out, entry->content.pack_offset);
    if (entry->type == ENTRY_SYMLINK)
        buffer_put_sized(out, entry->target.data, entry->target.size);
    if (entry_is_device(entry)) {
        buffer_put_varint(out, entry->device_major);
        buffer_put_varint(out, entry->device_minor);
    }
    if (entry->linked)
        buffer_put_sized(out, entry->first_path.data, entry->first_path.size);
    if (entry->xattrs.size)
        buffer_put_sized(out, entry->xattrs.data, entry->xattrs.size);
    if (entry->acl_names.size)
        buffer_put_sized(out, entry->acl_names.data, entry->acl_names.size);
}

void entry_put_link_identity(struct buffer *out, const struct entry *entry)
{
    struct entry shared = *entry;
    shared.name = shared.first_path = shared.user = shared.group = shared.acl_names =
        (struct slice){0};
    shared.content = (struct content){.size = entry->content.size};
    entry_encode(out, &shared, false);
    /* Each name of a small file may lie in another pack. */
    if (entry->content.size >= SMALL_FILE_BYTES && entry->content.form != CONTENT_NONE)
        buffer_put(out, &entry->content.address, sizeof entry->content.address);
}

static bool is_text(struct slice text, size_t min_bytes, size_t max_bytes)
{
    return text.size >= min_bytes && text.size <= max_bytes &&
           (text.size == 0 || !memchr(text.data, '\0', text.size));
}

static bool name_is_valid(struct slice name)
{
    if (name.size == 0)
        return true;
    bool dots = name.size <= 2 && memcmp(name.data, "..", name.size) == 0;
    return !dots && is_text(name, 1, ENTRY_MAX_NAME_BYTES) && !memchr(name.data, '/', name.size);
}

static bool xattrs_are_valid(struct slice xattrs)
{
    for (struct cursor in = cursor_over(xattrs); in.left;) {
        struct slice name = cursor_sized(&in), value = cursor_sized(&in);
        if (in.failed || !is_text(name, 1, XATTR_MAX_NAME_BYTES) ||
            value.size > XATTR_MAX_VALUE_BYTES)
            return false;
    }
    return xattrs.size <= ENTRY_MAX_XATTR_BYTES;
}

static bool acl_names_are_valid(struct slice names)
{
    for (struct cursor in = cursor_over(names); in.left;) {
        (void)cursor_varint(&in);
        if (!is_text(cursor_sized(&in), 1, ENTRY_MAX_OWNER_BYTES) || in.failed)
            return false;
    }
    return names.size <= ENTRY_MAX_ACL_NAME_BYTES;
}

static bool content_is_valid(const struct entry *entry)
{
    const struct content *content = &entry->content;
    if (content->size > INT64_MAX)
        return false;
    if (content->form == CONTENT_NONE)
        return entry->type == ENTRY_FILE || content->size == 0;
    if (content->form == CONTENT_PACKED && entry->type != ENTRY_FILE)
        return false;
    return content->size > 0 &&
           (content->form == CONTENT_INDEX || content->size <= SHERD_MAX_BLOCK_BYTES);
}

static bool entry_is_valid(const struct entry *entry)
{
    return name_is_valid(entry->name) && content_is_valid(entry) &&
           xattrs_are_valid(entry->xattrs) && acl_names_are_valid(entry->acl_names) &&
           is_text(entry->user, 0, ENTRY_MAX_OWNER_BYTES) &&
           is_text(entry->group, 0, ENTRY_MAX_OWNER_BYTES) &&
           is_text(entry->target, entry->type == ENTRY_SYMLINK, ENTRY_MAX_TARGET_BYTES) &&
           is_text(entry->first_path, 0, TREE_MAX_PATH_BYTES) &&
           !(entry->linked && entry->type == ENTRY_FOLDER);
}

bool entry_decode(struct cursor *in, struct entry *entry, bool *follows)
{
    *entry = (struct entry){.name = cursor_sized(in)};
    unsigned flags = cursor_u8(in), form = flags >> FORM_SHIFT;
    if ((flags & TYPE_MASK) > ENTRY_BLOCK_DEVICE || form > FORM_FOLLOWS)
        return false;
    *follows = form == FORM_FOLLOWS;
    entry->type = (enum entry_type)(flags & TYPE_MASK);
    entry->linked = flags & FLAG_LINKED;
    entry->content.form = *follows ? CONTENT_PACKED : (enum content_form)form;
    uint32_t mode = cursor_bounded(in, 2 * MODE_HAS_ACL_NAMES - 1);
    entry->was_followed = mode & MODE_WAS_FOLLOWED;
    entry->mode = mode & MODE_MASK;
    entry->uid = cursor_bounded(in, UINT32_MAX);
    entry->gid = cursor_bounded(in, UINT32_MAX);
    if (mode & MODE_HAS_OWNER_NAMES) {
        entry->user = cursor_sized(in);
        entry->group = cursor_sized(in);
    }
    if (mode & MODE_HAS_FLAGS)
        entry->flags = cursor_bounded(in, UINT32_MAX);
    entry->mtime_s = unzigzag(cursor_varint(in));
    entry->mtime_ns = cursor_bounded(in, SECOND_NS - 1);
    if (has_content(entry))
        entry->content.size = cursor_varint(in);
    if (mode & MODE_HAS_SUBFOLDERS) {
        uint64_t count = cursor_varint(in);
        if (entry->type != ENTRY_FOLDER || entry->content.size == 0 || count > entry->content.size)
            return false;
        entry->content.link_count = 2 + count;
    }
    if (form == CONTENT_PACKED)
        entry->content.pack_offset = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    if (entry->type == ENTRY_SYMLINK)
        entry->target = cursor_sized(in);
    if (entry_is_device(entry)) {
        entry->device_major = cursor_bounded(in, UINT32_MAX);
        entry->device_minor = cursor_bounded(in, UINT32_MAX);
    }
    if (entry->linked)
        entry->first_path = cursor_sized(in);
    if (flags & FLAG_XATTRS)
        entry->xattrs = cursor_sized(in);
    if (mode & MODE_HAS_ACL_NAMES)
        entry->acl_names = cursor_sized(in);
    return !in->failed && entry_is_valid(entry);
}

struct entry *entry_clone(const struct entry *entry)
{
    enum {
        SLICE_COUNT = 7
    };
    size_t bytes = entry->name.size + entry->target.size + entry->xattrs.size +
                   entry->first_path.size + entry->user.size + entry->group.size +
                   entry->acl_names.size;
    struct entry *clone = malloc(sizeof *clone + bytes + SLICE_COUNT);
    if (!clone)
        return NULL;
    *clone = *entry;
    struct slice *slices[SLICE_COUNT] = {&clone->name,       &clone->target, &clone->xattrs,
                                         &clone->first_path, &clone->user,   &clone->group,
                                         &clone->acl_names};
    uint8_t *next = (uint8_t *)(clone + 1);
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
        if (slices[i]->size)
            memcpy(next, slices[i]->data, slices[i]->size);
        slices[i]->data = next;
        next += slices[i]->size;
        *next++ = '\0';
    }
    return clone;
}

bool entry_find_xattr(const struct entry *entry, const char *name, struct slice *value)
{
    for (struct cursor in = cursor_over(entry->xattrs); in.left;) {
        struct slice found = cursor_sized(&in);
        *value = cursor_sized(&in);
        if (slice_compare(found, text_slice(name)) == 0)
            return true;
    }
    return false;
}
