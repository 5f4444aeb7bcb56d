#include "snapshot/path.h"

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

int path_compare(struct slice a, struct slice b)
{
    for (size_t i = 0; i < a.size && i < b.size; i++)
        if (a.data[i] != b.data[i])
            return ORDER(a.data[i] == '/' ? 0 : a.data[i], b.data[i] == '/' ? 0 : b.data[i]);
    return ORDER(a.size, b.size);
}
