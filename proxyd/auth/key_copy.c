#include "proxyd/auth/key_copy.h"

#include "format/block/hmac.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

/* The revoked keys are stored as their first bytes, end to end. The active ones are a signature,
 * and then each Grant, sized. */
enum {
    REVOKED_KEY_BYTES = 8,
    MAX_ACTIVE_BYTES = 64 << 10
};

status key_copy_derive_secret(struct sealing_keys *keys, struct key_copy_secret *out)
{
    struct keyring_sealer sealer = {0};
    status code = sealing_keys_begin(keys, &sealer);
    if (code == OK)
        code = secret_derive((struct slice){sealer.keyring->seals[sealer.newest], SECRET_BYTES},
                             "sherd client keys 1", out->bytes);
    keyring_sealer_end(&sealer);
    return code;
}

bool key_copy_says_revoked(const struct map *map, const struct public_key *key)
{
    struct slice revoked = slice_of_field(map_settings(map)->revoked_keys);
    for (size_t at = 0; at + REVOKED_KEY_BYTES <= revoked.size; at += REVOKED_KEY_BYTES)
        if (memcmp(revoked.data + at, key->bytes, REVOKED_KEY_BYTES) == 0)
            return true;
    return false;
}

static status sign(const struct key_copy_secret *secret, struct slice bytes,
                   uint8_t signature[DIGEST_MAX_BYTES])
{
    struct hmac *hmac;
    TRY(hmac_new("SHA256", (struct slice){secret->bytes, SECRET_BYTES}, &hmac));
    status code = hmac_digest(hmac, &bytes, 1, signature);
    hmac_free(hmac);
    return code;
}

status key_copy_read(const struct map *map, const struct key_copy_secret *secret,
                     struct grants *out)
{
    struct cursor in = cursor_over(slice_of_field(map_settings(map)->active_keys));
    const uint8_t *shown = cursor_take(&in, DIGEST_MAX_BYTES);
    uint8_t signature[DIGEST_MAX_BYTES];
    if (in.failed)
        return OK;
    TRY(sign(secret, (struct slice){in.data, in.left}, signature));
    if (CRYPTO_memcmp(shown, signature, sizeof signature) != 0)
        return OK;
    for (struct grant grant; in.left && !in.failed;)
        if (grant_decode(cursor_sized(&in), &grant) == OK)
            TRY(ARRAY_PUSH(out, grant));
    return OK;
}

static int most_needed_first(const void *left, const void *right)
{
    const struct grant *a = *(const struct grant *const *)left,
                       *b = *(const struct grant *const *)right;
    if ((a->role == ROLE_ADMIN) != (b->role == ROLE_ADMIN))
        return a->role == ROLE_ADMIN ? -1 : 1;
    return a->added_ns != b->added_ns ? ORDER(b->added_ns, a->added_ns)
                                      : memcmp(a->key.bytes, b->key.bytes, KEY_BYTES);
}

static status put_grant(struct buffer *out, const struct grant *grant)
{
    SCOPED_BUFFER bytes = {0};
    TRY(grant_encode(grant, &bytes));
    buffer_put_sized(out, bytes.data, bytes.size);
    return buffer_status(out);
}

static status encode(const struct map *map, const struct key_copy_secret *secret,
                     const struct grants *grants, struct buffer *revoked, struct buffer *active)
{
    struct ARRAY_OF(const struct grant *) chosen = {0};
    status code = buffer_set(revoked, slice_of_field(map_settings(map)->revoked_keys));
    for (size_t i = 0; code == OK && i < grants->count; i++) {
        const struct grant *grant = &grants->items[i];
        if (key_copy_says_revoked(map, &grant->key))
            continue;
        if (grant->revoked)
            buffer_put(revoked, grant->key.bytes, REVOKED_KEY_BYTES);
        else
            code = ARRAY_PUSH(&chosen, grant);
    }
    array_sort(chosen.items, chosen.count, sizeof(const struct grant *), most_needed_first);
    if (code == OK && !buffer_extend(active, DIGEST_MAX_BYTES))
        code = error_memory();
    for (size_t i = 0; code == OK && i < chosen.count && active->size < MAX_ACTIVE_BYTES; i++)
        code = put_grant(active, chosen.items[i]);
    free(chosen.items);
    TRY(code);
    TRY(buffer_status(revoked));
    return sign(secret,
                (struct slice){active->data + DIGEST_MAX_BYTES, active->size - DIGEST_MAX_BYTES},
                active->data);
}

static bool is_in_map(const struct map *map, const struct buffer *revoked,
                      const struct buffer *active)
{
    const Pb__MapSettings *settings = map_settings(map);
    return revoked->size == settings->revoked_keys.len &&
           slice_compare(buffer_slice(active), slice_of_field(settings->active_keys)) == 0;
}

status key_copy_write(struct map *draft, const struct key_copy_secret *secret,
                      const struct grants *grants, bool *has_changed)
{
    SCOPED_BUFFER revoked = {0}, active = {0};
    TRY(encode(draft, secret, grants, &revoked, &active));
    *has_changed = !is_in_map(draft, &revoked, &active);
    TRY(field_set(&map_settings(draft)->revoked_keys, buffer_slice(&revoked)));
    return field_set(&map_settings(draft)->active_keys, buffer_slice(&active));
}

status key_copy_matches(const struct map *map, const struct key_copy_secret *secret,
                        const struct grants *grants, bool *matches)
{
    SCOPED_BUFFER revoked = {0}, active = {0};
    TRY(encode(map, secret, grants, &revoked, &active));
    *matches = is_in_map(map, &revoked, &active);
    return OK;
}
