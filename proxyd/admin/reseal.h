/* Changes the passphrase, which starts a new sealing key, and reseals: it moves every live block to
 * the newest key and takes the old copies off the disks.
 *
 * Each chain is read to its very end, including what resealing itself has written, since a rebuild
 * or a recoding may move an old block there meanwhile. Only a block that opens with an older key is
 * written again. So the end is reached, and a run that starts over repeats no write. */
#pragma once

#include "proto/progress.h"
#include "proxyd/proxy.h"

/* client/admin.h has the contracts of these. */
status proxy_set_passphrase(struct proxy *proxy, struct slice passphrase);
status proxy_reseal_step(struct proxy *proxy, Pb__ResealProgress *progress);
