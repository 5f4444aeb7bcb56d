#include "storaged/server/state_folder.h"

#include "storaged/server/server.h"
#include "storaged/server/server_key.h"

enum {
    SPARE_DESCRIPTORS = 64
};

static const uint64_t spare_bytes = 24 * MIB;
static const int64_t patience_ns = 5 * SECOND_NS;

status state_folder_watch(const struct env *env, const char *folder, struct watchdog **out)
{
    struct env quiet = *env;
    quiet.log = (struct log){0};
    quiet.patience_ns = patience_ns;
    return watchdog_new(&quiet, folder, out);
}

static status open_key(const struct vfs *vfs, const char *folder, struct file **out)
{
    char path[PATH_MAX];
    TRY(path_join(path, folder, SERVER_KEY_FILE));
    return vfs->open(vfs, path, OPEN_READ, out);
}

status state_folder_check(struct watchdog *watchdog, const char *folder, uint64_t needed_bytes)
{
    const struct vfs *vfs = watchdog_env(watchdog)->vfs;
    /* Without the key it may be a bare mount point, which must not be filled. */
    struct file *key;
    status code = open_key(vfs, folder, &key);
    if (code == ERR_MISSING)
        return error_new(code,
                         "%s has lost the server's key; mount it again, or stop the server and run "
                         "'sherd cluster enrol'",
                         folder);
    TRY(code);
    file_close(key);

    struct space space;
    TRY(vfs->space(vfs, folder, &space));
    if (space.total_bytes &&
        space.free_bytes < needed_bytes + MIN(spare_bytes, space.total_bytes / 64))
        return error_new(ERR_FULL, "%s has too little room for the index; make room there", folder);

    /* The index itself may still be open, so the trial is made in a folder inside it. */
    char path[PATH_MAX];
    TRY(path_join(path, folder, INDEX_FOLDER));
    code = vfs->make_folder(vfs, path);
    TRY(code == ERR_EXISTS ? OK : code);
    TRY(path_join(path, folder, INDEX_FOLDER "/trial"));
    return watchdog_call(watchdog, kv_try_folder, path);
}

status state_folder_check_descriptors(struct watchdog *watchdog, const char *folder)
{
    struct file *files[SPARE_DESCRIPTORS];
    size_t count = 0;
    status code = OK;
    while (count < COUNT_OF(files) &&
           (code = open_key(watchdog_env(watchdog)->vfs, folder, &files[count])) == OK)
        count++;
    while (count)
        file_close(files[--count]);
    return code == ERR_MEMORY ? code : OK;
}
