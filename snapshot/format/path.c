#include "snapshot/format/path.h"

bool path_take_name(const char **rest, struct slice *name)
{
    do {
        *rest += strspn(*rest, "/");
        *name = (struct slice){(const uint8_t *)*rest, strcspn(*rest, "/")};
        *rest += name->size;
    } while (name->size == 1 && name->data[0] == '.');
    return name->size > 0;
}

status path_set(struct buffer *path, size_t parent_bytes, struct slice name)
{
    ASSERT(parent_bytes <= path->size);
    path->size = parent_bytes;
    if (parent_bytes && name.size && path->data[parent_bytes - 1] != '/')
        buffer_put_u8(path, '/');
    buffer_put(path, name.data, name.size);
    if (!buffer_reserve(path, 1))
        return error_memory();
    path->data[path->size] = '\0';
    return OK;
}

size_t path_shared_bytes(struct slice a, struct slice b)
{
    /* Neighbours in a deep tree share up to a megabyte. */
    const size_t step = 256, size = MIN(a.size, b.size);
    size_t shared = 0;
    while (size - shared >= step && memcmp(a.data + shared, b.data + shared, step) == 0)
        shared += step;
    while (shared < size && a.data[shared] == b.data[shared])
        shared++;
    return shared;
}

int path_compare(struct slice a, struct slice b)
{
    size_t i = path_shared_bytes(a, b);
    if (i == a.size || i == b.size)
        return ORDER(a.size, b.size);
    return ORDER(a.data[i] == '/' ? 0 : a.data[i], b.data[i] == '/' ? 0 : b.data[i]);
}
