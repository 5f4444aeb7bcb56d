/* Loading, unloading and listing the drivers of a running server. Not part of the public API. */
#pragma once

#include "client/include/sherd.h"
#include "proto/driver.pb-c.h"
#include "proto/message.h"

/* Gives the order its id, and sends it. The caller releases the reports with message_free. */
status admin_order_driver(sherd_store *store, Pb__DriverOrder *order, Pb__DriverReports **reports);
