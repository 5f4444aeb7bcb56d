#include "cluster/membership/key_handover.h"

#include "format/block/hmac.h"
#include "format/block/seal.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <string.h>

enum {
    SEALED_BYTES = SECRET_BYTES + SEAL_OVERHEAD_BYTES
};

/* The key is sealed like a block, and this stands for its address. */
static const struct address handover_address = {{HASH_SHA256}};

/* X25519. ERR_INVALID if `other` is no usable key. */
static status agree(const struct identity *own, const struct public_key *other,
                    uint8_t shared[KEY_BYTES])
{
    size_t size = KEY_BYTES;
    EVP_PKEY *pair = EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, own->secret, KEY_BYTES);
    EVP_PKEY *peer = EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, NULL, other->bytes, KEY_BYTES);
    EVP_PKEY_CTX *context = pair && peer ? EVP_PKEY_CTX_new(pair, NULL) : NULL;
    status code = context && EVP_PKEY_derive_init(context) > 0 ? OK : crypto_error("set up X25519");
    if (code == OK && (EVP_PKEY_derive_set_peer(context, peer) <= 0 ||
                       EVP_PKEY_derive(context, shared, &size) <= 0)) {
        ERR_clear_error();
        code = error_new(ERR_INVALID, "a public key is not usable");
    }
    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(peer);
    EVP_PKEY_free(pair);
    return code;
}

static status sealer_between(const struct identity *own, const struct public_key *other,
                             const struct public_key *recipient, const struct public_key *sender,
                             struct sealer **out)
{
    uint8_t shared[KEY_BYTES], secret[DIGEST_MAX_BYTES];
    const struct slice parts[] = {public_key_slice(sender), public_key_slice(recipient)};
    struct hmac *hmac = NULL;
    status code = agree(own, other, shared);
    if (code == OK)
        code = hmac_new("SHA256", (struct slice){shared, sizeof shared}, &hmac);
    if (code == OK)
        code = hmac_digest(hmac, parts, COUNT_OF(parts), secret);
    if (code == OK)
        code = sealer_new(secret, out);
    hmac_free(hmac);
    explicit_bzero(shared, sizeof shared);
    explicit_bzero(secret, sizeof secret);
    return code;
}

static status add(const struct env *env, struct map *map, const struct identity *sender,
                  const struct public_key *recipient, const uint8_t wrapping_key[SECRET_BYTES])
{
    struct sealer *sealer;
    uint8_t nonce[NONCE_BYTES], sealed[SEALED_BYTES];
    status code = sealer_between(sender, recipient, recipient, &sender->key, &sealer);
    if (code != OK)
        return code == ERR_INVALID ? OK : code;
    env_random(env, nonce, sizeof nonce);
    code = sealer_seal(sealer, &handover_address, nonce,
                       &(struct packed){ENCODING_PLAIN, {wrapping_key, SECRET_BYTES}}, sealed);
    sealer_free(sealer);
    TRY(code);
    Pb__Handover *handover = field_add(&map_settings(map)->handovers,
                                       &map_settings(map)->n_handovers, &pb__handover__descriptor);
    if (!handover)
        return error_memory();
    TRY(field_set(&handover->recipient, public_key_slice(recipient)));
    TRY(field_set(&handover->sender, public_key_slice(&sender->key)));
    return field_set(&handover->sealed, (struct slice){sealed, sizeof sealed});
}

status handovers_set(const struct env *env, struct map *draft, const struct public_keys *recipients,
                     const uint8_t wrapping_key[SECRET_BYTES])
{
    Pb__MapSettings *settings = map_settings(draft);
    while (settings->n_handovers)
        message_free(settings->handovers[--settings->n_handovers]);
    struct identity sender;
    status code = identity_generate(env, &sender);
    for (size_t i = 0; code == OK && i < recipients->count; i++)
        code = add(env, draft, &sender, &recipients->items[i], wrapping_key);
    identity_wipe(&sender);
    return code;
}

static status open_one(const Pb__Handover *handover, const struct identity *recipient,
                       uint8_t wrapping_key[SECRET_BYTES])
{
    if (handover->sender.len != KEY_BYTES || handover->sealed.len != SEALED_BYTES)
        return error_new(ERR_CORRUPT, "the map's handover of the keys is malformed");
    struct public_key sender;
    uint8_t sealed[SEALED_BYTES];
    memcpy(sender.bytes, handover->sender.data, KEY_BYTES);
    memcpy(sealed, handover->sealed.data, sizeof sealed);
    struct sealer *sealer;
    struct packed plain;
    TRY(sealer_between(recipient, &sender, &recipient->key, &sender, &sealer));
    status code = sealer_open(sealer, &handover_address, sealed, sizeof sealed, &plain);
    if (code == OK)
        memcpy(wrapping_key, plain.payload.data, SECRET_BYTES);
    sealer_free(sealer);
    explicit_bzero(sealed, sizeof sealed);
    return code;
}

status handover_open(const struct map *map, const struct identity *recipient,
                     uint8_t wrapping_key[SECRET_BYTES])
{
    for (size_t i = 0; i < map_settings(map)->n_handovers; i++)
        if (public_key_is(&recipient->key,
                          slice_of_field(map_settings(map)->handovers[i]->recipient)))
            return open_one(map_settings(map)->handovers[i], recipient, wrapping_key);
    return error_new(ERR_MISSING, "the new keys were not handed to this process");
}
