/* Reads and stores one entry of a backup that is not a folder, and notices if it changes
 * meanwhile. */
#pragma once

#include "snapshot/cache/file_bases.h"
#include "snapshot/source/file_system.h"

#include <sys/stat.h>

/* Starts zeroed, and may be used for one file after another. */
struct source_file {
    int folder;
    const char *name;
    bool is_named; /* by the user, so a symlink is followed and a block device is read */
    struct stat info;
    struct file_system *system;
    struct file_bases *bases; /* select this file in it before source_file_store */

    /* What reading found. */
    struct buffer xattrs, target;
    uint32_t flags;
    uint32_t sample; /* see source_file_has_sample */
    struct drafted stored;
    int64_t read_ns; /* the wall clock, no later than the start of the reading */
    bool flawed;     /* a problem was reported, so the next backup should read it again */
    bool untracked;  /* its contents may change while its stat stays the same */
};

void source_file_close(struct source_file *file);

/* Sets what stat tells, and leaves the rest. False for a type that cannot be stored. */
bool entry_from_stat(struct entry *entry, const struct stat *info);

/* As far as can be told before it is read. */
bool source_file_may_have_bytes(const struct source_file *file);

/* Where inode numbers are made up and times are coarse, two files of one size can have the same
 * stat, and swap their names unseen. So reading a file there takes a checksum of its two ends. This
 * tells whether a file whose number has changed still has those ends, or needs no such check. */
bool source_file_has_sample(const struct source_file *file, uint32_t sample);

/* The quick way for a small regular file: reads its bytes into `out`, which has room for one more,
 * and its xattrs and flags. False if it does not match `info` or anything else is amiss;
 * source_file_store then finds out what. */
bool source_file_read_small(struct source_file *file, uint8_t *out);

/* Reads anything, several times if it changes, and brings `info` up to date. A regular file becomes
 * a stream of its own, and a named block device a regular file. `absolute` and `path` are where it
 * is here and in the snapshot. Without
 * `*kept`, it is to be left out. Problems are reported; a failure ends the backup. */
status source_file_store(struct source_file *file, struct snapshot_writer *writer,
                         const char *absolute, const char *path, bool *kept);

/* Reports a failure to read as a problem. Returns it instead if it has to end the backup. */
status source_report(struct snapshot_writer *writer, status code, enum problem problem,
                     const char *path);
