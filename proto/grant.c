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
}

status grant_from_message(const Pb__Grant *message, struct grant *out)
{
    if (message->format > GRANT_FORMAT)
        return error_new(ERR_NEWER, "the key has format %u, which needs a newer Sherd",
                         message->format);
    *out = (struct grant){
        .role = message->role, .added_ns = message->added_ns, .revoked = message->revoked};
    if (message->key.len != KEY_BYTES ||
        !field_copy_text(out->name, sizeof out->name, message->name) ||
        !field_copy_text(out->prefix, sizeof out->prefix, message->prefix))
        return error_new(ERR_INVALID, "a key's name and prefix may have at most %d bytes",
                         GRANT_MAX_TEXT_BYTES);
    memcpy(out->key.bytes, message->key.data, KEY_BYTES);
    return grant_check(out);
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
