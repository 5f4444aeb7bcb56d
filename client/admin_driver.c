#include "client/admin_driver.h"

#include "client/private.h"

status admin_order_driver(sherd_store *store, Pb__DriverOrder *order, Pb__DriverReports **reports)
{
    struct proxy_call call;
    struct buffer detail = {0};
    env_random(&store->env, &order->id, sizeof order->id);
    call_begin(&call, PB__PROXY_CALL__PROXY_DRIVER);
    status code = message_pack(&order->base, &detail);
    call.request.detail = field_borrow(buffer_slice(&detail));
    if (code == OK)
        code = call_make(&call, store->link);
    if (code == OK)
        code = message_unpack(&pb__driver_reports__descriptor, slice_of_field(call.reply->detail),
                              reports);
    buffer_free(&detail);
    return call_end(&call, code);
}
