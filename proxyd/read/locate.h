/* Works out on which disks some blocks lie, and which lookup step finds them there, for `sherd
 * locate`. */
#pragma once

#include "proto/arena.h"
#include "proto/proxy.pb-c.h"
#include "proxyd/proxy.h"

/* Adds up the bytes of these blocks by disk and by the step that finds them there. What no step
 * finds counts on the disk where it belongs. */
status proxy_locate(struct proxy *proxy, const struct address *addresses, size_t count,
                    struct arena *arena, Pb__LocateBlocksReply *out);
