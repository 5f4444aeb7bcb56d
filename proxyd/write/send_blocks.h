/* Sends a batch of sealed blocks to the writers of their supernodes. Two things may have changed
 * since the blocks were queued: their supernode may have split, and the store may have a newer
 * sealing key. Both are handled here. */
#pragma once

#include "proxyd/proxy.h"

/* Returns once the blocks are durable. Children must come before their parents. */
status proxy_write(struct proxy *proxy, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes);
