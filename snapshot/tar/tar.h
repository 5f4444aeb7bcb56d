/* Recognises the parts of a tar archive that describe its files. It keeps no state, so it finds
 * headers in a damaged archive too, and whatever it makes of other data is harmless. */
#pragma once

#include "base/util.h"

#include <string.h>

enum {
    TAR_BLOCK_BYTES = 512,
    TAR_MAGIC_OFFSET = 257,
    TAR_MAX_RECORD_BYTES = 64 << 10
};

/* The quick test that rules out nearly every block. ustar, GNU and pax headers all pass it. */
static inline bool tar_has_magic(const uint8_t block[TAR_BLOCK_BYTES])
{
    return memcmp(block + TAR_MAGIC_OFFSET, "ustar", 5) == 0;
}

/* For a block with the magic: its size together with the pax or GNU records that follow it, unless
 * those are too long. 0 if it is no header after all. */
size_t tar_header_bytes(const uint8_t block[TAR_BLOCK_BYTES]);
