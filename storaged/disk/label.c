#include "storaged/disk/label.h"

#include "base/vfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const names[] = {"label", "label.copy"};
static const char banner[] = "sherd store format ";

#define WIPED_FILE "removed"

bool label_owns_name(const char *name)
{
    if (strcmp(name, LOCK_FILE) == 0 || strcmp(name, WIPED_FILE) == 0)
        return true;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        size_t length = strlen(names[i]);
        if (strncmp(name, names[i], length) == 0 &&
            (name[length] == '\0' || strcmp(name + length, ".new") == 0))
            return true;
    }
    return false;
}

/* The first line is text, and is all that a reader of a later format needs to understand. */
static status take_banner(struct cursor *in, const char *path)
{
    const uint8_t *start = cursor_take(in, sizeof banner - 1);
    unsigned format = 0;
    uint8_t byte;
    while ((byte = cursor_u8(in)) >= '0' && byte <= '9' && format < 1000000)
        format = format * 10 + (byte - '0');
    if (!start || memcmp(start, banner, sizeof banner - 1) != 0 || byte != '\n' || format == 0)
        return error_new(ERR_CORRUPT, "%s is damaged", path);
    if (format > STORE_FORMAT)
        return error_new(ERR_NEWER,
                         "%s has store format %u, and this Sherd reads up to format %d; "
                         "install a newer Sherd",
                         path, format, STORE_FORMAT);
    return OK;
}

static status decode(struct slice bytes, const char *path, struct label *out)
{
    struct cursor in = cursor_over(bytes);
    TRY(take_banner(&in, path));
    if (in.left < 4 ||
        crc32c(0, bytes.data, bytes.size - 4) != load_u32(bytes.data + bytes.size - 4))
        return error_new(ERR_CORRUPT, "%s is damaged", path);
    Pb__Label *message;
    TRY(message_unpack(&pb__label__descriptor, (struct slice){in.data, in.left - 4}, &message));
    *out = (struct label){.has_disk_id = message->disk_id.len == ID_BYTES};
    if (out->has_disk_id)
        memcpy(out->disk_id, message->disk_id.data, ID_BYTES);
    status code = map_decode(slice_of_field(message->map), &out->map);
    message_free(message);
    return code;
}

static status read_copy(const struct env *env, const char *folder, const char *name,
                        enum open_mode mode, struct label *out)
{
    char path[PATH_MAX];
    TRY(path_join(path, folder, name));
    SCOPED_BUFFER bytes = {0};
    TRY(vfs_read_file_as(env->vfs, path, mode, MAP_MAX_BYTES, &bytes));
    return decode(buffer_slice(&bytes), path, out);
}

status label_read(const struct env *env, const char *folder, struct label *out)
{
    /* The first copy is written first, so when it is sound it is never the older one. */
    struct error first = {0};
    error_keep(&first, read_copy(env, folder, names[0], OPEN_READ, out));
    if (first.code == OK || first.code == ERR_MEMORY || first.code == ERR_UNAVAILABLE)
        return error_raise(&first);
    status second = read_copy(env, folder, names[1], OPEN_READ, out);
    if (second == OK || second == ERR_NEWER || first.code == ERR_MISSING)
        return second;
    return error_raise(&first);
}

status label_check(const struct env *env, const char *folder, unsigned *damaged)
{
    *damaged = 0;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct label label;
        status code = read_copy(env, folder, names[i], OPEN_MEDIUM, &label);
        if (code == OK)
            map_release(label.map);
        else if (code == ERR_MEMORY || code == ERR_UNAVAILABLE)
            return code;
        *damaged += code != OK;
    }
    return OK;
}

static status wipe_file(const struct vfs *vfs, const char *folder, const char *name)
{
    char path[PATH_MAX];
    struct file *file;
    uint64_t size;
    TRY(path_join(path, folder, name));
    status code = vfs->open(vfs, path, OPEN_WRITE, &file);
    if (code != OK)
        return code == ERR_MISSING ? OK : code;
    /* This is for whoever reads the free blocks, and a full copy-on-write disk may refuse it. */
    uint8_t *zeros =
        file->ops->size(file, &size) == OK ? calloc(1, MIN(size, MAP_MAX_BYTES) + 1) : NULL;
    if (zeros && file->ops->write(file, zeros, MIN(size, MAP_MAX_BYTES), 0) == OK)
        (void)file->ops->sync(file);
    free(zeros);
    file_close(file);
    return vfs->remove(vfs, path);
}

status label_wipe(const struct env *env, const char *folder, const uint8_t *disk_id)
{
    /* The first copy goes last, so that a try which was cut short is taken up by the next. */
    static const char *const holders[] = {"label.new", "label.copy.new", "label.copy", "label"};
    char note[2 * ID_BYTES + 1];
    hex_format(note, disk_id, ID_BYTES);
    note[sizeof note - 1] = '\n';
    /* A full disk goes without the note. */
    (void)vfs_replace_file(env->vfs, folder, WIPED_FILE,
                           (struct slice){(uint8_t *)note, sizeof note});
    for (size_t i = 0; i < COUNT_OF(holders); i++)
        TRY(wipe_file(env->vfs, folder, holders[i]));
    return env->vfs->sync_folder(env->vfs, folder);
}

static bool label_is_wiped_from(const struct env *env, const char *folder, const struct map *map,
                                uint8_t disk_id[ID_BYTES])
{
    char path[PATH_MAX], digits[2 * ID_BYTES + 1] = "";
    SCOPED_BUFFER note = {0};
    uint32_t number;
    if (path_join(path, folder, WIPED_FILE) == OK &&
        vfs_read_file(env->vfs, path, sizeof digits, &note) == OK && note.size == sizeof digits)
        memcpy(digits, note.data, sizeof digits - 1);
    return hex_parse(digits, disk_id, ID_BYTES) &&
           map_find_disk(map, (struct slice){disk_id, ID_BYTES}, &number);
}

static status encode(const uint8_t *disk_id, const struct map *map, struct buffer *out)
{
    char line[sizeof banner + 16];
    buffer_put(out, line, (size_t)snprintf(line, sizeof line, "%s%d\n", banner, STORE_FORMAT));
    SCOPED_BUFFER packed_map = {0};
    status code = map_encode(map, &packed_map);
    if (code == OK) {
        Pb__Label message = PB__LABEL__INIT;
        message.disk_id = field_borrow((struct slice){disk_id, disk_id ? ID_BYTES : 0});
        message.map = field_borrow(buffer_slice(&packed_map));
        code = message_pack(&message.base, out);
    }
    TRY(code);
    buffer_put_u32(out, crc32c(0, out->data, out->size));
    return buffer_status(out);
}

status label_write(const struct env *env, const char *folder, const uint8_t *disk_id,
                   const struct map *map)
{
    /* This replaces the only copies of the keys, so what cannot be read back is never written. */
    TRY(map_check(map));
    SCOPED_BUFFER bytes = {0};
    TRY(encode(disk_id, map, &bytes));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        TRY(vfs_replace_file(env->vfs, folder, names[i], buffer_slice(&bytes)));
    return OK;
}

status label_identify(const struct env *env, const char *folder, const struct map *map,
                      uint8_t disk_id[ID_BYTES], bool *is_known)
{
    struct label label = {0};
    status code = label_read(env, folder, &label);
    *is_known = code != ERR_MISSING || label_is_wiped_from(env, folder, map, disk_id);
    if (code == ERR_MISSING)
        return *is_known ? label_write(env, folder, disk_id, map) : OK;
    TRY(code);
    bool is_ours = map_same_store(label.map, map);
    map_release(label.map);
    memcpy(disk_id, label.disk_id, ID_BYTES);
    if (!label.has_disk_id)
        return error_new(ERR_EXISTS, "%s is a store's own folder", folder);
    return is_ours ? OK : error_new(ERR_EXISTS, "%s belongs to another store", folder);
}
