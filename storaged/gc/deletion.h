/* A writer's part in deletion: each call answers the consultation of its name. */
#pragma once

#include "storaged/chain/chain.h"

enum {
    PAGE_BYTES = 2 << 20 /* an answer may stop after this */
};

/* One consultation, with the map that it is answered by. */
struct gc_context {
    struct chain *chain;
    const struct server_context *server;
    const struct gc_request *question;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct lookup lookup;
    struct buffer *out;
};

/* ---- requests.c ---- */

status chain_gc_request(struct chain *chain, const struct gc_request *question, struct buffer *out);

/* Adds the position that the chain has come to, after what the sitting has recorded. */
status gc_context_tell_end(struct gc_context *gc);

/* ---- marks.c ---- */

status serve_gc_mark(struct gc_context *gc);
status serve_gc_locks(struct gc_context *gc);
status serve_gc_log(struct gc_context *gc);

/* ---- accept_loss.c ---- */

status serve_gc_accept_loss(struct gc_context *gc);

/* ---- count_scan.c ---- */

status serve_gc_boundary(struct gc_context *gc);
status serve_gc_scan(struct gc_context *gc);

/* ---- count_lookup.c ---- */

status serve_gc_checkpoints(struct gc_context *gc);
status serve_gc_root(struct gc_context *gc);
status serve_gc_counts(struct gc_context *gc);

/* ---- record_deaths.c ---- */

status serve_gc_record_deaths(struct gc_context *gc);
status serve_gc_drop_notes(struct gc_context *gc);
