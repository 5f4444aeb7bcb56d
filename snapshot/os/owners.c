#include "snapshot/os/owners.h"

#include "base/hash.h"
#include "snapshot/os/acl.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_KNOWN_NAMES = 1 << 16,
    FIRST_RECORD_BYTES = 4 << 10,
    MAX_RECORD_BYTES = 64 << 20 /* a group's record lists all its members */
};

struct known_owner {
    bool exists;
    uint32_t id;
    UT_hash_handle hh;
    size_t name_bytes;
    char name[];
};

void owners_close(struct owners *owners)
{
    for (size_t i = 0; i < COUNT_OF(owners->by_id); i++) {
        HASH_FREE_ALL(owners->by_id[i], free);
        HASH_FREE_ALL(owners->by_name[i], free);
    }
    buffer_free(&owners->xattrs);
}

/* Fills in the id of an owner that has a name, and the name of any other. Returns an errno. */
static int query(struct known_owner *owner, bool is_group, char *record, size_t size)
{
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;
    int number;
    if (owner->name_bytes)
        number = is_group ? getgrnam_r(owner->name, &group, record, size, &found_group)
                          : getpwnam_r(owner->name, &user, record, size, &found_user);
    else
        number = is_group ? getgrgid_r(owner->id, &group, record, size, &found_group)
                          : getpwuid_r(owner->id, &user, record, size, &found_user);
    const char *name = found_user ? user.pw_name : found_group ? group.gr_name : NULL;
    owner->exists = name != NULL;
    if (name && owner->name_bytes)
        owner->id = found_user ? user.pw_uid : group.gr_gid;
    else if (name && strlen(name) <= ENTRY_MAX_OWNER_BYTES)
        memcpy(owner->name, name, owner->name_bytes = strlen(name));
    return number;
}

/* Asks the system for the name, or for the id if the name is empty. NULL when out of memory. */
static struct known_owner *look_up(bool is_group, uint32_t id, struct slice name)
{
    struct known_owner *owner =
        calloc(1, sizeof *owner + (name.size ? name.size + 1 : ENTRY_MAX_OWNER_BYTES));
    if (!owner)
        return NULL;
    owner->id = id;
    if (name.size)
        memcpy(owner->name, name.data, owner->name_bytes = name.size);
    int number = ERANGE;
    for (size_t size = FIRST_RECORD_BYTES; number == ERANGE && size <= MAX_RECORD_BYTES;
         size *= 4) {
        char *record = malloc(size);
        if (!record) {
            free(owner);
            return NULL;
        }
        number = query(owner, is_group, record, size);
        free(record);
    }
    return owner;
}

static status find_name(struct owners *owners, bool is_group, uint32_t id, struct slice *name)
{
    struct known_owner **table = &owners->by_id[is_group], *owner;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it hashes by bytes */
    HASH_FIND(hh, *table, &id, sizeof id, owner);
    if (!owner && (owner = look_up(is_group, id, (struct slice){0})))
        HASH_ADD(hh, *table, id, sizeof id, owner);
    if (!owner || !HASH_ADDED(owner)) {
        free(owner);
        return error_memory();
    }
    *name = (struct slice){(const uint8_t *)owner->name, owner->name_bytes};
    return OK;
}

static status find_id(struct owners *owners, bool is_group, struct slice name, uint32_t *id)
{
    if (name.size == 0)
        return OK;
    struct known_owner **table = &owners->by_name[is_group], *owner;
    if (HASH_COUNT(*table) == MAX_KNOWN_NAMES)
        HASH_FREE_ALL(*table, free);
    HASH_FIND(hh, *table, name.data, name.size, owner);
    if (!owner && (owner = look_up(is_group, 0, name)))
        HASH_ADD_KEYPTR(hh, *table, owner->name, name.size, owner);
    if (!owner || !HASH_ADDED(owner)) {
        free(owner);
        return error_memory();
    }
    if (owner->exists)
        *id = owner->id;
    return OK;
}

static status name_grantee(void *owners, struct grantee *grantee)
{
    return find_name(owners, grantee->is_group, grantee->id, &grantee->name);
}

static status number_grantee(void *owners, struct grantee *grantee)
{
    return find_id(owners, grantee->is_group, grantee->name, &grantee->id);
}

status owners_name(struct owners *owners, struct entry *entry, struct buffer *acl_names)
{
    TRY(acl_record_names(entry, name_grantee, owners, acl_names));
    TRY(find_name(owners, false, entry->uid, &entry->user));
    return find_name(owners, true, entry->gid, &entry->group);
}

status owners_renumber(struct owners *owners, struct entry *entry)
{
    TRY(acl_follow_names(entry, number_grantee, owners, &owners->xattrs));
    TRY(find_id(owners, false, entry->user, &entry->uid));
    return find_id(owners, true, entry->group, &entry->gid);
}
