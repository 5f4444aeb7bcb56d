/* The main paths through a local store, as an operator takes them, and what must hold after one was
 * interrupted. */
#pragma once

#include "sim/machine.h"
#include "sim/model.h"

#define STORE_FOLDER "/simulated-store"

struct restored_file;

struct path_taken {
    const char *name;
    void (*prepare)(struct restored_file *subject); /* may be NULL */
    status (*found)(void);                          /* makes a store to open, or else */
    status (*act)(struct restored_file *subject, sherd_store *store); /* this can be repeated */
};

enum {
    PATH_COUNT = 12
};

extern const struct path_taken paths[PATH_COUNT];

/* NULL if there is none. */
const struct path_taken *path_named(const char *name);

struct restored_file {
    struct machine machine;
    const struct path_taken *path;
    struct model model;
    const char *passphrase, *passphrase_tried;
    bool is_done; /* the path has ended in success */
};

/* What it would be if its process were killed now. */
struct restored_file *subject_copy(struct restored_file *subject, enum index_fate fate);
void subject_discard(struct restored_file *subject);

/* ---- For machine_run ---- */

/* Makes the store from which the path starts. */
void subject_prepare(void *argument);

/* The path may fail, with a message. */
void subject_take_path(void *argument);

/* All that was acknowledged can be read. */
void subject_check(void *subject);

/* The same. Then the path can be taken again, and leaves a store that is healthy throughout. */
void subject_check_and_finish(void *argument);

/* All that was acknowledged can be read, and no fragment of it is damaged or missing. */
void subject_check_undamaged(void *subject);
