/* What each NAME_fuzz.c defines, and what they share. docs/internals/testing.md says how to run
 * them.
 *
 * They run on simulated machines, so no input reaches a real disk or socket. Every checksum is zero
 * there, so that a changed byte gets past it to the parser. */
#pragma once

#include "client/include/sherd.h"
#include "sim/machine.h"

/* Called once. Gives fuzz_sow some valid inputs, mostly made by the product. */
void fuzz_begin(void);
void fuzz_one(struct slice input);

void fuzz_sow(struct slice input);

/* Sows a byte that chooses a parser, and then its input. */
void fuzz_sow_with(uint8_t first, struct slice rest);

/* A local store on the caller's machine. It is replaced by an empty one now and then. */
sherd_store *fuzz_store(void);

/* Replaces the contents of a real file, which has this path until the next call. */
const char *fuzz_file(struct slice contents);

static inline struct slice cursor_rest(const struct cursor *in)
{
    return (struct slice){in->data, in->failed ? 0 : in->left};
}
