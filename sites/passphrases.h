/* Remembers earlier passphrases of this store for the local sites that still open with them. Such a
 * site shared this store's passphrase until that was changed.
 *
 * The list of sites keeps them wrapped under the store's present passphrase, as a label keeps the
 * keys. Every other change is one that only the user can tell us of. */
#pragma once

#include "sites/config.h"

enum {
    /* Each costs a run of scrypt when the site is opened. */
    SITE_MAX_PASSPHRASES = 4
};

/* Appends the passphrases that `site` keeps under this one of its store, each sized and the
 * likeliest first. The caller calls text_wipe, after a failure too. */
status site_passphrases_open(const Pb__Site *site, struct slice home_passphrase,
                             struct buffer *out);

/* Makes `site` keep these under the `next` passphrase of its store. What it keeps under the
 * `present` one stays, should the change fail, and anything else is dropped. With no `next` it
 * keeps nothing new, since that would be in the clear. */
status site_passphrases_keep(const struct env *env, Pb__Site *site, struct slice passphrases,
                             struct slice present, struct slice next);

/* Gives `to`, which is not to be freed, what `from` keeps. */
static inline void site_passphrases_borrow(Pb__Site *to, const Pb__Site *from)
{
    to->wrapped_passphrases = from->wrapped_passphrases;
    to->next_wrapped_passphrases = from->next_wrapped_passphrases;
}
