/* This module accounts for a disk's space, and decides which writes it will take. */
#pragma once

#include "storaged/disk/disk.h"

/* Backups stop this far short of a full disk, which leaves room for the index and for the work that
 * keeps a store usable. */
uint64_t disk_reserve_of(uint64_t total_bytes);

/* Sets how large its containers get, and returns the space that it went by. */
struct space disk_size_containers(struct disk *disk);

/* Counts the bytes as used, if they fit. Whoever may use the reserve gets the ballast too. After
 * a success, disk_end_write must follow the write, whether that succeeds or not. */
status disk_take_space(struct disk *disk, uint64_t size, bool use_reserve);
void disk_end_write(struct disk *disk, uint64_t size);
void disk_return_space(struct disk *disk, uint64_t size);

/* For the outcome of a change. A disk that is full or read-only stays in service for reads, and the
 * result is ERR_FULL. Any other failure that is its own takes it out, and becomes ERR_IO. */
status disk_handle_error(struct disk *disk, status code);

void disk_set_capacity(struct disk *disk, uint64_t capacity_bytes);
status disk_describe(struct disk *disk, struct disk_status *out);
