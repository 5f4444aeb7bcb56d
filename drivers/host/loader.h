/* Loads one driver into this process. */
#pragma once

#include "base/env.h"
#include "client/include/sherd_driver.h"

enum {
    DRIVER_MAX_NAME_BYTES = 64
};

/* ERR_INVALID for whatever could lead out of the driver folder. */
status driver_check_name(const char *name);

struct driver_settings {
    const char *folder; /* NULL for the default */
    const char *name;
    char *const *options; /* each NAME or NAME=VALUE */
    size_t option_count;
    sherd_store *store; /* must outlive the driver */
    struct log log;
    /* Called at most once, on any thread and perhaps before driver_load returns, when the driver
     * ends by itself. It must not unload the driver. May be NULL. */
    void (*ended)(void *context);
    void *context;
};

/* Returns once the driver serves. The settings are copied. `*out` is set before it starts. */
status driver_load(const struct driver_settings *settings, sherd_host **out);

const char *driver_summary(const sherd_host *host);

/* If it has ended by itself, `result` says how. */
bool driver_has_ended(sherd_host *host, struct error *result);

/* Stops it, and returns the failure that it ended with, if any. Takes NULL. */
status driver_unload(sherd_host *host);
