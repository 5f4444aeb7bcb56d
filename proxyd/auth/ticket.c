#include "proxyd/auth/ticket.h"

#include <openssl/crypto.h>
#include <string.h>

status ticket_checker_begin(struct ticket_checker *checker, const uint8_t secret[SECRET_BYTES],
                            struct slice prefix)
{
    *checker = (struct ticket_checker){.prefix = prefix};
    return prefix.size ? hmac_new("SHA256", (struct slice){secret, SECRET_BYTES}, &checker->hmac)
                       : OK;
}

void ticket_checker_end(struct ticket_checker *checker)
{
    hmac_free(checker->hmac);
}

static status ticket_of(struct ticket_checker *checker, const struct address *address,
                        uint8_t ticket[DIGEST_MAX_BYTES])
{
    const struct slice parts[] = {{address->bytes, ADDRESS_BYTES}, checker->prefix};
    return hmac_digest(checker->hmac, parts, COUNT_OF(parts), ticket);
}

status tickets_issue(struct ticket_checker *checker, struct slice addresses, struct arena *arena,
                     ProtobufCBinaryData *out)
{
    if (!checker->hmac)
        return OK;
    *out = (ProtobufCBinaryData){
        0, arena_allocate(arena, addresses.size / ADDRESS_MIN_BYTES * TICKET_BYTES)};
    TRY(arena_status(arena));
    for (struct cursor in = cursor_over(addresses); in.left; out->len += TICKET_BYTES) {
        struct address address;
        uint8_t ticket[DIGEST_MAX_BYTES];
        address_take(&in, &address);
        if (in.failed)
            break;
        TRY(ticket_of(checker, &address, ticket));
        memcpy(out->data + out->len, ticket, TICKET_BYTES);
    }
    return OK;
}

status ticket_check(struct ticket_checker *checker, const struct address *address,
                    struct slice shown)
{
    uint8_t ticket[DIGEST_MAX_BYTES];
    if (!checker->hmac)
        return OK;
    TRY(ticket_of(checker, address, ticket));
    return shown.size >= TICKET_BYTES && CRYPTO_memcmp(shown.data, ticket, TICKET_BYTES) == 0
               ? OK
               : error_new(ERR_REFUSED, "a ticket is wrong");
}

status tickets_check(struct ticket_checker *checker, struct slice addresses, struct slice tickets,
                     struct addresses *lacking)
{
    struct cursor shown = cursor_over(tickets);
    for (struct cursor in = cursor_over(addresses); checker->hmac && in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        const uint8_t *given = cursor_take(&shown, TICKET_BYTES);
        status code =
            ticket_check(checker, &address, (struct slice){given, given ? TICKET_BYTES : 0});
        TRY(code == ERR_REFUSED ? ARRAY_PUSH(lacking, address) : code);
    }
    return OK;
}
