#include "snapshot/history/provenance.h"

#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

status recorded_paths_add(struct recorded_paths *paths, const char *path)
{
    if (paths->texts.size < PROVENANCE_MAX_PATH_BYTES)
        buffer_put_sized(&paths->texts, path, strlen(path));
    paths->count++;
    return buffer_status(&paths->texts);
}

void recorded_paths_free(struct recorded_paths *paths)
{
    buffer_free(&paths->texts);
    buffer_free(&paths->marks);
}

struct host_name provenance_host(void)
{
    struct host_name host = {""};
    (void)gethostname(host.text, sizeof host.text - 1);
    return host;
}

/* A user without a name goes by its number. */
static void put_user(struct buffer *out)
{
    char space[16 * KIB], number[16];
    struct passwd entry, *found = NULL;
    (void)getpwuid_r(geteuid(), &entry, space, sizeof space, &found);
    (void)snprintf(number, sizeof number, "%u", (unsigned)geteuid());
    const char *name = found ? found->pw_name : number;
    buffer_put_sized(out, name, strlen(name));
}

void provenance_encode(struct buffer *out, const struct recorded_paths *paths)
{
    struct host_name host = provenance_host();
    buffer_put_sized(out, host.text, strlen(host.text));
    put_user(out);
    buffer_put_varint(out, paths->count);
    buffer_put(out, paths->texts.data, paths->texts.size);
}

bool provenance_decode(struct slice bytes, struct provenance *out)
{
    struct cursor in = cursor_over(bytes);
    *out = (struct provenance){0};
    if (bytes.size == 0)
        return true;
    out->host = cursor_sized(&in);
    out->user = cursor_sized(&in);
    out->path_count = cursor_varint(&in);
    out->paths = (struct slice){in.data, in.left};
    uint64_t listed = 0;
    for (; in.left && !in.failed; listed++)
        (void)cursor_sized(&in);
    return !in.failed && listed <= out->path_count;
}

status provenance_keep(struct buffer *provenances, struct snapshot *snapshot, struct slice encoded,
                       const char *key_name)
{
    snapshot->provenance_at = provenances->size;
    buffer_put_sized(provenances, encoded.data, encoded.size);
    buffer_put_sized(provenances, key_name, strlen(key_name));
    return buffer_status(provenances);
}

struct provenance provenance_of(const struct buffer *provenances, const struct snapshot *snapshot)
{
    struct provenance provenance = {0};
    if (snapshot->state != OK)
        return provenance;
    struct cursor in = cursor_over(buffer_slice(provenances));
    (void)cursor_take(&in, snapshot->provenance_at);
    bool is_sound = provenance_decode(cursor_sized(&in), &provenance);
    ASSERT(is_sound);
    provenance.key_name = cursor_sized(&in);
    return provenance;
}
