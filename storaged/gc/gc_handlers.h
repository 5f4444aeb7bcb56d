/* These are the handlers behind gc_calls.h. Each serves the call of its name in proto/gc.proto. */
#pragma once

#include "cluster/rpc/storage_api.h"
#include "storaged/chain/lookup_roots.h"

enum {
    /* A list of rows ends its page once the call takes this much memory. That is some 25,000 rows,
     * which take far fewer bytes on the wire. */
    PAGE_BYTES = 4 << 20,
    /* A table of marks or deaths ends its page after this many bytes. */
    TABLE_PAGE_BYTES = 1 << 20
};

/* One call, with the map and the view by which it is answered. */
struct gc_context {
    struct chain *chain;
    const struct server_context *server;
    uint64_t attempt_id; /* 0 unless the call is from a collector that may write */
    const struct map *map;
    const Pb__Supernode *supernode;
    struct lookup lookup;
    const void *request;
    void *reply;
    struct arena *arena; /* for the reply */
};

/* ---- gc_calls.c ---- */

/* Copies a table into a field of the reply if `code` is OK, and frees the table. */
status gc_reply_with_table(struct gc_context *gc, status code, struct buffer *table,
                           ProtobufCBinaryData *field);

/* ---- marks.c ---- */

status gc_add_mark(struct gc_context *gc);
status gc_read_lock(struct gc_context *gc);
status gc_list_marks(struct gc_context *gc);

/* ---- accept_loss.c ---- */

status gc_accept_loss(struct gc_context *gc);

/* ---- count_scan.c ---- */

status gc_draw_boundary(struct gc_context *gc);
status gc_scan_rows(struct gc_context *gc);

/* ---- count_lookup.c ---- */

status gc_list_numbered_roots(struct gc_context *gc);
status gc_find_root_copies(struct gc_context *gc);
status gc_find_counts(struct gc_context *gc);

/* ---- record_deaths.c ---- */

status gc_record_deaths(struct gc_context *gc);
status gc_drop_notes(struct gc_context *gc);
