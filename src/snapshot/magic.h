/* Tells compressed data by its first bytes. */
#pragma once

#include "base/util.h"

enum {
    MAGIC_BYTES = 10
};

/* The name of the format, or NULL. */
const char *magic_compression(const uint8_t start[MAGIC_BYTES]);
