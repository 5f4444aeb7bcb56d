#include "proto/grant.h"

#include "base/text/text.h"

#include <string.h>

enum {
    GRANT_FORMAT = 1
};

const char *role_name(enum role role)
{
    return role == ROLE_ADMIN  ? "admin"
           : role == ROLE_SITE ? "site"
           : role == ROLE_READ ? "read"
                               : "write";
}

unsigned grant_least_redundancy(const struct grant *grant, unsigned default_class)
{
    if (grant->role == ROLE_ADMIN)
        return 1;
    return grant->least_redundancy ? MIN(grant->least_redundancy, default_class) : default_class;
}

int64_t grant_longest_lock(const struct grant *grant)
{
    if (grant->role != ROLE_WRITE)
        return grant->role == ROLE_READ ? 0 : LOCK_MAX_SECONDS;
    return grant->longest_lock_seconds ? grant->longest_lock_seconds : WRITE_KEY_LOCK_SECONDS;
}

status grant_check(const struct grant *grant)
{
    if (grant->role < ROLE_WRITE || grant->role > ROLE_SITE)
        return error_new(ERR_INVALID, "a key's role is write, read, site or admin");
    if (grant->role == ROLE_SITE && grant->prefix[0])
        return error_new(ERR_INVALID,
                         "a site key cannot have a prefix: its log names every series");
    if (!grant->name[0])
        return error_new(ERR_INVALID, "a key needs a name");
    if (grant->role == ROLE_ADMIN && grant->prefix[0])
        return error_new(ERR_INVALID,
                         "an admin key cannot have a prefix: it could add keys without");
    if (grant->role != ROLE_WRITE && (grant->least_redundancy || grant->longest_lock_seconds))
        return error_new(ERR_INVALID, "only a write key takes limits on redundancy and locks");
    if (grant->longest_lock_seconds < 0 || grant->longest_lock_seconds > LOCK_MAX_SECONDS)
        return error_new(ERR_INVALID, "a lock ends within 100 years");
    return OK;
}

void grant_to_message(const struct grant *grant, struct arena *arena, Pb__Grant *out)
{
    out->format = GRANT_FORMAT;
    out->key = arena_bytes(arena, public_key_slice(&grant->key));
    out->role = grant->role;
    out->name = arena_bytes(arena, text_slice(grant->name));
    out->prefix = arena_bytes(arena, text_slice(grant->prefix));
    out->added_ns = grant->added_ns;
    out->revoked = grant->revoked;
    out->least_redundancy = grant->least_redundancy;
    out->longest_lock_seconds = grant->longest_lock_seconds;
}

status grant_from_message(const Pb__Grant *message, struct grant *out)
{
    if (message->format > GRANT_FORMAT)
        return error_new(ERR_NEWER, "the key has format %u, which needs a newer Sherd",
                         message->format);
    *out = (struct grant){.role = message->role,
                          .added_ns = message->added_ns,
                          .revoked = message->revoked,
                          .least_redundancy = message->least_redundancy,
                          .longest_lock_seconds = message->longest_lock_seconds};
    if (message->key.len != KEY_BYTES ||
        !field_copy_text(out->name, sizeof out->name, message->name) ||
        !field_copy_text(out->prefix, sizeof out->prefix, message->prefix))
        return error_new(ERR_INVALID, "a key's name and prefix may have at most %d bytes",
                         GRANT_MAX_TEXT_BYTES);
    memcpy(out->key.bytes, message->key.data, KEY_BYTES);
    return grant_check(out);
}

status grant_encode(const struct grant *grant, struct buffer *out)
{
    struct arena arena = {0};
    Pb__Grant message = PB__GRANT__INIT;
    grant_to_message(grant, &arena, &message);
    status code = arena.failed ? error_memory() : message_pack(&message.base, out);
    arena_free(&arena);
    return code;
}

status grant_decode(struct slice bytes, struct grant *out)
{
    Pb__Grant *message;
    if (message_unpack(&pb__grant__descriptor, bytes, &message) != OK)
        return ERR_INVALID;
    status code = grant_from_message(message, out);
    message_free(message);
    return code;
}
