/* Runs calls to storage servers side by side, and waits for them only until a deadline. A call that
 * outlasts it goes on in the background, and is not made again until it has ended, so a server that
 * hangs ties up no more threads however often it is asked. Every call is thread-safe. */
#pragma once

#include "base/env.h"

struct timed_calls;

/* Without `has_threads`, calls are made in turn by timed_batch_begin, and have no deadline. */
status timed_calls_new(const struct env *env, bool has_threads, void *context,
                       struct timed_calls **out);

/* Waits for the calls that are still under way. Takes NULL. */
void timed_calls_free(struct timed_calls *calls);

/* Fills in a zeroed answer. It may use nothing of its caller's but the context. */
typedef status (*timed_call)(void *context, uint64_t subject, void *answer);

struct timed_batch;

/* Makes the call for each of the subjects. */
status timed_batch_begin(struct timed_calls *calls, timed_call call, const uint64_t *subjects,
                         size_t count, size_t answer_size, struct timed_batch **out);

/* Returns when all have ended, or at the deadline. No answer changes afterwards. */
void timed_batch_wait(struct timed_batch *batch, int64_t deadline_ns);

/* After that: how one call has ended, and its answer, which lasts as long as the batch.
 * ERR_CANCELLED if it has not. */
status timed_batch_answer(const struct timed_batch *batch, size_t index, const void **answer);

/* Takes NULL. */
void timed_batch_free(struct timed_batch *batch);
