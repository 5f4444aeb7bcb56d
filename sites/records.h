/* The records that a store keeps about sites: its own settings, and each site's log. Each is a
 * series of numbered roots that hold one message. */
#pragma once

#include "client/numbered_root.h"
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

/* One site's log as some store holds it, or with `origin` NULL that store's settings. */
struct numbered_series site_records(sherd_store *store, const struct site_id *origin);

/* Unpacks what numbered_read has brought. ERR_NEWER for a later format. */
status site_record_unpack(const sherd_batch *batch, const ProtobufCMessageDescriptor *type,
                          void *out);

/* The same for a root's data. */
status site_record_decode(struct slice data, const ProtobufCMessageDescriptor *type, void *out);

struct log_end {
    struct site_id origin;
    uint64_t number; /* of the newest segment */
};

struct log_ends ARRAY_OF(struct log_end);

/* Adds an entry for each log that the store has. */
status site_records_list_logs(sherd_store *store, struct log_ends *out);
