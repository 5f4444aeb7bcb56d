/* Encrypts and decrypts the frames of a data link. */
#include "cluster/net/data_link.h"

#include "format/block/hmac.h"

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

enum {
    GCM_NONCE_BYTES = 12,
    GCM_TAG_BYTES = 16,
    ALL_TAGS_BYTES = FRAME_COUNT * GCM_TAG_BYTES
};

struct data_cipher {
    EVP_CIPHER_CTX *context;
};

status data_cipher_new(struct data_cipher **out)
{
    struct data_cipher *cipher = malloc(sizeof *cipher);
    if (!cipher)
        return error_memory();
    cipher->context = EVP_CIPHER_CTX_new();
    if (!cipher->context ||
        !EVP_CipherInit_ex2(cipher->context, EVP_aes_128_gcm(), NULL, NULL, 1, NULL)) {
        data_cipher_free(cipher);
        return error_not_ok(crypto_error("set up AES-128-GCM"));
    }
    *out = cipher;
    return OK;
}

void data_cipher_free(struct data_cipher *cipher)
{
    if (cipher)
        EVP_CIPHER_CTX_free(cipher->context);
    free(cipher);
}

static bool transform_frame(struct data_cipher *cipher, struct data_direction *direction,
                            bool encrypts, const struct slice *parts, size_t count, uint8_t *out,
                            uint8_t *tag)
{
    EVP_CIPHER_CTX *context = cipher->context;
    uint8_t nonce[GCM_NONCE_BYTES] = {0}, nothing[EVP_MAX_BLOCK_LENGTH];
    int written;
    store_u64(nonce, direction->frames++);
    bool good = EVP_CipherInit_ex2(context, NULL, direction->key, nonce, encrypts, NULL);
    for (size_t i = 0; good && i < count; i++) {
        if (parts[i].size == 0)
            continue;
        good = EVP_CipherUpdate(context, out, &written, parts[i].data, (int)parts[i].size);
        out += parts[i].size;
    }
    return good &&
           (encrypts || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, GCM_TAG_BYTES, tag)) &&
           EVP_CipherFinal_ex(context, nothing, &written) &&
           (!encrypts || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, GCM_TAG_BYTES, tag));
}

static uint8_t *tag_of(struct frames *frames, size_t index)
{
    zmq_msg_t *envelope = &frames->at[FRAME_ENVELOPE];
    return (uint8_t *)zmq_msg_data(envelope) + zmq_msg_size(envelope) - ALL_TAGS_BYTES +
           index * GCM_TAG_BYTES;
}

static struct slice contents_of(struct frames *frames, size_t index)
{
    struct slice contents = frame_slice(&frames->at[index]);
    contents.size -= index == FRAME_ENVELOPE ? ALL_TAGS_BYTES : 0;
    return contents;
}

static bool transform_head(struct data_cipher *cipher, struct data_direction *direction,
                           bool encrypts, struct frames *frames)
{
    for (size_t i = 0; i < FRAME_PAYLOAD; i++) {
        struct slice contents = contents_of(frames, i);
        if (!transform_frame(cipher, direction, encrypts, &contents, 1,
                             zmq_msg_data(&frames->at[i]), tag_of(frames, i)))
            return false;
    }
    return true;
}

static status make_room_for_tags(zmq_msg_t *envelope)
{
    static const uint8_t room[ALL_TAGS_BYTES];
    zmq_msg_t longer;
    zmq_msg_init(&longer);
    TRY(frame_fill(&longer, (struct slice[]){frame_slice(envelope), {room, sizeof room}}, 2));
    zmq_msg_move(envelope, &longer);
    return OK;
}

status data_seal(struct data_cipher *cipher, struct data_direction *direction,
                 struct frames *frames, const struct slice *parts, size_t part_count)
{
    zmq_msg_t *payload = &frames->at[FRAME_PAYLOAD];
    struct slice in_place = frame_slice(payload);
    TRY(make_room_for_tags(&frames->at[FRAME_ENVELOPE]));
    if (parts && !frame_resize(payload, slices_size(parts, part_count)))
        return error_memory();
    return transform_head(cipher, direction, true, frames) &&
                   transform_frame(cipher, direction, true, parts ? parts : &in_place,
                                   parts ? part_count : 1, zmq_msg_data(payload),
                                   tag_of(frames, FRAME_PAYLOAD))
               ? OK
               : crypto_error("encrypt a message");
}

bool data_open_head(struct data_cipher *cipher, struct data_direction *direction,
                    struct frames *frames, struct slice *envelope)
{
    if (zmq_msg_size(&frames->at[FRAME_ENVELOPE]) < ALL_TAGS_BYTES)
        return false;
    *envelope = contents_of(frames, FRAME_ENVELOPE);
    return transform_head(cipher, direction, false, frames);
}

bool data_open_payload(struct data_cipher *cipher, struct data_direction *direction,
                       struct frames *frames, uint8_t *out)
{
    struct slice contents = contents_of(frames, FRAME_PAYLOAD);
    return transform_frame(cipher, direction, false, &contents, 1, out,
                           tag_of(frames, FRAME_PAYLOAD));
}
