#include "sites/passphrases.h"

#include "base/text/text.h"
#include "format/block/key_wrap.h"

enum {
    VERSION = 1,
    PADDING_BYTES = 256 /* hides the lengths */
};

/* ERR_REFUSED if there is nothing, or it is under another passphrase. */
static status open_field(ProtobufCBinaryData field, struct slice passphrase, struct buffer *out)
{
    struct wrap_header header;
    struct buffer padded = {0};
    if (field.len == 0)
        return error_new(ERR_REFUSED, "no passphrase is kept");
    if (wrap_inspect(slice_of_field(field), VERSION, &header) != OK || header.secret_bytes == 0)
        return error_new(ERR_REFUSED, "the passphrase that is kept cannot be read");
    status code = buffer_extend(&padded, header.secret_bytes)
                      ? wrap_open(slice_of_field(field), passphrase, padded.data)
                      : error_memory();
    if (code == OK) {
        struct cursor in = cursor_over(buffer_slice(&padded));
        struct slice list = cursor_sized(&in);
        buffer_put(out, list.data, list.size);
        code = buffer_status(out);
    }
    text_wipe(&padded);
    return code;
}

status site_passphrases_open(const Pb__Site *site, struct slice home_passphrase, struct buffer *out)
{
    status code = open_field(site->next_wrapped_passphrases, home_passphrase, out);
    if (code == ERR_REFUSED)
        code = open_field(site->wrapped_passphrases, home_passphrase, out);
    return code == ERR_REFUSED ? OK : code;
}

static status wrap(const struct env *env, struct slice passphrases, struct slice under,
                   struct buffer *out)
{
    struct buffer padded = {0};
    /* All the room at once, so that no copy is left behind. */
    (void)buffer_reserve(&padded, passphrases.size + 2 * (size_t)PADDING_BYTES);
    buffer_put_sized(&padded, passphrases.data, passphrases.size);
    while (!padded.failed && padded.size % PADDING_BYTES)
        buffer_put_u8(&padded, 0);
    status code = buffer_status(&padded);
    if (code == OK)
        code = wrap_secret(env, VERSION, buffer_slice(&padded), under, out, NULL);
    text_wipe(&padded);
    return code;
}

status site_passphrases_keep(const struct env *env, Pb__Site *site, struct slice passphrases,
                             struct slice present, struct slice next)
{
    struct buffer opened = {0}, wrapped = {0};
    status code = open_field(site->next_wrapped_passphrases, present, &opened);
    text_wipe(&opened);
    if (code == OK)
        TRY(field_set(&site->wrapped_passphrases, slice_of_field(site->next_wrapped_passphrases)));
    else if (code != ERR_REFUSED)
        return code;
    code = passphrases.size && next.size ? wrap(env, passphrases, next, &wrapped) : OK;
    if (code == OK)
        code = field_set(&site->next_wrapped_passphrases, buffer_slice(&wrapped));
    buffer_free(&wrapped);
    return code;
}
