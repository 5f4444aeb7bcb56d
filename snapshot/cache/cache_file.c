#include "snapshot/cache/cache_file.h"

#include "snapshot/os/posix.h"

#include <errno.h>

enum {
    CACHE_MAGIC = 0x53484303, /* "SHC", and the version */
    FRAME_PREFIX_BYTES = 8,
    MAX_FRAME_BYTES = 16 << 20
};

static uint32_t checksum(const struct cache_file *file, struct slice payload)
{
    return crc32c(file->salt ^ (uint32_t)file->offset, payload.data, payload.size);
}

bool cache_file_read(struct cache_file *file, struct buffer *payload)
{
    uint8_t prefix[FRAME_PREFIX_BYTES];
    if (posix_read(file->fd, prefix, sizeof prefix, (off_t)file->offset) != sizeof prefix)
        return false;
    uint32_t size = load_u32(prefix);
    buffer_clear(payload);
    if (size == 0 || size > MAX_FRAME_BYTES || !buffer_extend(payload, size) ||
        posix_read(file->fd, payload->data, size, (off_t)(file->offset + sizeof prefix)) != size ||
        load_u32(prefix + 4) != checksum(file, buffer_slice(payload)))
        return false;
    file->offset += sizeof prefix + size;
    return true;
}

status cache_file_write(struct cache_file *file, struct slice payload)
{
    uint8_t prefix[FRAME_PREFIX_BYTES];
    store_u32(prefix, (uint32_t)payload.size);
    store_u32(prefix + 4, checksum(file, payload));
    off_t offset = (off_t)file->offset;
    if (posix_write(file->fd, prefix, sizeof prefix, offset) != 0 ||
        posix_write(file->fd, payload.data, payload.size, offset + FRAME_PREFIX_BYTES) != 0)
        return error_errno(errno, "cannot write");
    file->offset += sizeof prefix + payload.size;
    return OK;
}

bool cache_file_read_header(struct cache_file *file, struct slice identity,
                            struct cache_header *header)
{
    SCOPED_BUFFER payload = {0};
    *header = (struct cache_header){0};
    *file = (struct cache_file){.fd = file->fd};
    bool valid = cache_file_read(file, &payload);
    if (valid) {
        struct cursor in = cursor_over(buffer_slice(&payload));
        uint32_t magic = cursor_u32(&in);
        header->salt = cursor_u32(&in);
        cursor_copy(&in, header->id, SNAPSHOT_ID_DIGITS);
        header->redundancy = cursor_u32(&in);
        header->bytes = cursor_u64(&in);
        header->saw_trusted_xattrs = cursor_u8(&in);
        valid = magic == CACHE_MAGIC && slice_compare(cursor_sized(&in), identity) == 0;
    }
    file->salt = header->salt;
    return valid;
}

status cache_file_write_header(struct cache_file *file, struct slice identity,
                               const struct cache_header *header)
{
    SCOPED_BUFFER payload = {0};
    buffer_put_u32(&payload, CACHE_MAGIC);
    buffer_put_u32(&payload, header->salt);
    buffer_put(&payload, header->id, SNAPSHOT_ID_DIGITS);
    buffer_put_u32(&payload, header->redundancy);
    buffer_put_u64(&payload, header->bytes);
    buffer_put_u8(&payload, header->saw_trusted_xattrs);
    buffer_put_sized(&payload, identity.data, identity.size);
    *file = (struct cache_file){.fd = file->fd};
    status code = buffer_status(&payload);
    if (code == OK)
        code = cache_file_write(file, buffer_slice(&payload));
    file->salt = header->salt;
    return code;
}
