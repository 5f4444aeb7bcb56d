#include "snapshot/restore/target_owners.h"

#include "base/hash.h"
#include "snapshot/os/acl.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>

enum {
    MAX_KNOWN = 1 << 16,
    FIRST_RECORD_BYTES = 4 << 10,
    MAX_RECORD_BYTES = 64 << 20 /* a group's record lists all its members */
};

struct known_owner {
    bool exists;
    uint32_t id;
    UT_hash_handle hh;
    char name[];
};

/* Fills in `exists` and `id`, and returns an errno. */
typedef int (*owner_query)(struct known_owner *owner, char *record, size_t size);

static int query_user(struct known_owner *owner, char *record, size_t size)
{
    struct passwd user, *found = NULL;
    int number = getpwnam_r(owner->name, &user, record, size, &found);
    owner->exists = found != NULL;
    owner->id = found ? found->pw_uid : 0;
    return number;
}

static int query_group(struct known_owner *owner, char *record, size_t size)
{
    struct group group, *found = NULL;
    int number = getgrnam_r(owner->name, &group, record, size, &found);
    owner->exists = found != NULL;
    owner->id = found ? found->gr_gid : 0;
    return number;
}

static status look_up(struct known_owner *owner, owner_query query)
{
    int number = ERANGE;
    for (size_t size = FIRST_RECORD_BYTES; number == ERANGE && size <= MAX_RECORD_BYTES;
         size *= 4) {
        char *record = malloc(size);
        if (!record)
            return error_memory();
        number = query(owner, record, size);
        free(record);
    }
    return OK;
}

static struct known_owner *learn(struct known_owner **table, owner_query query, struct slice name)
{
    if (HASH_COUNT(*table) == MAX_KNOWN)
        HASH_FREE_ALL(*table, free);
    struct known_owner *owner = calloc(1, sizeof *owner + name.size + 1);
    if (!owner)
        return NULL;
    memcpy(owner->name, name.data, name.size);
    if (look_up(owner, query) == OK)
        HASH_ADD_KEYPTR(hh, *table, owner->name, name.size, owner);
    if (HASH_ADDED(owner))
        return owner;
    free(owner);
    return NULL;
}

static status map(struct known_owner **table, owner_query query, struct slice name, uint32_t *id)
{
    if (name.size == 0)
        return OK;
    struct known_owner *owner;
    HASH_FIND(hh, *table, name.data, name.size, owner);
    if (!owner)
        owner = learn(table, query, name);
    if (!owner)
        return error_memory();
    if (owner->exists)
        *id = owner->id;
    return OK;
}

static status map_grantee(void *context, struct grantee *grantee)
{
    struct target_owners *owners = context;
    return grantee->is_group ? map(&owners->groups, query_group, grantee->name, &grantee->id)
                             : map(&owners->users, query_user, grantee->name, &grantee->id);
}

status target_owners_map(struct target_owners *owners, struct entry *entry)
{
    TRY(acl_follow_names(entry, map_grantee, owners, &owners->xattrs));
    TRY(map(&owners->users, query_user, entry->user, &entry->uid));
    return map(&owners->groups, query_group, entry->group, &entry->gid);
}

void target_owners_close(struct target_owners *owners)
{
    HASH_FREE_ALL(owners->users, free);
    HASH_FREE_ALL(owners->groups, free);
    buffer_free(&owners->xattrs);
}
