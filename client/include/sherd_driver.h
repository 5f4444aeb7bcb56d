/* Drivers: shared objects that a Sherd program loads and gives an open store.
 *
 * The driver NAME is the file NAME.so, and defines sherd_driver_entry. It need not link libsherd,
 * since the host provides every sherd_ function. It shares the host's process, so it must not exit,
 * print or take over signals.
 *
 * Errors: a failing `start` describes its failure with sherd_fail, or passes on the library's.
 * Threads: the sherd_host_ calls may be made from any thread.
 * Ownership: the host, and all that it returns, is valid until `stop` returns or `start` fails. */
#pragma once

#include "sherd.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Changes only when drivers must be built again. A host refuses any other. */
#define SHERD_DRIVER_VERSION 1

typedef struct sherd_host sherd_host;

typedef struct {
    uint32_t version; /* SHERD_DRIVER_VERSION */
    uint32_t size;    /* sizeof(sherd_driver), so that members can be added at the end */
    const char *summary;
    /* The names of its options, ended by NULL. The host refuses others. May be NULL. */
    const char *const *options;
    /* Returns once the driver serves, on threads of its own. If it fails, it leaves nothing behind
     * and `stop` is not called. One process may start a driver more than once. */
    sherd_status (*start)(sherd_host *host, void **state);
    /* Ends its threads, closes its jobs and frees `state`. Also called after sherd_host_ended. */
    void (*stop)(void *state);
} sherd_driver;

extern const sherd_driver sherd_driver_entry;

/* The host closes it. */
sherd_store *sherd_host_store(const sherd_host *host);

/* The value of NAME=VALUE, "" for a bare NAME, or NULL if the option was not given. */
const char *sherd_host_option(const sherd_host *host, const char *name);

enum {
    SHERD_LOG_DEBUG = 0,
    SHERD_LOG_INFO = 1,
    SHERD_LOG_WARNING = 2,
    SHERD_LOG_ERROR = 3
};

void sherd_host_log(sherd_host *host, unsigned level, const char *format, ...) SHERD_PRINTF(3);

/* Says that the driver has ended by itself. A failure is described by the calling thread's
 * sherd_error(). It may also be called from `stop`. The first failure is kept. */
void sherd_host_ended(sherd_host *host, sherd_status result);

#ifdef __cplusplus
}
#endif
