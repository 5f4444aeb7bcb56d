/* Reads a file of a mount: it fetches the stored content, with read-ahead, and lays the file's
 * patches over it. */
#pragma once

#include "drivers/fs/node.h"
#include "snapshot/stream/index_cursor.h"
#include "snapshot/stream/stream_reader.h"

enum {
    READ_AHEAD_COUNT = 6,
    KEPT_LEAF_COUNT = 32
};

/* Reads ahead for one sequential run of reads. */
struct read_ahead {
    struct stream_reader *reader;
    struct content content; /* of size 0 while this is unused */
    uint64_t position, run_bytes, used_at;
};

/* Small files share leaves, so the last few are kept. */
struct kept_leaf {
    sherd_address address;
    struct block_copy block;
    uint64_t used_at; /* 0 while it is free */
};

/* Starts zeroed, except for `fetcher`. */
struct file_reader {
    struct fetcher *fetcher;
    struct index_cursor cursor;
    uint64_t clock;
    struct read_ahead read_aheads[READ_AHEAD_COUNT];
    struct kept_leaf leaves[KEPT_LEAF_COUNT];
};

void file_reader_close(struct file_reader *reader);

/* The range must lie within the file. */
status file_reader_read(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                        size_t size, uint8_t *out);

/* The same, but the last bytes may be left out of `out` and returned in `tail`, which starts zeroed
 * and is borrowed until the next call. */
status file_reader_borrow(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                          size_t size, uint8_t *out, struct stream_piece *tail);

/* Finds the first byte from `offset` on that is in a hole, or that is not. Without one, it gives
 * the file's size. */
status file_reader_seek(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                        bool hole, uint64_t *found);

/* How many bytes are not in holes, at most. */
uint64_t file_reader_data_bytes(struct file_reader *reader, struct fs_node *file);
