#include "proxyd/api/api_request.h"

#include "base/text/text.h"

#include <stdio.h>
#include <unistd.h>

status request_addresses(struct api_request *in, Pb__BlockRef *const *blocks, size_t count,
                         size_t limit, struct address **out)
{
    if (in->caller && count > limit)
        return error_new(ERR_INVALID, "this call takes at most %zu addresses", limit);
    struct address *addresses = *out = arena_allocate(in->arena, count * sizeof **out);
    TRY(arena_status(in->arena));
    for (size_t i = 0; i < count; i++) {
        TRY(address_from_field(blocks[i]->address, &addresses[i]));
        if (address_is_root(&addresses[i]))
            return error_new(ERR_INVALID, "a root goes by its key, and not by its address");
        status code = ticket_check(&in->checker, &addresses[i], slice_of_field(blocks[i]->ticket));
        if (code == ERR_REFUSED)
            error_set("the key '%s' reads only what its own roots lead to", in->grant.name);
        TRY(code);
    }
    return OK;
}

/* Only the owner of a local store can call it, so the caller is this process's user. */
struct slice request_author(const struct api_request *in, struct author *author)
{
    if (!in->proxy->is_cluster)
        (void)snprintf(author->text, sizeof author->text, "user %u", (unsigned)getuid());
    else
        (void)snprintf(author->text, sizeof author->text, "%s", in->grant.name);
    return text_slice(author->text);
}
