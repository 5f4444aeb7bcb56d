#include "proxyd/auth/ticket.h"

#include <openssl/crypto.h>

status turnstile_begin(struct turnstile *turnstile, const uint8_t secret[SECRET_BYTES],
                       struct slice prefix)
{
    *turnstile = (struct turnstile){.prefix = prefix};
    return prefix.size ? hmac_new("SHA256", (struct slice){secret, SECRET_BYTES}, &turnstile->hmac)
                       : OK;
}

void turnstile_end(struct turnstile *turnstile)
{
    hmac_free(turnstile->hmac);
}

static status ticket_of(struct turnstile *turnstile, const struct address *address,
                        uint8_t ticket[DIGEST_MAX_BYTES])
{
    const struct slice parts[] = {{address->bytes, ADDRESS_BYTES}, turnstile->prefix};
    return hmac_digest(turnstile->hmac, parts, COUNT_OF(parts), ticket);
}

status turnstile_issue(struct turnstile *turnstile, struct slice addresses, struct buffer *out)
{
    struct buffer tickets = {0};
    status code = OK;
    for (struct cursor in = cursor_over(addresses);
         turnstile->hmac && code == OK && in.left && !in.failed;) {
        struct address address;
        uint8_t ticket[DIGEST_MAX_BYTES];
        address_take(&in, &address);
        code = ticket_of(turnstile, &address, ticket);
        buffer_put(&tickets, ticket, TICKET_BYTES);
    }
    buffer_put_sized(out, tickets.data, tickets.size);
    out->failed |= tickets.failed;
    buffer_free(&tickets);
    return code;
}

status turnstile_check(struct turnstile *turnstile, struct slice addresses, struct slice tickets,
                       struct addresses *lacking)
{
    struct cursor shown = cursor_over(tickets);
    for (struct cursor in = cursor_over(addresses); turnstile->hmac && in.left && !in.failed;) {
        struct address address;
        uint8_t ticket[DIGEST_MAX_BYTES];
        address_take(&in, &address);
        TRY(ticket_of(turnstile, &address, ticket));
        const uint8_t *given = cursor_take(&shown, TICKET_BYTES);
        if (!given || CRYPTO_memcmp(given, ticket, TICKET_BYTES) != 0)
            TRY(ARRAY_PUSH(lacking, address));
    }
    return OK;
}
