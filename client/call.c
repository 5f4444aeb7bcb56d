#include "client/call.h"

#include "base/text/text.h"

#include <stdlib.h>

void call_begin(struct proxy_call *call, Pb__ProxyCall kind)
{
    *call = (struct proxy_call){kind, .request = PB__PROXY_REQUEST__INIT};
}

status call_end(struct proxy_call *call, status code)
{
    buffer_free(&call->list);
    free(call->parts.items);
    message_free(call->reply);
    return code;
}

status call_once(struct proxy_call *call, struct link *link, const struct link_attempt *attempt)
{
    message_free(call->reply);
    call->reply = NULL;
    TRY(buffer_status(&call->list));
    call->request.list = field_borrow(buffer_slice(&call->list));
    if (!attempt->owned)
        call->request.recipient = field_borrow(link_recipient(link, &call->request.newest_key));
    struct buffer body = {0}, answer = {0}, unwanted = {0};
    struct error outcome = {0};
    error_keep(&outcome, message_pack(&call->request.base, &body));
    if (outcome.code == OK)
        error_keep(&outcome,
                   link_send(link, attempt,
                             &(struct request){call->kind, buffer_slice(&body), call->parts.items,
                                               call->parts.count},
                             (struct reply){&answer, call->payload ? call->payload : &unwanted}));
    if (message_unpack(&pb__proxy_reply__descriptor, buffer_slice(&answer), &call->reply) != OK)
        error_keep(&outcome, ERR_IO);
    if (call->request.detail.len)
        text_wipe(&body);
    buffer_free(&body);
    buffer_free(&answer);
    buffer_free(&unwanted);
    return error_raise(&outcome);
}

status call_make(struct proxy_call *call, struct link *link)
{
    for (struct link_attempt attempt = {0};;) {
        link_aim(link, &attempt);
        status code = call_once(call, link, &attempt);
        if (code != ERR_UNAVAILABLE)
            return code;
        TRY(link_recover(link, &attempt));
    }
}

status rows_status(const struct cursor *rows)
{
    return rows->failed ? error_new(ERR_IO, "the proxy's reply is malformed") : OK;
}
