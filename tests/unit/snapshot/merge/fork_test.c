/* Which tree a merge takes as the common one, and which tip a volume goes on from. */
#include "snapshot/merge/fork.h"

#include "drivers/fs/history.h"
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    FILES = 12,
    FORKS = 3
};

/* The size of each file, a to l. 0 if it is absent. */
struct tree {
    uint8_t sizes[FILES];
};

static struct entry write_tree(struct draft_rig *rig, struct tree tree)
{
    struct folder_writer writer;
    struct drafted drafted;
    folder_writer_open(&writer, rig->writer.spool);
    for (size_t i = 0; i < FILES; i++) {
        const struct entry file = {{&(uint8_t){(uint8_t)('a' + i)}, 1},
                                   .content.size = tree.sizes[i]};
        if (tree.sizes[i])
            assert_ok(folder_writer_add(&writer, &file, NULL));
    }
    assert_ok(folder_writer_finish(&writer, &drafted));
    folder_writer_close(&writer);
    return (struct entry){.type = ENTRY_FOLDER, .content = draft_rig_wait(rig, drafted)};
}

static void assert_tree(struct draft_rig *rig, const char *spec, struct tree expected)
{
    struct snapshot snapshot;
    struct entry *top;
    assert_ok(snapshot_resolve(rig->rig.store, spec, &snapshot));
    assert_ok(root_read_top(rig->rig.store, &snapshot, &top));
    struct tree found = {0};
    struct folder_reader reader = {0};
    folder_reader_open(&reader, &rig->fetcher, &top->content);
    for (const struct entry *entry;;) {
        assert_ok(folder_reader_next(&reader, &entry));
        if (!entry)
            break;
        if (entry->name.size == 1)
            found.sizes[entry->name.data[0] - 'a'] = (uint8_t)entry->content.size;
    }
    folder_reader_close(&reader);
    free(top);
    assert_memory_equal(&found, &expected, sizeof found);
}

static struct snapshot back_up(struct draft_rig *rig, const char *name, struct tree tree)
{
    struct backup_result result;
    struct entry top = write_tree(rig, tree);
    (void)snprintf(rig->writer.snapshot.name, sizeof rig->writer.snapshot.name, "%s", name);
    assert_ok(snapshot_writer_commit(&rig->writer, &top, NULL, &result));
    return result.snapshot;
}

static struct snapshot fork_of(struct draft_rig *rig, struct snapshot origin, const char *name)
{
    struct snapshot fork;
    assert_ok(snapshot_fork(env_system(), rig->rig.store, &origin, name, &fork));
    return fork;
}

static status accept_conflict(void *context, const struct conflict *conflict)
{
    (void)context;
    (void)conflict;
    return OK;
}

static status try_merge(struct draft_rig *rig, const char *name, struct snapshot other,
                        struct merge_result *result)
{
    const struct merge_options options = {env_system(), name, &other, accept_conflict, NULL};
    return snapshot_merge(rig->rig.store, &options, result);
}

static struct merge_result merge(struct draft_rig *rig, const char *name, struct snapshot other)
{
    struct merge_result result;
    assert_ok(try_merge(rig, name, other, &result));
    return result;
}

/* What a fork holds. Each file is changed by one fork only, so the model needs no ancestor: the
 * version with more edits wins, and there is never a conflict. */
struct state {
    struct snapshot snapshot;
    struct tree tree;
    unsigned edits[FILES];
};

static void edit(struct draft_rig *rig, struct state *state, size_t file, uint64_t *seed)
{
    state->tree.sizes[file] = (uint8_t)((state->tree.sizes[file] + 1 + random_below(seed, 2)) % 3);
    state->edits[file]++;
    state->snapshot = back_up(rig, state->snapshot.name, state->tree);
}

static void absorb(struct draft_rig *rig, struct state *state, const struct state *other)
{
    struct merge_result result = merge(rig, state->snapshot.name, other->snapshot);
    assert_true(result.is_exact && result.conflicts == 0);
    for (size_t file = 0; file < FILES; file++) {
        if (other->edits[file] > state->edits[file]) {
            state->edits[file] = other->edits[file];
            state->tree.sizes[file] = other->tree.sizes[file];
        }
    }
    state->snapshot = result.snapshot;
    assert_tree(rig, state->snapshot.name, state->tree);
}

static void merges_in_any_order_keep_every_change_and_raise_no_conflict(void **rig)
{
    static const char *const names[FORKS] = {"x", "y", "z"};
    uint64_t seed = 1;
    struct state states[FORKS];
    struct state origin = {.tree = {{1, 1, 1, 1, 1, 1}}};
    origin.snapshot = back_up(*rig, "origin", origin.tree);
    for (size_t i = 0; i < FORKS; i++) {
        states[i] = origin;
        states[i].snapshot = fork_of(*rig, origin.snapshot, names[i]);
    }
    for (int step = 0; step < 150; step++) {
        size_t i = random_below(&seed, FORKS), j = (i + 1 + random_below(&seed, FORKS - 1)) % FORKS;
        uint64_t action = random_below(&seed, 4);
        const struct state before = states[i];
        if (action < 2)
            edit(*rig, &states[i], i + FORKS * random_below(&seed, FILES / FORKS), &seed);
        else
            absorb(*rig, &states[i], &states[j]);
        if (action == 3) /* the two merge each other at once */
            absorb(*rig, &states[j], &before);
    }
}

static void two_forks_may_merge_each_other_at_once_for_ever(void **rig)
{
    uint64_t seed = 1;
    struct snapshot origin = back_up(*rig, "origin", (struct tree){0});
    struct state x = {.snapshot = fork_of(*rig, origin, "x")};
    struct state y = {.snapshot = fork_of(*rig, origin, "y")};
    for (int round = 0; round < ANCESTRY_MAX_ANCESTORS; round++) {
        edit(*rig, &x, random_below(&seed, 2), &seed);
        edit(*rig, &y, 2 + random_below(&seed, 2), &seed);
        const struct state before = x;
        absorb(*rig, &x, &y);
        absorb(*rig, &y, &before);
    }
}

static void a_conflict_that_two_forks_settle_differently_is_raised_again(void **rig)
{
    struct snapshot origin = back_up(*rig, "origin", (struct tree){{1}});
    (void)fork_of(*rig, origin, "x");
    (void)fork_of(*rig, origin, "y");
    struct snapshot x = back_up(*rig, "x", (struct tree){{2}});
    struct snapshot y = back_up(*rig, "y", (struct tree){{3}});
    assert_true(merge(*rig, "x", y).conflicts == 1 && merge(*rig, "y", x).conflicts == 1);
    (void)back_up(*rig, "x", (struct tree){{2}});
    assert_int_equal(merge(*rig, "x", back_up(*rig, "y", (struct tree){{3}})).conflicts, 1);
}

static void a_root_keeps_few_ancestors_and_a_merge_says_when_it_lacks_the_last(void **state)
{
    struct draft_rig *rig = *state;
    struct snapshot trunk = back_up(rig, "trunk", (struct tree){{1}});
    (void)fork_of(rig, trunk, "old");
    trunk = merge(rig, "trunk", back_up(rig, "old", (struct tree){{1, 1}})).snapshot;
    for (int i = 0; i < VERSION_VECTOR_MAX_LINES + 2; i++) {
        if (i == ANCESTRY_MAX_ANCESTORS + 1) {
            struct merge_result late =
                merge(rig, "trunk", back_up(rig, "old", (struct tree){{1, 1, 1}}));
            assert_false(late.is_exact);
            trunk = late.snapshot;
        }
        char name[16];
        (void)snprintf(name, sizeof name, "%d", i);
        struct merge_result result = merge(rig, "trunk", fork_of(rig, trunk, name));
        assert_true(result.is_exact);
        trunk = result.snapshot;
    }
    assert_tree(rig, "trunk", (struct tree){{1, 1, 1}});
    struct ancestry ancestry = {0};
    assert_ok(root_read_ancestry(rig->rig.store, &trunk, &ancestry));
    assert_int_equal(ancestry.ancestors.count, ANCESTRY_MAX_ANCESTORS);
    assert_int_equal(ancestry.self.versions.count, VERSION_VECTOR_MAX_LINES);
    ancestry_free(&ancestry);
}

/* ---- One volume at two sites ---- */

/* What another store would commit after `parent`, and a sync bring here. */
static struct snapshot arrive(struct draft_rig *rig, struct snapshot parent, uint64_t commits,
                              struct tree tree)
{
    struct ancestry before = {0};
    assert_ok(root_read_ancestry(rig->rig.store, &parent, &before));
    struct ancestry ancestry = ancestry_first(before.birth, 77);
    assert_ok(ancestry_inherit(&ancestry, (struct parents){.ours = &before}));
    struct snapshot commit = parent;
    commit_set_order(rig->rig.store, &commit, parent.order + commits);
    uint8_t id[SNAPSHOT_ID_DIGITS / 2];
    assert_true(hex_parse(commit.id, id, sizeof id));
    id[0] ^= 1;
    root_set_id(&commit, id);
    struct entry top = write_tree(rig, tree);
    assert_ok(root_write_exactly(rig->writer.job, &commit, &top, &ancestry));
    ancestry_free(&before);
    ancestry_free(&ancestry);
    return commit;
}

static status claim(struct draft_rig *rig, struct commit_log *history)
{
    struct entry *top;
    *history = (struct commit_log){.store = rig->rig.store};
    status code = history_claim(history, rig->writer.job, "volume", &top);
    free(top);
    return code == OK ? history_prune(history) : code;
}

static status commit(struct draft_rig *rig, struct commit_log *history, struct tree tree)
{
    struct entry top = write_tree(rig, tree);
    TRY(history_commit(history, rig->writer.job, &top));
    return history_prune(history);
}

static void assert_series_size(struct draft_rig *rig, size_t count)
{
    struct snapshot_list list = {0};
    assert_ok(root_list(rig->rig.store, "volume", &list));
    assert_int_equal(list.count, count);
    free(list.items);
}

static void tips_from_two_sites_live_side_by_side_until_they_are_merged(void **state)
{
    struct draft_rig *rig = *state;
    struct commit_log first, second, third;
    assert_ok(claim(rig, &first));
    assert_ok(commit(rig, &first, (struct tree){{1, 1, 1}}));
    struct snapshot foreign = arrive(rig, first.last, 1, (struct tree){{1, 1, 2}});
    foreign = arrive(rig, foreign, 20, (struct tree){{1, 0, 2}});
    assert_ok(commit(rig, &first, (struct tree){{2, 1, 1}}));
    assert_series_size(rig, 3);

    assert_ok(claim(rig, &second));
    assert_status(commit(rig, &first, (struct tree){0}), ERR_EXISTS);
    assert_string_equal(second.rival.label, foreign.label);
    assert_tree(rig, "volume", (struct tree){{2, 1, 1}});
    assert_series_size(rig, 3);

    foreign = arrive(rig, foreign, 20, (struct tree){{1, 0, 3}});
    struct merge_result result = merge(rig, "volume", second.last);
    assert_string_equal(result.other.label, foreign.label);
    assert_true(result.is_exact && result.conflicts == 0);
    assert_tree(rig, "volume", (struct tree){{2, 0, 3}});
    assert_status(commit(rig, &second, (struct tree){0}), ERR_EXISTS);

    /* The other site goes on from the merge, and so does the next mount here. */
    (void)arrive(rig, result.snapshot, 20, (struct tree){{4}});
    assert_ok(claim(rig, &third));
    assert_string_equal(third.rival.id, "");
    assert_tree(rig, "volume", (struct tree){{4}});
    assert_series_size(rig, 5);
    history_close(&first);
    history_close(&second);
    history_close(&third);
}

static void a_snapshot_whose_data_is_elsewhere_is_refused(void **state)
{
    struct draft_rig *rig = *state;
    sherd_store *store = rig->rig.store;
    struct snapshot origin = back_up(rig, "origin", (struct tree){{1}});
    struct snapshot volume = fork_of(rig, origin, "volume"), fork;
    struct buffer image = {0};
    assert_ok(root_read_image(store, &volume, &image));
    assert_ok(placeholder_write(store, rig->writer.job, &volume, buffer_slice(&image)));
    assert_ok(data_roots_delete(store, &volume, 0));
    assert_ok(root_look_again(store, &volume));
    buffer_free(&image);

    struct commit_log history;
    struct merge_result result;
    assert_status(snapshot_fork(env_system(), store, &volume, "new", &fork), ERR_REFUSED);
    assert_status(try_merge(rig, "origin", volume, &result), ERR_REFUSED);
    origin = back_up(rig, "origin", (struct tree){{2}});
    assert_status(try_merge(rig, "volume", origin, &result), ERR_REFUSED);
    assert_status(claim(rig, &history), ERR_REFUSED);
    assert_non_null(strstr(error_message(), "sherd sync --fetch volume@"));
    history_close(&history);
}

#define RIGGED(test) cmocka_unit_test_setup_teardown(test, draft_rig_start, draft_rig_end)

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIGGED(merges_in_any_order_keep_every_change_and_raise_no_conflict),
        RIGGED(two_forks_may_merge_each_other_at_once_for_ever),
        RIGGED(a_conflict_that_two_forks_settle_differently_is_raised_again),
        RIGGED(a_root_keeps_few_ancestors_and_a_merge_says_when_it_lacks_the_last),
        RIGGED(tips_from_two_sites_live_side_by_side_until_they_are_merged),
        RIGGED(a_snapshot_whose_data_is_elsewhere_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
