/* The watchdog wraps the file system interface of one disk, so that a hung disk cannot hang its
 * callers.
 *
 * Each call runs on a thread of the watchdog's, with copies of its arguments, so that the caller
 * can give up on it. That call then fails with ERR_UNAVAILABLE, and so does every other until it
 * has returned. It may still take effect, so the files that were open stay so until then, and a
 * lock stays held. Every call is thread-safe.
 *
 * A call is given up after 30 s, or after the env's patience if that is less, but never within 5 s.
 * While others of its kind go on ending, the disk is only slow, and gets the whole patience. */
#pragma once

#include "base/env.h"

struct watchdog;

/* For the disk that `folder` lies on. The env's disk interface, clock and scheduler must outlive
 * any call that hangs. */
status watchdog_new(const struct env *env, const char *folder, struct watchdog **out);

/* Its files must be closed. Takes NULL. */
void watchdog_free(struct watchdog *watchdog);

/* The same env, with its disk calls watched. Lives as long as the watchdog. */
const struct env *watchdog_env(struct watchdog *watchdog);

/* Runs a function that changes the disk by other means than the env, as one of its calls. */
status watchdog_call(struct watchdog *watchdog, status (*change)(const char *path),
                     const char *path);

bool watchdog_is_hung(struct watchdog *watchdog);
bool watchdog_has_ever_hung(struct watchdog *watchdog);
