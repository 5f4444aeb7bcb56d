#include "proxyd/auth/authorize.h"

#include "base/text/text.h"
#include "base/text/units.h"
#include "proxyd/auth/system_roots.h"

status authorize_call(const struct grant *grant, unsigned roles, const char *action)
{
    if (grant->role == ROLE_ADMIN || roles & bit(grant->role))
        return OK;
    return error_new(ERR_REFUSED, "'%s' is a %s key, and cannot %s", grant->name,
                     role_name(grant->role), action);
}

status authorize_root_key(const struct grant *grant, struct slice key)
{
    TRY(root_key_check(key));
    if (is_system_root_key(key))
        return error_new(ERR_REFUSED, "such search keys are the store's own");
    if (!slice_starts_with(key, text_slice(grant->prefix)))
        return error_new(ERR_REFUSED, "the key '%s' is only for names that start with '%s'",
                         grant->name, grant->prefix);
    return OK;
}

status authorize_lock(const struct grant *grant, int64_t until_seconds, int64_t now_seconds)
{
    /* A client that asks for just the limit counts from its own clock, which may be ahead. */
    const int64_t skew_seconds = HOUR_SECONDS;
    if (until_seconds <= 0 || until_seconds - now_seconds > LOCK_MAX_SECONDS)
        return error_new(ERR_INVALID, "a lock ends within 100 years");
    if (until_seconds - now_seconds > grant_longest_lock(grant) + skew_seconds)
        return error_new(ERR_REFUSED,
                         "the key '%s' may lock for at most %s; an admin can allow more with "
                         "'sherd key add --max-lock'",
                         grant->name, period_format((uint64_t)grant_longest_lock(grant)).text);
    return OK;
}
