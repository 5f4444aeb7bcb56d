#include "snapshot/target_links.h"

#include "base/hash.h"
#include "snapshot/path.h"
#include "snapshot/posix.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct target_link {
    bool claimed;
    char *made;
    UT_hash_handle hh;
    uint8_t key[];
};

struct target_links {
    struct monitor *monitor;
    struct target_link *table;
};

status target_links_new(const struct env *env, struct target_links **out)
{
    struct target_links *links = calloc(1, sizeof *links);
    if (links)
        links->monitor = monitor_new(env);
    if (!links || !links->monitor) {
        free(links);
        return error_memory();
    }
    *out = links;
    return OK;
}

void target_links_free(struct target_links *links)
{
    if (!links)
        return;
    struct target_link *link = links->table;
    HASH_CLEAR(hh, links->table);
    while (link) {
        struct target_link *next = link->hh.next;
        free(link->made);
        free(link);
        link = next;
    }
    monitor_free(links->monitor);
    free(links);
}

static struct target_link *find_or_add(struct target_links *links, struct slice key)
{
    struct target_link *link;
    HASH_FIND(hh, links->table, key.data, key.size, link);
    if (link)
        return link;
    link = calloc(1, sizeof *link + key.size);
    if (!link)
        return NULL;
    memcpy(link->key, key.data, key.size);
    HASH_ADD_KEYPTR(hh, links->table, link->key, key.size, link);
    if (HASH_ADDED(link))
        return link;
    free(link);
    return NULL;
}

status target_links_claim(struct target_links *links, struct slice key, struct target_link **link,
                          const char **made)
{
    monitor_lock(links->monitor);
    *link = find_or_add(links, key);
    if (*link) {
        while ((*link)->claimed)
            monitor_wait(links->monitor);
        *made = (*link)->made;
        (*link)->claimed = *made == NULL;
    }
    monitor_unlock(links->monitor);
    return *link ? OK : error_memory();
}

status target_links_settle(struct target_links *links, struct target_link *link, const char *made)
{
    char *copy = made ? strdup(made) : NULL;
    monitor_lock(links->monitor);
    link->made = copy;
    link->claimed = false;
    monitor_wake_all(links->monitor);
    monitor_unlock(links->monitor);
    return made && !copy ? error_memory() : OK;
}

int target_links_make(int top, const char *made, int folder, const char *name)
{
    int at = top, result = -1;
    for (struct slice step; at >= 0 && path_take_name(&made, &step);) {
        char text[ENTRY_MAX_NAME_BYTES + 1];
        memcpy(text, step.data, step.size);
        text[step.size] = '\0';
        int next = -1;
        if (*made)
            next = openat(at, text, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        else
            result = linkat(at, text, folder, name, 0);
        if (at != top)
            posix_close(at);
        at = next;
    }
    return result;
}
