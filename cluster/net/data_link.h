/* A data link is a second connection between two processes, for large messages.
 *
 * CURVE costs several times what the rest of a transfer does. So a caller that moves bulk data asks
 * the server, over CURVE, for a port, a token and two fresh keys. It connects to that port, shows
 * the token, and from then on both ends encrypt every frame with AES-GCM. A frame's nonce is its
 * number on the connection, so none can be replayed, left out or reordered. */
#pragma once

#include "cluster/net/zeromq.h"

enum {
    DATA_KEY_BYTES = 16,
    DATA_TOKEN_CHARACTERS = 32
};

/* A caller gives up a link that it has not used for this long, well before the server forgets it.
 */
#define DATA_LINK_IDLE_NS (600 * SECOND_NS)

struct data_direction {
    uint8_t key[DATA_KEY_BYTES];
    uint64_t frames; /* so far */
};

/* ---- data_cipher.c ---- */

/* Belongs to one thread, and serves any number of links. */
struct data_cipher;

status data_cipher_new(struct data_cipher **out);
void data_cipher_free(struct data_cipher *cipher);

/* Encrypts a message in place, and appends the three tags to its envelope. With `parts`, the
 * payload frame is replaced by them, encrypted. After a failure the link is of no more use. */
status data_seal(struct data_cipher *cipher, struct data_direction *direction,
                 struct frames *frames, const struct slice *parts, size_t part_count);

/* Decrypts the envelope and the body in place, and gives the envelope without the tags. False if
 * the message is not the next that the other end sealed. */
bool data_open_head(struct data_cipher *cipher, struct data_direction *direction,
                    struct frames *frames, struct slice *envelope);

/* Must follow, for each message. `out` has room for the payload, or is the frame's own data. */
bool data_open_payload(struct data_cipher *cipher, struct data_direction *direction,
                       struct frames *frames, uint8_t *out);

/* ---- data_grants.c ---- */

/* The server's end of one link. */
struct data_grant {
    char token[DATA_TOKEN_CHARACTERS + 1];
    struct public_key caller;
    struct data_direction requests, replies;
};

/* The links that a server has granted. All calls but data_grants_claim are for one thread. */
struct data_grants;

status data_grants_new(const struct env *env, struct data_grants **out);
void data_grants_free(struct data_grants *grants);

/* NULL if there are too many. It may forget any grant that has long been unused. */
struct data_grant *data_grants_add(struct data_grants *grants, const struct public_key *caller);
struct data_grant *data_grants_find(struct data_grants *grants, const char *token);
void data_grants_remove(struct data_grants *grants, struct data_grant *grant);

/* Whether a new connection that shows this token may stay. A token is good for one. */
bool data_grants_claim(struct data_grants *grants, const char *token);
