#include "snapshot/os/xattr.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/format/name_list.h"
#include "snapshot/format/path.h"
#include "snapshot/os/acl.h"

#include <errno.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <sys/xattr.h>

enum {
    /* The kernel allocates as much as it is offered, so the first offer is small. */
    USUAL_BYTES = 1024
};

/* Gets a value, or with no name the list of names. */
static ssize_t query(struct xattr_file file, const char *name, char *out, size_t size)
{
    if (name)
        return file.fd >= 0 ? fgetxattr(file.fd, name, out, size)
                            : lgetxattr(file.path, name, out, size);
    return file.fd >= 0 ? flistxattr(file.fd, out, size) : llistxattr(file.path, out, size);
}

static ssize_t query_any_size(struct xattr_file file, const char *name, char *scratch)
{
    ssize_t size = query(file, name, scratch, USUAL_BYTES);
    return size < 0 && errno == ERANGE ? query(file, name, scratch, XATTR_SIZE_MAX) : size;
}

static status read_names(struct xattr_file file, char *scratch, struct name_list *names)
{
    ssize_t size = query_any_size(file, NULL, scratch);
    if (size < 0)
        return error_errno(errno, "cannot list its xattrs");
    scratch[size] = '\0';
    for (const char *name = scratch; name < scratch + size; name += strlen(name) + 1)
        if (*name && strlen(name) <= XATTR_MAX_NAME_BYTES)
            TRY(name_list_add(names, name));
    name_list_sort(names);
    return OK;
}

static status read_value(struct xattr_file file, const char *name, char *scratch,
                         struct buffer *out)
{
    ssize_t size = query_any_size(file, name, scratch);
    if (size < 0)
        return errno == ENODATA ? OK : error_errno(errno, "cannot read its xattr %s", name);
    size_t before = out->size;
    buffer_put_sized(out, name, strlen(name));
    buffer_put_sized(out, scratch, (size_t)size);
    if (!out->failed && out->size <= ENTRY_MAX_XATTR_BYTES)
        return OK;
    out->size = before;
    TRY(buffer_status(out));
    return error_new(ERR_INVALID, "its xattrs take more than %d bytes", ENTRY_MAX_XATTR_BYTES);
}

status xattrs_read(struct xattr_file file, struct buffer *out)
{
    buffer_clear(out);
    ssize_t size = query(file, NULL, NULL, 0);
    if (size == 0 || (size < 0 && (errno == ENOTSUP || errno == ENOSYS)))
        return OK;
    char *scratch = malloc(XATTR_SIZE_MAX + 1);
    if (!scratch)
        return error_memory();
    struct name_list names = {0};
    struct error first = {0};
    error_keep(&first, read_names(file, scratch, &names));
    size_t count = first.code == OK ? names.offsets.count : 0;
    for (size_t i = 0; i < count; i++)
        error_keep(&first, read_value(file, name_list_at(&names, i), scratch, out));
    name_list_close(&names);
    free(scratch);
    return error_raise(&first);
}

static status write_value(struct xattr_file file, struct slice name, struct slice value)
{
    char text[XATTR_MAX_NAME_BYTES + 1] = {0};
    memcpy(text, name.data, name.size);
    int result = file.fd >= 0 ? fsetxattr(file.fd, text, value.data, value.size, 0)
                              : lsetxattr(file.path, text, value.data, value.size, 0);
    return result == 0 ? OK : error_errno(errno, "cannot set its xattr %s", text);
}

status xattrs_write(struct xattr_file file, struct slice xattrs)
{
    struct error first = {0};
    /* The access ACL goes last, since it may take away the right to write the others. */
    for (int pass = 0; pass < 2; pass++) {
        for (struct cursor in = cursor_over(xattrs); in.left;) {
            struct slice name = cursor_sized(&in), value = cursor_sized(&in);
            bool is_access_acl = slice_compare(name, text_slice(ACCESS_ACL)) == 0;
            if (is_access_acl == (pass == 1))
                error_keep(&first, write_value(file, name, value));
        }
    }
    return error_raise(&first);
}

bool xattrs_have_default_acl(int folder)
{
    return fgetxattr(folder, DEFAULT_ACL, NULL, 0) > 0;
}

void xattrs_remove_acls(struct xattr_file file)
{
    static const char *const names[] = {ACCESS_ACL, DEFAULT_ACL};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        (void)(file.fd >= 0 ? fremovexattr(file.fd, names[i]) : lremovexattr(file.path, names[i]));
}
