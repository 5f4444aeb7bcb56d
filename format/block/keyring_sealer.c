#include "format/block/keyring_sealer.h"

void keyring_sealer_end(struct keyring_sealer *ring)
{
    for (size_t i = 0; i < COUNT_OF(ring->cached); i++)
        sealer_free(ring->cached[i].sealer);
    *ring = (struct keyring_sealer){0};
}

uint32_t sealed_key_number(struct slice sealed)
{
    uint32_t key = sealed.size >= NONCE_BYTES ? load_u32(sealed.data) : 0;
    return key < KEYRING_MAX_KEYS ? key : 0;
}

static status sealer_of(struct keyring_sealer *ring, uint32_t key, struct sealer **out)
{
    size_t slot = key % COUNT_OF(ring->cached);
    if (!ring->cached[slot].sealer || ring->cached[slot].key != key) {
        sealer_free(ring->cached[slot].sealer);
        ring->cached[slot].sealer = NULL;
        ring->cached[slot].key = key;
        TRY(sealer_new(ring->keyring->seals[key], &ring->cached[slot].sealer));
    }
    *out = ring->cached[slot].sealer;
    return OK;
}

status keyring_sealer_seal(struct keyring_sealer *ring, const struct address *address,
                           const struct packed *packed, uint8_t *out)
{
    struct sealer *sealer;
    uint8_t nonce[NONCE_BYTES];
    TRY(sealer_of(ring, ring->newest, &sealer));
    env_random(ring->env, nonce, sizeof nonce);
    if (ring->newest)
        store_u32(nonce, ring->newest);
    return sealer_seal(sealer, address, nonce, packed, out);
}

static status open_with(struct keyring_sealer *ring, uint32_t key, const struct address *address,
                        uint8_t *sealed, size_t size, struct packed *out)
{
    struct sealer *sealer;
    TRY(sealer_of(ring, key, &sealer));
    return sealer_open(sealer, address, sealed, size, out);
}

static status find_key_and_open(struct keyring_sealer *ring, const struct address *address,
                                uint8_t *sealed, size_t size, struct packed *out, uint32_t *key)
{
    *key = sealed_key_number((struct slice){sealed, size});
    if (*key && *key <= ring->newest) {
        status code = open_with(ring, *key, address, sealed, size, out);
        if (code != ERR_CORRUPT)
            return code;
    }
    *key = 0;
    return open_with(ring, 0, address, sealed, size, out);
}

status keyring_sealer_open(struct keyring_sealer *ring, const struct address *address,
                           uint8_t *sealed, size_t size, struct packed *out)
{
    uint32_t key;
    return find_key_and_open(ring, address, sealed, size, out, &key);
}

status keyring_sealer_reseal(struct keyring_sealer *ring, const struct address *address,
                             uint8_t *sealed, size_t size, bool *was_old)
{
    uint32_t key;
    struct packed packed;
    TRY(find_key_and_open(ring, address, sealed, size, &packed, &key));
    *was_old = key != ring->newest;
    return *was_old ? keyring_sealer_seal(ring, address, &packed, sealed) : OK;
}
