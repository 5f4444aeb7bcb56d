/* Implements snapshot_backup, which makes a snapshot of files and folders. */
#include "snapshot/backup/backup.h"

#include "snapshot/backup/locality.h"
#include "snapshot/backup/scan.h"
#include "snapshot/backup/series_check.h"

#include <stdlib.h>

static status try_backup(sherd_store *store, const struct backup_options *options,
                         struct sources *sources, bool reuse, struct backup_result *result)
{
    struct snapshot_writer writer;
    struct cache *cache = NULL;
    struct entry *top = NULL;
    struct draft *draft = NULL;
    status code = snapshot_writer_open(&writer, options->env, store, options->name,
                                       options->redundancy, &options->observer);
    if (code == OK)
        code = snapshot_writer_set_options(&writer, options->retain_until, options->time_ns,
                                           options->compression);
    if (code == OK)
        code = series_check_source(&writer, sources, options);
    if (code == OK)
        code = cache_open(&writer, options->cache_folder, buffer_slice(&sources->identity), reuse,
                          &cache);
    if (code == OK && options->locality)
        code = locality_new(store, cache_side_lists(cache), &writer.locality);
    if (code == OK)
        code = scan_sources(&writer, cache, sources, options, &top, &draft);
    if (code == OK)
        code = series_check_paths(&writer, sources, options->allow_empty);
    if (code == OK)
        code = snapshot_writer_commit(&writer, top, draft, result);
    if (code == OK)
        cache_commit(cache);

    struct error error = {0};
    error_keep(&error, code);
    draft_release(draft);
    free(top);
    locality_free(writer.locality);
    cache_close(cache);
    snapshot_writer_close(&writer);
    return error_raise(&error);
}

status snapshot_backup(sherd_store *store, const struct backup_options *options,
                       struct backup_result *result)
{
    struct sources sources = {0};

    status code = sources_resolve(&sources, options->paths, options->path_count);
    /* A backup with locality has other addresses for the same files, so it has a cache of its
     * own. */
    if (code == OK && options->locality) {
        buffer_put_u8(&sources.identity, 'L');
        code = buffer_status(&sources.identity);
    }
    if (code != OK)
        goto done;
    code = try_backup(store, options, &sources, !options->reread, result);
    /* The cache named a block that is gone, or the job's lease ran out during a garbage collection.
     * Blocks that survive from the first try are not sent again. */
    if (code == ERR_MISSING) {
        env_log(options->env, LOG_WARNING,
                "the store lacks data that this backup counted on, so every file is read again");
        code = try_backup(store, options, &sources, false, result);
    }
done:
    sources_close(&sources);
    return code;
}
