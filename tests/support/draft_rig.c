#include "support/draft_rig.h"

#include <stdlib.h>

int draft_rig_start(void **state)
{
    struct draft_rig *rig = calloc(1, sizeof *rig);
    ASSERT(rig);
    rig_start(&rig->rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1});
    rig->fetcher.store = rig->rig.store;
    assert_ok(snapshot_writer_open(&rig->writer, env_system(), rig->rig.store, "test", 0, NULL));
    *state = rig;
    return 0;
}

int draft_rig_end(void **state)
{
    struct draft_rig *rig = *state;
    fetcher_close(&rig->fetcher);
    snapshot_writer_close(&rig->writer);
    rig_end(&rig->rig);
    free(rig);
    return 0;
}

struct content draft_rig_wait(struct draft_rig *rig, struct drafted drafted)
{
    if (drafted.draft) {
        assert_ok(spool_wait(rig->writer.spool, drafted.draft));
        drafted.content.address = *draft_address(drafted.draft);
        draft_release(drafted.draft);
    }
    assert_ok(sherd_job_flush(rig->writer.job));
    return drafted.content;
}

sherd_address draft_rig_write(struct draft_rig *rig, struct slice data,
                              const sherd_address *pointers, size_t pointer_count)
{
    sherd_batch *batch = NULL;
    assert_ok(batch_renew(&batch));
    assert_ok(sherd_batch_add_block(batch, data.data, data.size, pointers, pointer_count, 0));
    assert_ok(sherd_write(rig->writer.job, batch));
    assert_ok(sherd_job_flush(rig->writer.job));
    sherd_address address = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
    return address;
}

void assert_bytes(struct slice got, struct slice expected)
{
    assert_int_equal(got.size, expected.size);
    if (slice_compare(got, expected) != 0)
        assert_memory_equal(got.data, expected.data, got.size);
}
