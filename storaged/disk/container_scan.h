/* A scan finds the records of a container, whatever damage lies between them. */
#pragma once

#include "storaged/disk/disk.h"

/* `table` is NULL if it is damaged. */
typedef status (*record_visit)(void *context, uint64_t offset, const struct record_header *header,
                               const struct slice *table);

/* Visits each whole record of this store from an offset on, and passes over damage. A failed read
 * that may hide a record sets `has_unread` at once. */
status container_scan(struct file *file, const struct map *map, uint64_t offset, uint64_t file_size,
                      bool *has_unread, record_visit visit, void *context);

/* Reads all of a record that the scan has found. One that cannot be read is not sound. */
status container_check_record(struct file *file, uint64_t offset,
                              const struct record_header *header, bool *has_unread, bool *is_sound);
