/* Recognises compressed data by its first bytes, which are its magic number. */
#pragma once

#include "base/util.h"

enum {
    MAGIC_BYTES = 10,
    /* No stream that magic_holds_nothing has to read to its end is longer. */
    MAGIC_START_BYTES = 64
};

/* The name of the format, or NULL. */
const char *magic_compression(const uint8_t start[MAGIC_BYTES]);

/* Whether a stream of this size is what a compressor or tar makes of no input. */
bool magic_holds_nothing(const uint8_t start[MAGIC_START_BYTES], uint64_t size);
