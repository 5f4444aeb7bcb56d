#include "support/collect_rig.h"

#include <stdio.h>

static unsigned children_of(unsigned block, unsigned children[3])
{
    if (block < LEAVES)
        return 0;
    bool is_low = block < LEAVES + 12;
    children[0] = is_low ? block * 2 % LEAVES : LEAVES + block % 12;
    children[1] = is_low ? (block * 2 + 1) % LEAVES : LEAVES + block * 5 % 12;
    children[2] = block * 7 % LEAVES;
    return 2 + block % 2;
}

static size_t data_of(unsigned block, uint8_t data[3000])
{
    uint64_t seed = block < LEAVES ? block % FAMILIES : block;
    size_t size = block < LEAVES ? 2000 + block * 8 : 8;
    random_fill(&seed, data, size);
    return size;
}

unsigned world_pick(struct world *world, unsigned limit)
{
    return (unsigned)random_below(&world->seed, limit);
}

struct key root_key_of(unsigned root)
{
    struct key key = {""};
    (void)snprintf(key.text, sizeof key.text, "root-%u", root);
    return key;
}

status world_write_tree(struct world *world, sherd_job *job, unsigned block, bool reuses)
{
    unsigned children[3], count = children_of(block, children);
    sherd_address pointers[3];
    uint8_t data[3000];
    for (unsigned i = 0; i < count; i++) {
        if (!reuses)
            TRY(world_write_tree(world, job, children[i], false));
        pointers[i] = world->addresses[children[i]];
    }
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, data, data_of(block, data), pointers, count,
                                    world_pick(world, 8) ? 0 : 2));
    if (block % 2)
        assert_ok(sherd_batch_set_region(batch, (sherd_region){(uint64_t)(block % 4) << 62, 8}));
    const sherd_address *kin =
        &world->addresses[(block + FAMILIES * world_pick(world, LEAVES)) % LEAVES];
    if (block < LEAVES && sherd_address_size(kin))
        assert_ok(sherd_batch_set_base(batch, kin));
    status code = sherd_write(job, batch);
    if (code == OK)
        world->addresses[block] = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
    return code;
}

uint64_t block_reach(unsigned block)
{
    unsigned children[3];
    uint64_t reach = UINT64_C(1) << block;
    for (unsigned i = children_of(block, children); i--;)
        reach |= block_reach(children[i]);
    return reach;
}

uint64_t world_live_blocks(const struct world *world)
{
    uint64_t reach = 0;
    for (unsigned r = 0; r < world->root_count; r++)
        for (unsigned i = 0; world->roots[r].fate == LIVE && i < world->roots[r].top_count; i++)
            reach |= block_reach(world->roots[r].tops[i]);
    return reach;
}

void assert_live_roots_restore(struct world *world)
{
    sherd_batch *batch = sherd_batch_new();
    for (unsigned r = 0; r < world->root_count; r++) {
        status code =
            sherd_root_read(world->rig.store, root_key_of(r).text, sizeof(struct key), batch);
        if (world->roots[r].fate == IN_DOUBT)
            world->roots[r].fate = code == OK ? LIVE : FORGOTTEN;
        assert_status(code, world->roots[r].fate == LIVE ? OK : ERR_MISSING);
    }
    sherd_batch_clear(batch);
    uint64_t live = world_live_blocks(world);
    for (unsigned block = 0; block < BLOCKS; block++)
        if (live >> block & 1)
            assert_ok(sherd_batch_add_address(batch, &world->addresses[block]));
    assert_ok(sherd_read(world->rig.store, batch));
    for (size_t i = 0; i < sherd_batch_count(batch); i++)
        assert_ok(sherd_batch_status(batch, i));
    sherd_batch_free(batch);
}

void backup_end(struct backup *backup)
{
    sherd_job_close(backup->job);
    *backup = (struct backup){0};
}

status world_judge(struct world *world, struct backup *backup, status code)
{
    if (code != ERR_MISSING || !backup->has_overslept)
        return code;
    world->refusals++;
    backup_end(backup);
    return OK;
}

status world_commit(struct world *world, struct backup *backup)
{
    sherd_address pointers[MAX_HELD];
    if (!backup->job || world->root_count == MAX_ROOTS)
        return OK;
    for (unsigned i = 0; i < backup->root.top_count; i++)
        pointers[i] = world->addresses[backup->root.tops[i]];
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, "", 0, pointers, backup->root.top_count, 0));
    status code = sherd_root_write(backup->job, root_key_of(world->root_count).text,
                                   sizeof(struct key), batch);
    sherd_batch_free(batch);
    backup->root.fate = code == OK ? LIVE : IN_DOUBT;
    world->roots[world->root_count++] = backup->root;
    code = world_judge(world, backup, code);
    backup_end(backup);
    return code;
}

status world_step_collector(struct world *world)
{
    TRY(admin_gc_step(world->rig.store, &world->gc));
    /* Reclaiming gives way to the backups, so it is mostly left half done. */
    if (world->gc.stage == GC_DONE ||
        (world->gc.stage == GC_RECLAIMING && world_pick(world, 3) == 0)) {
        world->runs++;
        world->dead_blocks += world->gc.dead_blocks;
        world->gc = (Pb__GcProgress){.abandons = world_pick(world, 4) == 0};
        if (!world->may_lose_power)
            assert_live_roots_restore(world);
    }
    return OK;
}

Pb__GcProgress world_run_to_end(struct world *world, Pb__GcProgress progress)
{
    while (progress.stage != GC_DONE)
        assert_ok(admin_gc_step(world->rig.store, &progress));
    return progress;
}

void assert_clean_after_two_quiet_runs(struct world *world)
{
    for (unsigned j = 0; j < JOBS; j++)
        backup_end(&world->backups[j]);
    for (int run = 0; run < 2; run++)
        (void)world_run_to_end(world, (Pb__GcProgress){.abandons = true});
    assert_live_roots_restore(world);
    Pb__GcProgress audit = world_run_to_end(world, (Pb__GcProgress){.task = GC_AUDIT});
    assert_int_equal(audit.differences + audit.missing_blocks + audit.unreachable_blocks, 0);
    unsigned live = (unsigned)__builtin_popcountll(world_live_blocks(world));
    assert_in_range(audit.reachable_blocks, live + (audit.base_bytes > 0),
                    live + audit.base_bytes / 2000);
    assert_int_equal(rig_scrub(&world->rig).lost_blocks, 0);
}
