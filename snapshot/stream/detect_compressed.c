#include "snapshot/stream/detect_compressed.h"

#include <string.h>

enum {
    TAR_RECORD_BYTES = 10240
};

#define MAGIC(offset, bytes, name)                                                                 \
    {                                                                                              \
        (offset), sizeof(bytes) - 1, (bytes), (name)                                               \
    }

static const struct {
    size_t offset, size;
    const char *bytes, *name;
} formats[] = {
    MAGIC(0, "\x1f\x8b\x08", "gzip"),
    MAGIC(0, "\x28\xb5\x2f\xfd", "zstd"),
    MAGIC(0, "\x50\x2a\x4d\x18\x04\x00\x00\x00", "zstd"), /* as pzstd starts it */
    MAGIC(0, "\3757zXZ\0", "xz"),
    MAGIC(4, "1AY&SY", "bzip2"),
    MAGIC(0, "\x04\x22\x4d\x18", "lz4"),
    MAGIC(0, "\x02\x21\x4c\x18", "lz4"),
    MAGIC(0, "\x89LZO\0\r\n", "lzop"),
    MAGIC(0, "LZIP\1", "lzip"),
    MAGIC(0, "\x1f\x9d\x90", "compress"),
    MAGIC(0, "\xff\6\0\0sNaPpY", "Snappy"),
    MAGIC(0, "PK\3\4", "zip"),
    MAGIC(0, "7z\xbc\xaf\x27\x1c", "7-Zip"),
    MAGIC(0, "Rar!\x1a\x07", "RAR"),
};

const char *magic_compression(const uint8_t start[MAGIC_BYTES])
{
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (memcmp(start + formats[i].offset, formats[i].bytes, formats[i].size) == 0)
            return formats[i].name;
    return NULL;
}

/* The sizes of compressed empty input. Even one byte of input makes each of them longer. */
static const struct {
    const char *start;
    size_t size;
} empty_streams[] = {
    {"\x1f\x8b\x08", 20},
    {"\x28\xb5\x2f\xfd\x24", 13},
    {"\x28\xb5\x2f\xfd\x04", 13},
    {"\3757zXZ", 32},
    {"BZh", 14},
    {"\x04\x22\x4d\x18", 15},
};

/* An empty archive is one record of zeros. gzip ends with the size of its input, and no archive
 * that has a header becomes this short. */
static bool is_empty_tar(const uint8_t start[MAGIC_START_BYTES], uint64_t size)
{
    static const uint8_t zeros[MAGIC_START_BYTES], record_size[] = {0, TAR_RECORD_BYTES >> 8, 0, 0};
    if (size == TAR_RECORD_BYTES)
        return memcmp(start, zeros, sizeof zeros) == 0;
    return size > MAGIC_BYTES && size <= MAGIC_START_BYTES && memcmp(start, "\x1f\x8b", 2) == 0 &&
           memcmp(start + size - sizeof record_size, record_size, sizeof record_size) == 0;
}

bool magic_holds_nothing(const uint8_t start[MAGIC_START_BYTES], uint64_t size)
{
    for (size_t i = 0; i < COUNT_OF(empty_streams); i++)
        if (size == empty_streams[i].size &&
            memcmp(start, empty_streams[i].start, strlen(empty_streams[i].start)) == 0)
            return true;
    return is_empty_tar(start, size);
}
