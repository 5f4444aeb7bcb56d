/* Reads a folder's entries, holding one page at a time. An entry is borrowed until the next call.
 * Names are checked to rise, so none comes twice. */
#pragma once

#include "snapshot/stream/index_cursor.h"

struct folder_reader {
    struct index_cursor cursor;
    struct block_copy page, list;
    struct ARRAY_OF(struct entry) entries;
    size_t next;
    struct buffer last_name; /* of the page before */
    struct content lost;     /* after ERR_CORRUPT, the page or index block that was skipped */
};

/* Points a zeroed or used reader at the start of a folder. */
void folder_reader_open(struct folder_reader *reader, struct fetcher *fetcher,
                        const struct content *content);
void folder_reader_close(struct folder_reader *reader);

/* Gives NULL at the end. After ERR_CORRUPT some entries are lost, and reading may go on. */
status folder_reader_next(struct folder_reader *reader, const struct entry **entry);

/* Reads only the page that can hold the name, and gives NULL if it does not. */
status folder_reader_find(struct folder_reader *reader, struct slice name,
                          const struct entry **entry);
