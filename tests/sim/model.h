/* What a store has promised, and so what must be readable. */
#pragma once

#include "sim/contents.h"

enum fate {
    FATE_TRIED, /* it is whole or absent */
    FATE_LIVE,
    FATE_DOOMED, /* a forget was tried: it is whole or absent */
    FATE_FORGOTTEN
};

struct item {
    enum fate fate;
    bool is_stream;
    struct dag dag;           /* whose number is also a stream's version */
    struct snapshot snapshot; /* of a stream that has been live */
};

enum {
    MODEL_MOST_ITEMS = 400
};

/* Starts zeroed, and may be copied. */
struct model {
    struct item items[MODEL_MOST_ITEMS];
    unsigned count;
    unsigned volume_tried, volume_acknowledged;
    struct dag_cache cache;
};

/* Each of these keeps the model true at every moment, so its thread may be killed. */
status model_store_dag(struct model *model, sherd_store *store, int64_t longest_rest_ns);
status model_store_dag_reusing(struct model *model, sherd_store *store);
status model_store_stream(struct model *model, sherd_store *store);
status model_store_volume(struct model *model, sherd_store *store, unsigned commits);
status model_forget(struct item *item, sherd_store *store);

/* Any that has this fate; NULL if there is none. */
struct item *model_pick(struct model *model, enum fate fate);

/* Reads one that is live or forgotten, while all else goes on. It may fail, but it is a violation
 * if the first is absent or the second is there. */
status model_read(const struct item *item, sherd_store *store);

/* With nothing else going on: reads everything, and settles what was in doubt. A failure is a
 * broken promise. */
status model_check(struct model *model, sherd_store *store);

/* The same for the streams alone, at a site that has been synced. */
status model_check_streams(struct model *model, sherd_store *store);
