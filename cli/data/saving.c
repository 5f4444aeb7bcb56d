#include "cli/data/saving.h"

#include "base/text/units.h"
#include "base/text/user_path.h"
#include "base/vfs.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

status saving_read_lock(struct session *session, const char *text, int64_t *until_seconds)
{
    int64_t now_seconds = env_wall_ns(&session->env) / SECOND_NS;
    if (time_parse(text, now_seconds, until_seconds) != OK)
        return session_misuse(session);
    if (*until_seconds <= now_seconds ||
        *until_seconds - now_seconds > INT64_C(100) * 366 * 24 * 3600)
        return usage_error(session, "a lock ends in the future, and within 100 years");
    return OK;
}

static status read_time(struct session *session, int64_t *time_ns)
{
    const char *text = arguments_text(&session->arguments, "time");
    int64_t now_seconds = env_wall_ns(&session->env) / SECOND_NS, seconds;
    if (!text)
        return OK;
    if (time_parse(text, now_seconds, &seconds) != OK)
        return usage_error(session, "--time: %s", error_message());
    if (seconds < 1 || seconds > now_seconds)
        return usage_error(session, "--time is a date between 1970 and now, and '%s' is %s", text,
                           time_format_local(seconds).text);
    *time_ns = seconds * SECOND_NS;
    return OK;
}

status saving_begin(struct session *session, const char *name, unsigned *redundancy,
                    int64_t *retain_until, int64_t *time_ns)
{
    TRY(read_time(session, time_ns));
    const char *lock = arguments_text(&session->arguments, "retain-for");
    if (lock)
        TRY(saving_read_lock(session, lock, retain_until));
    if (snapshot_check_name(name) != OK)
        return session_misuse(session);
    TRY(session_open_store(session));
    unsigned width = sherd_store_width(session->store);
    *redundancy = arguments_number(&session->arguments, "redundancy");
    if (*redundancy >= width)
        return usage_error(session, "--redundancy is at most %u in a store of width %u", width - 1,
                           width);
    output_json_list_key(&session->output, "problems");
    return OK;
}

const char *saving_cache_folder(char folder[PATH_MAX])
{
    const char *caches = getenv("XDG_CACHE_HOME");
    if (caches && caches[0] == '/')
        return path_join(folder, caches, "sherd") == OK ? folder : NULL;
    /* A home such as /nonexistent is not ours to make. */
    const char *home = "~";
    char expanded[PATH_MAX];
    if (user_path_expand(&home, expanded) != OK || access(home, F_OK) != 0)
        return NULL;
    return path_join(folder, home, ".cache/sherd") == OK ? folder : NULL;
}

int saving_compression(const struct session *session)
{
    if (!arguments_text(&session->arguments, "compression"))
        return 0;
    unsigned level = arguments_number(&session->arguments, "compression");
    return level ? (int)level : COMPRESSION_NONE;
}

void saving_print_result(struct session *session, const struct backup_result *result, json_t *more)
{
    const struct snapshot *snapshot = &result->snapshot;
    struct output *output = &session->output;

    const struct json_field fields[] = {
        {"snapshot", json_from_raw(snapshot->label)},
        {"files", json_count(snapshot->files)},
        {"folders", json_count(snapshot->folders)},
        {"bytes", json_count(snapshot->bytes)},
        {"read_bytes", json_count(result->read_bytes)},
        {"sent_bytes", json_count(result->sent_bytes)},
        {"stored_bytes", json_count(result->stored_bytes)},
    };
    json_t *all = json_from_fields(fields, COUNT_OF(fields));
    if (json_object_update_new(all, more) != 0) {
        json_decref(all);
        all = NULL;
    }
    output_json_end_object(output, all);
    output_line(output, "Saved %s: %" PRIu64 " file%s, %s.", snapshot->label, snapshot->files,
                plural(snapshot->files), size_format(snapshot->bytes).text);
    output_line(output, "Read %s, and added %s to the disks.", size_format(result->read_bytes).text,
                size_format(result->stored_bytes).text);
    if (snapshot->problems > 0)
        output_line(output, "The snapshot is not exact: see the %" PRIu64 " problem%s reported.",
                    snapshot->problems, plural(snapshot->problems));
}
