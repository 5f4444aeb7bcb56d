/* Keeps the local sites openable when this store's passphrase is changed. */
#pragma once

#include "sites/config.h"

enum site_lock {
    SITE_LOCK_OLD,     /* it opens with an earlier passphrase of this store, which is kept for it */
    SITE_LOCK_UNKNOWN, /* it is away, so the passphrases that it may have are kept */
    SITE_LOCK_LOST     /* it may need an earlier one, and there is no new one to keep that under */
};

/* Call it before the change. `tell` hears of each site that the user must see to. */
status sites_prepare_for_passphrase(sherd_store *home, struct slice present, struct slice next,
                                    void (*tell)(void *context, const Pb__Site *site,
                                                 enum site_lock lock),
                                    void *context);
