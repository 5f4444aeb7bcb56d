#include "cluster/storage_rpc/key_proof.h"

#include "format/block/hmac.h"
#include "format/block/keyring_sealer.h"

status key_proofs_make(const struct keyring *keyring, struct key_proofs *out)
{
    *out = (struct key_proofs){0};
    for (uint32_t key = keyring->newest; key > 0 && out->size < sizeof out->bytes; key--) {
        TRY(secret_derive((struct slice){keyring->seals[key], SECRET_BYTES}, "sherd key proof 1",
                          out->bytes + out->size));
        out->size += SECRET_BYTES;
    }
    sha256((struct slice){out->bytes, SECRET_BYTES}, out->digest);
    return OK;
}

bool key_proofs_suffice(struct slice proofs, const struct map *map)
{
    struct slice wanted = slice_of_field(map_settings(map)->key_digest);
    struct cursor in = cursor_over(proofs);
    for (unsigned i = 0; wanted.size && i < MAX_KEY_PROOFS && in.left >= SECRET_BYTES; i++) {
        uint8_t digest[DIGEST_MAX_BYTES];
        sha256((struct slice){cursor_take(&in, SECRET_BYTES), SECRET_BYTES}, digest);
        if (slice_compare((struct slice){digest, sizeof digest}, wanted) == 0)
            return true;
    }
    return wanted.size == 0;
}

bool blocks_have_key(const struct sealed_block *blocks, size_t count, uint32_t key)
{
    for (size_t i = 0; key && i < count; i++)
        if (sealed_key_number(blocks[i].sealed) != key)
            return false;
    return true;
}
