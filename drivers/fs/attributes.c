#include "drivers/fs/attributes.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/os/acl.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>

static int replace(struct entry *entry, const char *text, const struct slice *value)
{
    struct slice name = text_slice(text);
    struct buffer out = {0};
    for (struct cursor in = cursor_over(entry->xattrs); in.left || value;) {
        bool has_more = in.left > 0;
        struct slice old_name = has_more ? cursor_sized(&in) : name;
        int order = slice_compare(old_name, name);
        if (value && order >= 0) {
            buffer_put_sized(&out, name.data, name.size);
            buffer_put_sized(&out, value->data, value->size);
            value = NULL;
        }
        struct slice old_value = has_more ? cursor_sized(&in) : (struct slice){0};
        if (order != 0) {
            buffer_put_sized(&out, old_name.data, old_name.size);
            buffer_put_sized(&out, old_value.data, old_value.size);
        }
    }
    int number = out.failed ? ENOMEM : out.size > ENTRY_MAX_XATTR_BYTES ? ENOSPC : 0;
    if (number) {
        buffer_free(&out);
        return number;
    }
    free((void *)entry->xattrs.data);
    entry->xattrs = buffer_slice(&out);
    return 0;
}

/* Which three bits of a mode a row stands for, as a shift; -1 for none. */
static int row_shift(struct slice acl, size_t at)
{
    uint8_t tag = acl.data[at], group = acl.size > ACL_PLAIN_BYTES ? TAG_MASK : TAG_GROUP;
    return tag == TAG_OWNER ? 6 : tag == group ? 3 : tag == TAG_OTHER ? 0 : -1;
}

static mode_t acl_mode(struct slice acl)
{
    mode_t mode = 0;
    for (size_t at = ACL_HEADER_BYTES; at + ACL_ROW_BYTES <= acl.size; at += ACL_ROW_BYTES) {
        int shift = row_shift(acl, at);
        if (shift >= 0)
            mode |= (acl.data[at + ACL_PERMISSIONS_AT] & 7U) << shift;
    }
    return mode;
}

void attributes_set_mode(struct entry *entry, mode_t mode)
{
    entry->mode = mode & 07777;
    struct slice acl;
    if (!entry_find_xattr(entry, ACCESS_ACL, &acl))
        return;
    for (size_t at = ACL_HEADER_BYTES; at + ACL_ROW_BYTES <= acl.size; at += ACL_ROW_BYTES) {
        int shift = row_shift(acl, at);
        if (shift >= 0)
            ((uint8_t *)acl.data)[at + ACL_PERMISSIONS_AT] = mode >> shift & 7;
    }
}

static void forget_name(struct slice *name)
{
    free((void *)name->data);
    *name = (struct slice){0};
}

static void set_id(uint32_t *id, struct slice *name, uint32_t wanted)
{
    if (*id == wanted)
        return;
    *id = wanted;
    forget_name(name);
}

void attributes_set_owner(struct entry *entry, uid_t uid, gid_t gid)
{
    set_id(&entry->uid, &entry->user, uid);
    set_id(&entry->gid, &entry->group, gid);
}

static bool has_prefix(const char *name, const char *prefix)
{
    return slice_starts_with(text_slice(name), text_slice(prefix));
}

int attribute_set(struct entry *entry, const char *name, const struct slice *value, int flags)
{
    bool is_access = strcmp(name, ACCESS_ACL) == 0;
    bool is_acl = is_access || strcmp(name, DEFAULT_ACL) == 0;
    if (!is_acl && !has_prefix(name, "user.") && !has_prefix(name, "trusted.") &&
        !has_prefix(name, "security."))
        return EOPNOTSUPP;
    if (strlen(name) > XATTR_MAX_NAME_BYTES || (value && value->size > XATTR_MAX_VALUE_BYTES))
        return ERANGE;
    struct slice old;
    bool exists = entry_find_xattr(entry, name, &old);
    if (exists && (flags & XATTR_CREATE))
        return EEXIST;
    if (!exists && !is_acl && (!value || (flags & XATTR_REPLACE)))
        return ENODATA;
    bool sets_mode = is_access && value;
    int number = replace(entry, name, sets_mode && value->size <= ACL_PLAIN_BYTES ? NULL : value);
    if (number == 0 && sets_mode)
        entry->mode = (entry->mode & ~0777U) | acl_mode(*value);
    /* A new ACL holds this machine's numbers, so the names that were recorded for the old one no
     * longer apply. */
    if (number == 0 && is_acl)
        forget_name(&entry->acl_names);
    return number;
}

int attributes_inherit(struct entry *entry, const struct entry *folder, mode_t umask)
{
    if (folder->mode & S_ISGID) {
        entry->gid = folder->gid;
        entry->mode |= entry->type == ENTRY_FOLDER ? S_ISGID : 0;
    }
    if (entry->type == ENTRY_SYMLINK)
        return 0;
    struct slice acl;
    if (!entry_find_xattr(folder, DEFAULT_ACL, &acl)) {
        entry->mode &= ~umask;
        return 0;
    }
    int number = entry->type == ENTRY_FOLDER ? replace(entry, DEFAULT_ACL, &acl) : 0;
    if (number == 0 && acl.size > ACL_PLAIN_BYTES)
        number = replace(entry, ACCESS_ACL, &acl);
    attributes_set_mode(entry, entry->mode & (acl_mode(acl) | ~0777U));
    return number;
}
