/* Decides whether a client's key may make a call, and use a search key. Which roles may make which
 * call is listed beside the call's handler, in proxyd/api/. Blocks are guarded by ticket.h. */
#pragma once

#include "proto/grant.h"

/* ERR_REFUSED unless the key is an admin's, or its role is among the bits of `roles`. `action`
 * completes "this key cannot ...". */
status authorize_call(const struct grant *grant, unsigned roles, const char *action);

/* ERR_REFUSED unless the key may use this search key. */
status authorize_root_key(const struct grant *grant, struct slice key);

/* Fails unless the key may lock a root until this time. */
status authorize_lock(const struct grant *grant, int64_t until_seconds, int64_t now_seconds);
