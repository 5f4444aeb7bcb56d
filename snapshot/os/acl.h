/* Reads POSIX ACLs, which Linux keeps in two xattrs, and translates the users and groups in them
 * between numbers and names.
 *
 * An ACL grants rights to users and groups by number. A restore gives files to their owners by
 * name, so it must do the same in ACLs, or a right would pass to whoever has the number there. An
 * entry's `acl_names` therefore lists, for each such number whose name was known, a varint of twice
 * the number, plus 1 for a group, and the sized name. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"

/* An ACL is a version, then rows of a little-endian tag, permissions and id. */
enum {
    ACL_HEADER_BYTES = 4,
    ACL_ROW_BYTES = 8,
    ACL_PERMISSIONS_AT = 2,
    ACL_ID_AT = 4,
    ACL_PLAIN_BYTES = ACL_HEADER_BYTES + 3 * ACL_ROW_BYTES, /* it says no more than a mode */
    TAG_OWNER = 0x01,
    TAG_NAMED_USER = 0x02,
    TAG_GROUP = 0x04,
    TAG_NAMED_GROUP = 0x08,
    TAG_MASK = 0x10,
    TAG_OTHER = 0x20
};

/* A user or a group. */
struct grantee {
    bool is_group;
    uint32_t id;
    struct slice name; /* empty if it is not known */
};

/* Fills in the name for the id, or the id for the name. It leaves alone what it does not know. */
typedef status (*grantee_lookup)(void *context, struct grantee *grantee);

/* Sets the entry's `acl_names`, which then lie in `names`. */
status acl_record_names(struct entry *entry, grantee_lookup find_name, void *context,
                        struct buffer *names);

/* Renumbers the entry's ACLs by their names. Its `xattrs` may then lie in `xattrs`. */
status acl_follow_names(struct entry *entry, grantee_lookup find_id, void *context,
                        struct buffer *xattrs);

bool acls_are_equal(const struct entry *a, const struct entry *b);
