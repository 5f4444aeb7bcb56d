/* Tells compressed data by its first bytes. */
#pragma once

#include "base/util.h"

enum {
    MAGIC_BYTES = 10
};

/* The name of the format, or NULL. */
const char *magic_compression(const uint8_t start[MAGIC_BYTES]);

/* Whether a stream of this size is what a compressor makes of no input. */
bool magic_holds_nothing(const uint8_t start[MAGIC_BYTES], uint64_t size);
