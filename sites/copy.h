/* Copies from one store to another all the blocks that some addresses lead to. Children go first,
 * and only what is missing is sent. */
#pragma once

#include "client/transfer.h"
#include "snapshot/history/snapshot_roots.h"

struct copy_options {
    sherd_store *from, *to;
    sherd_job *job; /* of `to` */
    /* If set, `from` and `to` are the same store, which reads the blocks that it has lost from
     * other sites. A block that no site has is skipped. */
    bool heals;
    size_t most_blocks; /* to a request; 0 for the default */
    /* Called between requests. Any result but OK ends the copy. May be NULL. */
    status (*pace)(void *context);
    void *context;
};

/* What is copied is durable only once the job has flushed. ERR_CORRUPT if `from` cannot give some
 * block, or gives a wrong one. */
status copy_dags(const struct copy_options *options, const struct address_list *tops);
