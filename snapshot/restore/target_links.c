#include "snapshot/restore/target_links.h"

#include "base/hash.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/restore/target_folder.h"

#include <errno.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <unistd.h>

struct target_link {
    uint8_t key[SHA256_DIGEST_LENGTH]; /* a digest, since a path may take a megabyte */
    struct target_links *links;
    bool claimed;

    /* Once it is made. The folder is held, or its final mode could shut the way to the file. */
    struct target_folder *folder;
    char *name;
    ino_t inode;
    uint32_t flags;
    UT_hash_handle hh;
};

struct target_links {
    struct monitor *monitor;
    struct target_link *table;
};

status target_links_new(const struct env *env, struct target_links **out)
{
    if (!(*out = malloc(sizeof **out)))
        return error_memory();
    **out = (struct target_links){.monitor = monitor_new(env)};
    return (*out)->monitor ? OK : error_memory();
}

static void finish(struct target_link *link)
{
    if (link->folder)
        target_protect(link->folder, link->name, link->inode, link->flags);
    target_release(link->folder);
    free(link->name);
    free(link);
}

void target_links_free(struct target_links *links)
{
    if (!links)
        return;
    HASH_FREE_ALL(links->table, finish);
    monitor_free(links->monitor);
    free(links);
}

/* Makes a key that is the same for all names of one file. */
static status make_key(const struct target_folder *folder, const struct entry *entry,
                       uint8_t key[SHA256_DIGEST_LENGTH])
{
    SCOPED_BUFFER text = {0};
    status code = OK;
    if (entry->first_path.size)
        buffer_put(&text, entry->first_path.data, entry->first_path.size);
    else
        code = target_path(folder, entry->name, &text);
    entry_put_link_identity(&text, entry);
    if (code == OK)
        code = buffer_status(&text);
    if (code == OK && !SHA256(text.data, text.size, key))
        code = error_memory();
    return code;
}

static struct target_link *find_or_add(struct target_links *links,
                                       const uint8_t key[SHA256_DIGEST_LENGTH])
{
    struct target_link *link;
    HASH_FIND(hh, links->table, key, SHA256_DIGEST_LENGTH, link);
    if (link)
        return link;
    link = calloc(1, sizeof *link);
    if (!link)
        return NULL;
    memcpy(link->key, key, SHA256_DIGEST_LENGTH);
    link->links = links;
    HASH_ADD(hh, links->table, key, SHA256_DIGEST_LENGTH, link);
    if (HASH_ADDED(link))
        return link;
    free(link);
    return NULL;
}

status target_links_claim(struct target_links *links, const struct target_folder *folder,
                          const struct entry *entry, struct target_link **link,
                          enum link_state *state)
{
    uint8_t key[SHA256_DIGEST_LENGTH];
    TRY(make_key(folder, entry, key));
    monitor_lock(links->monitor);
    *link = find_or_add(links, key);
    if (*link) {
        *state = (*link)->folder ? LINK_MADE : (*link)->claimed ? LINK_BUSY : LINK_CLAIMED;
        (*link)->claimed = true;
    }
    monitor_unlock(links->monitor);
    return *link ? OK : error_memory();
}

status target_link_complete(struct target_link *link, struct target_folder *folder,
                            const struct entry *entry, ino_t inode)
{
    char *name = strndup((const char *)entry->name.data, entry->name.size);
    if (!name)
        return error_memory();
    monitor_lock(link->links->monitor);
    link->folder = target_hold(folder);
    link->name = name;
    link->inode = inode;
    link->flags = entry->type == ENTRY_FILE ? entry->flags : 0;
    monitor_unlock(link->links->monitor);
    return OK;
}

void target_link_give_up(struct target_link *link)
{
    monitor_lock(link->links->monitor);
    link->claimed = false;
    monitor_unlock(link->links->monitor);
}

int target_link_make(const struct target_link *link, int folder, const char *name)
{
    if (target_use(link->folder) != OK) {
        errno = ENOENT;
        return -1;
    }
    int result = linkat(link->folder->handle.fd, link->name, folder, name, 0);
    int number = errno;
    target_done(link->folder);
    errno = number;
    return result;
}

status target_link_path(const struct target_link *link, struct buffer *path)
{
    return target_path(link->folder, text_slice(link->name), path);
}
