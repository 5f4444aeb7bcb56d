/* Numbered roots that hold one message each, and of which the newest matters most. A number is
 * written once, so adding the next is a compare-and-swap. Numbers start at 1. */
#pragma once

#include "client/transfer.h"
#include "proto/message.h"
#include "proto/sites.pb-c.h"

enum {
    SITES_FORMAT = 2,
    MAX_SITES = 16,   /* that one store names */
    MAX_ORIGINS = 256 /* whose logs it keeps */
};

struct site_id {
    uint8_t bytes[SHERD_STORE_ID_BYTES];
};

struct site_id site_id_of(const sherd_store *store);
bool site_id_equal(const struct site_id *a, const struct site_id *b);

/* Zeros unless the field is an id. */
struct site_id site_id_from(ProtobufCBinaryData field);

/* One site's log in some store, or with `origin` NULL that store's settings. */
struct shelf {
    sherd_store *store;
    const struct site_id *origin;
};

/* 0 if it is empty. */
status shelf_newest(struct shelf shelf, uint64_t *number);

/* Leaves the root as the batch's item. */
status shelf_read(struct shelf shelf, uint64_t number, sherd_batch *batch);

/* Unpacks what shelf_read has brought. ERR_NEWER for a later format. */
status shelf_unpack(const sherd_batch *batch, const ProtobufCMessageDescriptor *type, void *out);

/* ERR_EXISTS if the number is taken by other bytes. */
status shelf_write(struct shelf shelf, uint64_t number, struct slice bytes);

struct log_head {
    struct site_id origin;
    uint64_t number;
};

struct log_heads ARRAY_OF(struct log_head);

/* Adds the newest number of each log that the store has. */
status shelf_list_logs(sherd_store *store, struct log_heads *out);
