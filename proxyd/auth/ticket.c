#include "proxyd/auth/ticket.h"

#include <openssl/crypto.h>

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

status ticket_issue(struct ticket_checker *checker, struct slice addresses, struct buffer *out)
{
    struct buffer tickets = {0};
    status code = OK;
    for (struct cursor in = cursor_over(addresses);
         checker->hmac && code == OK && in.left && !in.failed;) {
        struct address address;
        uint8_t ticket[DIGEST_MAX_BYTES];
        address_take(&in, &address);
        code = ticket_of(checker, &address, ticket);
        buffer_put(&tickets, ticket, TICKET_BYTES);
    }
    buffer_put_sized(out, tickets.data, tickets.size);
    out->failed |= tickets.failed;
    buffer_free(&tickets);
    return code;
}

status ticket_check(struct ticket_checker *checker, struct slice addresses, struct slice tickets,
                    struct addresses *lacking)
{
    struct cursor shown = cursor_over(tickets);
    for (struct cursor in = cursor_over(addresses); checker->hmac && in.left && !in.failed;) {
        struct address address;
        uint8_t ticket[DIGEST_MAX_BYTES];
        address_take(&in, &address);
        TRY(ticket_of(checker, &address, ticket));
        const uint8_t *given = cursor_take(&shown, TICKET_BYTES);
        if (!given || CRYPTO_memcmp(given, ticket, TICKET_BYTES) != 0)
            TRY(ARRAY_PUSH(lacking, address));
    }
    return OK;
}
