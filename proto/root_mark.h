/* A mark records that a root was deleted or locked, or that something happened which belongs in
 * the store's log. Chains store marks in the encoding given here. */
#pragma once

#include "base/buffer.h"

enum mark_kind {
    MARK_DELETION = 1,
    MARK_LOCK = 2,
    MARK_EVENT = 3, /* its key is a text */
    /* These two are only in requests. */
    MARK_LOCK_NEW = 4,     /* a lock, provided that the root is yet to be written */
    MARK_LOST_DELETION = 5 /* a deletion that no lock stops, since the root's data is lost */
};

/* A deletion root, a lock or an event. They are in clear text, and kept for good. */
struct mark {
    enum mark_kind kind;
    int64_t time_ns; /* on the storage server's clock */
    int64_t until_seconds;
    struct slice who, key;
};

bool mark_is_valid(const struct mark *mark);

void mark_put(struct buffer *out, const struct mark *mark);

/* Fails the cursor on anything malformed. */
void mark_take(struct cursor *in, struct mark *mark);
