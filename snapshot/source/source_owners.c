#include "snapshot/source/source_owners.h"

#include "base/hash.h"
#include "snapshot/os/acl.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>

struct source_owner {
    uint64_t key; /* twice the number, plus 1 for a group */
    UT_hash_handle hh;
    size_t size;
    uint8_t name[ENTRY_MAX_OWNER_BYTES];
};

void source_owners_close(struct source_owners *owners)
{
    HASH_FREE_ALL(owners->table, free);
}

/* Gives an errno. The name lies in `scratch`, or is NULL. */
static int look_up(uint32_t number, bool is_group, char *scratch, size_t size, const char **name)
{
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;
    int result = is_group ? getgrgid_r(number, &group, scratch, size, &found_group)
                          : getpwuid_r(number, &user, scratch, size, &found_user);
    *name = found_user ? user.pw_name : found_group ? group.gr_name : NULL;
    return result;
}

/* A group's record lists its members, so it can have any size. */
static status fill(struct source_owner *owner, uint32_t number, bool is_group)
{
    int result = ERANGE;
    for (size_t size = 4 * KIB; result == ERANGE; size *= 2) {
        char *scratch = malloc(size);
        if (!scratch)
            return error_memory();
        const char *name;
        result = look_up(number, is_group, scratch, size, &name);
        if (name && strlen(name) <= sizeof owner->name)
            memcpy(owner->name, name, owner->size = strlen(name));
        free(scratch);
    }
    return OK;
}

static status name_of(struct source_owners *owners, uint32_t number, bool is_group,
                      struct slice *name)
{
    uint64_t key = (uint64_t)number << 1 | is_group;
    struct source_owner *owner;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it hashes by bytes */
    HASH_FIND(hh, owners->table, &key, sizeof key, owner);
    if (!owner) {
        if (!(owner = calloc(1, sizeof *owner)))
            return error_memory();
        owner->key = key;
        HASH_ADD(hh, owners->table, key, sizeof key, owner);
        if (!HASH_ADDED(owner)) {
            free(owner);
            return error_memory();
        }
        TRY(fill(owner, number, is_group));
    }
    *name = (struct slice){owner->name, owner->size};
    return OK;
}

static status name_grantee(void *owners, struct grantee *grantee)
{
    return name_of(owners, grantee->id, grantee->is_group, &grantee->name);
}

status source_owners_name(struct source_owners *owners, struct entry *entry,
                          struct buffer *acl_names)
{
    TRY(acl_record_names(entry, name_grantee, owners, acl_names));
    TRY(name_of(owners, entry->uid, false, &entry->user));
    return name_of(owners, entry->gid, true, &entry->group);
}
