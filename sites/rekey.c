#include "sites/rekey.h"

#include "base/text/text.h"
#include "sites/passphrases.h"
#include "sites/peer.h"

#include <string.h>

struct rekeying {
    sherd_store *home;
    struct slice present, next;
    Pb__SiteConfig *config; /* whose sites are edited first, since that is slow */
};

static bool uses_our_passphrase(const Pb__Site *site)
{
    return !*site->passphrase_file && !strstr(site->location, "://");
}

/* The oldest come first, and stay: a site whose disk was unplugged all along still has the oldest
 * passphrase. */
static status list_candidates(const struct rekeying *rekeying, const Pb__Site *site,
                              struct buffer *out)
{
    TRY(site_passphrases_open(site, rekeying->present, out));
    struct cursor in = cursor_over(buffer_slice(out));
    for (unsigned count = 1; in.left && !in.failed; count++) {
        if (count == SITE_MAX_PASSPHRASES) {
            out->size -= in.left;
            break;
        }
        if (slice_compare(cursor_sized(&in), rekeying->present) == 0)
            return OK;
    }
    buffer_put_sized(out, rekeying->present.data, rekeying->present.size);
    return buffer_status(out);
}

/* Leaves in `kept` what the site opens with, or all that it may. Sets `is_known` in the first case.
 */
static status choose(const struct rekeying *rekeying, const Pb__Site *site, struct buffer *kept,
                     bool *is_known)
{
    struct buffer candidates = {0};
    status code = list_candidates(rekeying, site, &candidates);
    status tried = code == OK ? peer_try_passphrase(rekeying->home, site, rekeying->next) : code;
    for (struct cursor in = cursor_over(buffer_slice(&candidates));
         tried == ERR_REFUSED && in.left && !in.failed;) {
        struct slice each = cursor_sized(&in);
        if ((tried = peer_try_passphrase(rekeying->home, site, each)) == OK)
            buffer_put_sized(kept, each.data, each.size);
    }
    /* Even a refusal proves nothing, since another store may be mounted in the site's place for
     * now. */
    if (!(*is_known = tried == OK))
        buffer_put(kept, candidates.data, candidates.size);
    text_wipe(&candidates);
    return code == OK ? buffer_status(kept) : code;
}

static status copy_passphrases(void *context, Pb__SiteConfig *config)
{
    const struct rekeying *rekeying = context;
    for (size_t i = 0; i < config->n_sites; i++) {
        Pb__Site *site = config->sites[i];
        const Pb__Site *edited = config_find(rekeying->config, site->link->name);
        if (!edited || !uses_our_passphrase(site))
            continue;
        TRY(field_set(&site->wrapped_passphrases, slice_of_field(edited->wrapped_passphrases)));
        TRY(field_set(&site->next_wrapped_passphrases,
                      slice_of_field(edited->next_wrapped_passphrases)));
    }
    return OK;
}

status sites_prepare_for_passphrase(sherd_store *home, struct slice present, struct slice next,
                                    void (*tell)(void *context, const Pb__Site *site,
                                                 enum site_lock lock),
                                    void *context)
{
    struct rekeying rekeying = {home, present, next, NULL};
    if (present.size == 0)
        return OK;
    TRY(config_read(home, &rekeying.config, NULL));
    status code = OK;
    bool has_edited = false;
    for (size_t i = 0; code == OK && i < rekeying.config->n_sites; i++) {
        Pb__Site *site = rekeying.config->sites[i];
        struct buffer kept = {0};
        bool is_known;
        if (!uses_our_passphrase(site))
            continue;
        has_edited = true;
        code = choose(&rekeying, site, &kept, &is_known);
        if (code == OK)
            code =
                site_passphrases_keep(transfer_env(home), site, buffer_slice(&kept), present, next);
        if (code == OK && kept.size)
            tell(context, site,
                 !next.size ? SITE_LOCK_LOST
                 : is_known ? SITE_LOCK_OLD
                            : SITE_LOCK_UNKNOWN);
        text_wipe(&kept);
    }
    if (code == OK && has_edited)
        code = config_change(home, copy_passphrases, &rekeying);
    message_free(rekeying.config);
    return code;
}
