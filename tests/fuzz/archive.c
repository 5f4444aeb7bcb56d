#include "fuzz/archive.h"

#include "fuzz/fuzz.h"
#include "snapshot/backup/backup.h"
#include "snapshot/tar/tar.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

enum {
    AT_SIZE = 124,
    AT_SUM = 148,
    AT_TYPE = 156,
    SUM_BYTES = 8
};

struct buffer archive_example(void)
{
    struct buffer tar = {0};
    for (const char *type = "x0L05"; *type; type++) {
        char blocks[2 * TAR_BLOCK_BYTES] = "name";
        (void)snprintf(blocks + AT_SIZE, 12, "%011o", 20);
        blocks[AT_TYPE] = *type;
        (void)snprintf(blocks + TAR_MAGIC_OFFSET, 8, "ustar");
        (void)snprintf(blocks + TAR_BLOCK_BYTES, 21, "20 path=a/long/name\n");
        buffer_put(&tar, blocks, sizeof blocks);
    }
    archive_repair_sums(&tar);
    return tar;
}

void archive_repair_sums(struct buffer *tar)
{
    for (size_t at = 0; at + TAR_BLOCK_BYTES <= tar->size; at += TAR_BLOCK_BYTES) {
        uint8_t *block = tar->data + at;
        unsigned sum = 0;
        if (!tar_has_magic(block))
            continue;
        memset(block + AT_SUM, ' ', SUM_BYTES);
        for (size_t i = 0; i < TAR_BLOCK_BYTES; i++)
            sum += block[i];
        (void)snprintf((char *)block + AT_SUM, SUM_BYTES, "%06o", sum);
    }
}

struct snapshot archive_store(sherd_store *store, struct slice tar)
{
    struct backup_result result;
    struct put_options options = {env_system(), "tar",
                                  .fd = open(fuzz_file(tar), O_RDONLY | O_CLOEXEC)};
    require(snapshot_put(store, &options, &result));
    close(options.fd);
    return result.snapshot;
}
