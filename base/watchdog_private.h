/* Declares what watchdog.c, which runs the threads, shares with watchdog_calls.c, which wraps the
 * calls. */
#pragma once

#include "base/vfs.h"
#include "base/watchdog.h"

#include <stdatomic.h>

struct watched_file {
    struct file file;
    struct watchdog *watchdog;
    struct file *inner;
    struct watched_file *next; /* among those that wait to be closed */
    uint64_t hint_offset;      /* of a read-ahead that goes along with the next read */
    size_t hint_size;
    bool is_for_writing;
    bool is_cached; /* it came from `open_cached` */
};

/* One call and its results. It owns all that it points to but `file`. */
struct disk_call {
    status (*run)(const struct vfs *vfs, struct disk_call *call);
    const char *what; /* for messages, such as "a write" */
    bool changes;     /* the disk */
    struct file *file;
    struct buffer bytes; /* the paths or data going in, and then the result */
    uint64_t offset, size, hint_offset, hint_size;
    unsigned option;
    struct file *opened;
    struct space space;
    status (*change)(const char *path); /* for watchdog_call */
};

struct watchdog {
    struct vfs vfs;
    struct env env;
    const struct vfs *inner;
    char *folder;
    _Atomic int64_t checked_ns;  /* when the disk last let a write through; 0 if it has not */
    _Atomic int64_t ended_ns[2]; /* when a call last ended, by whether it changes the disk */
    atomic_bool has_ever_hung;
    atomic_bool has_read_cached; /* so its file system is one that `open_cached` never waits on */

    struct monitor *monitor; /* guards all below */
    atomic_uint stuck; /* calls that were given up, and have not returned; anyone may read it */
    struct disk_thread *idle;
    struct watched_file *closed;
    int64_t next_notice_ns;
    struct error cause; /* of the hang */
};

extern const struct vfs watched_vfs;

/* Runs the call and puts its results in it. If it is given up, it is left empty. The caller frees
 * `bytes` either way. */
status watchdog_run(struct watchdog *watchdog, struct disk_call *call);

/* Takes the file, and returns true, if it must stay open for a call that hangs. */
bool watchdog_keep_open(struct watchdog *watchdog, struct watched_file *file);
