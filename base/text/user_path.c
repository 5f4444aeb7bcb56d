#include "base/text/user_path.h"

#include "base/util.h"

#include <ctype.h>
#include <fnmatch.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CLUSTER_SCHEME "tcp://"
#define TWO_DIGITS "[0-9][0-9]"

static bool exists(const char *path)
{
    return lstat(path, &(struct stat){0}) == 0;
}

bool location_is_cluster(const char *location)
{
    return strncmp(location, CLUSTER_SCHEME, strlen(CLUSTER_SCHEME)) == 0;
}

/* ---- Home folders ---- */

struct account {
    struct passwd entry;
    char strings[16 * KIB];
};

/* An empty name stands for this user. NULL if there is none. */
static const char *find_home(const char *user, struct account *account)
{
    const char *home = getenv("HOME");
    if (!*user && home && *home == '/')
        return home;
    /* System services run without HOME. */
    struct passwd *found = NULL;
    if (*user)
        (void)getpwnam_r(user, &account->entry, account->strings, sizeof account->strings, &found);
    else
        (void)getpwuid_r(geteuid(), &account->entry, account->strings, sizeof account->strings,
                         &found);
    return found && *found->pw_dir == '/' ? found->pw_dir : NULL;
}

status user_path_expand(const char **path, char expanded[PATH_MAX])
{
    const char *typed = *path;
    if (*typed != '~')
        return OK;
    const char *rest = strchrnul(typed, '/');
    char user[LOGIN_NAME_MAX];
    (void)snprintf(user, sizeof user, "%.*s", (int)(rest - typed - 1), typed + 1);
    struct account account;
    const char *home = find_home(user, &account);
    if (!home)
        return error_new(ERR_INVALID,
                         "~%s is no user's home folder; for a path with that name, write ./%s",
                         user, typed);
    if (strcmp(home, "/") == 0 && *rest)
        home = "";
    if (snprintf(expanded, PATH_MAX, "%s%s", home, rest) >= PATH_MAX)
        return error_new(ERR_INVALID, "a path is longer than %d bytes: %s", PATH_MAX - 1, typed);
    *path = expanded;
    return OK;
}

/* ---- Remote notations ---- */

/* As scp and rsync read it: a colon before the first slash. No host's name has a space, or ends in
 * a date and an hour, as in restored-2027-01-31T14:05. */
static bool starts_with_host(const char *path)
{
    size_t length = strcspn(path, ":/ ");
    if (path[length] != ':' || *path == '~')
        return false;
    static const char dated[] = "-" TWO_DIGITS "-" TWO_DIGITS "?" TWO_DIGITS ":" TWO_DIGITS "*";
    size_t before_colon = strlen("-01-31T14");
    return length < before_colon || fnmatch(dated, path + length - before_colon, 0) != 0;
}

/* A script that joins "/" and "/srv" also gives two slashes, but then /srv exists. */
static bool is_network_share(const char *path)
{
    if (strncmp(path, "//", 2) != 0 || path[2] == '/')
        return false;
    char top[PATH_MAX];
    (void)snprintf(top, sizeof top, "/%.*s", (int)strcspn(path + 2, "/"), path + 2);
    return !exists(top);
}

status user_path_check_local(const char *path)
{
    if (path[0] == '$' && (isalpha((unsigned char)path[1]) || path[1] == '{'))
        return error_new(ERR_INVALID,
                         "%s starts with a variable that nothing has expanded; write the whole "
                         "path, or ./%s for a folder with that name",
                         path, path);
    bool is_share = is_network_share(path);
    if (!is_share && !starts_with_host(path) && strncmp(path, "\\\\", 2) != 0)
        return OK;
    if (exists(path))
        return error_new(ERR_INVALID,
                         "%s looks remote, but is a folder on this machine; to use it, write ./%s",
                         path, path);
    return error_new(ERR_INVALID,
                     "%s is a remote notation that Sherd does not serve; mount that place and name "
                     "the mount, or write %s%s for a local folder",
                     path, is_share ? "" : "./", path + is_share);
}

static bool is_host_and_port(const char *location)
{
    const char *port = strrchr(location, ':');
    return port && port[1] && !port[1 + strspn(port + 1, "0123456789")] &&
           !strpbrk(location, "/@") && starts_with_host(location);
}

static status check_store(const char *location)
{
    if (strstr(location, "://"))
        return error_new(ERR_INVALID, "a store is a folder or tcp://HOST:PORT, and %s is neither",
                         location);
    if (is_host_and_port(location))
        return error_new(ERR_INVALID,
                         "%s looks like an address; write " CLUSTER_SCHEME
                         "%s for a cluster, or ./%s for a local folder",
                         location, location, location);
    return OK;
}

status user_path_resolve(enum path_kind kind, const char **path, char expanded[PATH_MAX])
{
    if (kind == PATH_NONE || (kind == PATH_STORE && location_is_cluster(*path)))
        return OK;
    if (kind == PATH_STORE)
        TRY(check_store(*path));
    if (kind != PATH_FILE)
        TRY(user_path_check_local(*path));
    return **path != '~' || exists(*path) ? OK : user_path_expand(path, expanded);
}
