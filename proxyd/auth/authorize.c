#include "proxyd/auth/authorize.h"

#include "base/text/text.h"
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
