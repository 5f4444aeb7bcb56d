/* A ticker is a thread that calls one function repeatedly, with a pause between the calls. */
#pragma once

#include "base/env.h"

struct ticker;

/* The first call comes at once. */
status ticker_start(const struct env *env, int64_t pause_ns, void (*tick)(void *context),
                    void *context, struct ticker **out);

/* Waits for a call under way. Takes NULL. */
void ticker_stop(struct ticker *ticker);
