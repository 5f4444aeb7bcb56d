/* Implements snapshot_merge: it finds the common ancestor's tree, merges the two trees, and commits
 * the result. */
#include "snapshot/merge/fork.h"

#include "snapshot/format/detached_pointer.h"
#include "snapshot/history/series_tip.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/merge/merge_tree.h"

#include <stdlib.h>

enum {
    MAX_KNOWN = 2 * (1 + ANCESTRY_MAX_ANCESTORS),
    MAX_JOINS = 32,
    /* How many digits of an id are used to tell two diverged snapshots of one series apart. */
    LABEL_DIGITS = 8
};

struct merge {
    const struct merge_options *options;
    struct merge_result *result;
    struct snapshot_writer writer;
    struct fetcher fetcher;
    struct anchors anchors;
    struct series_tip tip;
    struct ancestry theirs, next;
    struct version merged;

    /* Every tree that either root keeps, and then those that were joined from them. */
    const struct version *known[MAX_KNOWN + MAX_JOINS];
    size_t known_count;
    struct version joins[MAX_JOINS];
    size_t join_count;
};

static void add_known(struct merge *merge, const struct ancestry *ancestry)
{
    merge->known[merge->known_count++] = &ancestry->self;
    for (size_t i = 0; i < ancestry->ancestors.count; i++)
        merge->known[merge->known_count++] = &ancestry->ancestors.items[i];
}

/* A latest known tree that both descend from, and that `so_far`, if given, does not. */
static const struct version *find_latest(const struct merge *merge, const struct version *a,
                                         const struct version *b, const struct version *so_far)
{
    const struct version *latest = NULL;
    for (size_t i = 0; i < merge->known_count; i++) {
        const struct version_vector *versions = &merge->known[i]->versions;
        if (version_vector_includes(&a->versions, versions) &&
            version_vector_includes(&b->versions, versions) &&
            !(so_far && version_vector_includes(&so_far->versions, versions)) &&
            (!latest || version_vector_includes(versions, &latest->versions)))
            latest = merge->known[i];
    }
    return latest;
}

static status find_common(struct merge *merge, const struct version *a, const struct version *b,
                          const struct version **out);

/* Leaves `*out` alone if there is no room for the join. */
static status join(struct merge *merge, const struct version *a, const struct version *b,
                   const struct version **out)
{
    static const struct version nothing;
    if (merge->join_count == MAX_JOINS)
        return OK;
    struct version *joined = &merge->joins[merge->join_count++];
    if (!version_vector_join(&a->versions, &b->versions, &joined->versions))
        return OK;
    const struct version *common;
    TRY(find_common(merge, a, b, &common));
    const struct tree_merge plan = {&merge->fetcher, merge->writer.spool,
                                    .versions = {common ? common : &nothing, a, b}};
    TRY(merge_trees(&plan, joined, &(uint64_t){0}));
    TRY(sherd_job_flush(merge->writer.job));
    *out = merge->known[merge->known_count++] = joined;
    return OK;
}

/* When merges have crossed, no one ancestor has all that the two share. Then the latest ones are
 * merged into one. Gives NULL if none is known. */
static status find_common(struct merge *merge, const struct version *a, const struct version *b,
                          const struct version **out)
{
    *out = find_latest(merge, a, b, NULL);
    for (const struct version *before = NULL, *other; *out != before;) {
        before = *out;
        if ((other = find_latest(merge, a, b, before)))
            TRY(join(merge, before, other, out));
    }
    merge->result->is_exact &= version_vector_is_all_in_common(
        *out ? &(*out)->versions : &(struct version_vector){0}, &a->versions, &b->versions);
    return OK;
}

static status changed_error(const struct merge *merge)
{
    return error_new(ERR_EXISTS, "%s changed during the merge; unmount it, and merge again",
                     merge->options->name);
}

static status check_unchanged(const struct merge *merge)
{
    struct series_tip now = {0};
    status code = series_tip_find(merge->writer.store, merge->options->name, &now);
    bool is_same = strcmp(now.fence.id, merge->tip.fence.id) == 0;
    series_tip_free(&now);
    return code != OK || is_same ? code : changed_error(merge);
}

static status write_at(struct merge *merge, uint64_t order)
{
    struct snapshot_writer *writer = &merge->writer;
    commit_set_order(writer->store, &writer->snapshot, order);
    return root_write_exactly(writer->job, &writer->snapshot, merge->merged.top, &merge->next);
}

/* Takes the key that a mount here would take next, so that neither can undo the other. */
static status commit(struct merge *merge)
{
    const struct series_tip *tip = &merge->tip;
    const struct snapshot *snapshot = &merge->writer.snapshot;
    if (tip->newest_order > INT64_MAX)
        return error_new(ERR_INVALID, "the series %s can take no newer snapshot", snapshot->name);
    uint64_t remote_order = MAX(tip->newest_order + 2, (uint64_t)MAX(snapshot->time_ns, 0));
    TRY(check_unchanged(merge));
    status code = write_at(merge, tip->fence.order + 1);
    if (code == ERR_EXISTS) {
        /* If no listed snapshot has that key, it belonged to one that was forgotten. */
        TRY(check_unchanged(merge));
        return write_at(merge, remote_order);
    }
    if (code != OK || snapshot->order > tip->newest_order)
        return code;
    /* Another site has counted further. The name of the series should mean the merge. */
    const struct snapshot first = *snapshot;
    TRY(write_at(merge, tip->newest_order + 1));
    return snapshot_forget(merge->writer.store, &first);
}

static status merge_and_commit(struct merge *merge, const struct version *common)
{
    const struct snapshot *ours = &merge->tip.snapshot, *theirs = &merge->result->other;
    char ids[SIDE_COUNT][LABEL_DIGITS + 1] = {{0}};
    memcpy(ids[SIDE_OURS], ours->id, LABEL_DIGITS);
    memcpy(ids[SIDE_THEIRS], theirs->id, LABEL_DIGITS);
    bool is_one_series = strcmp(ours->name, theirs->name) == 0;
    const struct tree_merge plan = {
        .fetcher = &merge->fetcher,
        .spool = merge->writer.spool,
        .versions = {common, &merge->tip.ancestry.self, &merge->theirs.self},
        .visit = merge->options->visit,
        .context = merge->options->context,
        .labels = {[SIDE_OURS] = is_one_series ? ids[SIDE_OURS] : ours->name,
                   [SIDE_THEIRS] = is_one_series ? ids[SIDE_THEIRS] : theirs->name},
    };
    TRY(merge_trees(&plan, &merge->merged, &merge->result->conflicts));
    if (merge->anchors.lacks_tree)
        return error_new(ERR_MISSING, "%s or %s was lost or collected during the merge",
                         ours->label, theirs->label);

    struct snapshot *snapshot = &merge->writer.snapshot;
    snapshot->bytes = merge->merged.tally.bytes;
    snapshot->files = merge->merged.tally.files;
    snapshot->folders = merge->merged.tally.folders;
    snapshot->kind =
        ours->kind == theirs->kind && snapshot->files == 1 ? ours->kind : SNAPSHOT_TREE;
    snapshot->redundancy = MIN(ours->redundancy, theirs->redundancy);
    TRY(series_tip_follow(merge->writer.store, &merge->tip, &merge->theirs, common, &merge->next));
    TRY(commit(merge));
    merge->result->snapshot = *snapshot;
    merge->result->is_committed = true;
    return OK;
}

static status read_both(struct merge *merge)
{
    const struct series_tip *tip = &merge->tip;
    struct snapshot *other = &merge->result->other;
    TRY(series_tip_find(merge->writer.store, merge->options->name, &merge->tip));
    if (!tip->snapshot.id[0])
        return error_new(ERR_MISSING, "there is no series '%s'; 'sherd snapshots' lists them",
                         merge->options->name);
    if (tip->rival.id[0] && strcmp(other->label, tip->snapshot.label) == 0)
        *other = tip->rival;
    merge->result->snapshot = tip->snapshot;
    return root_read_ancestry(merge->writer.store, other, &merge->theirs);
}

static status run(struct merge *merge)
{
    struct snapshot_writer *writer = &merge->writer;
    const struct snapshot *ours = &merge->tip.snapshot, *theirs = &merge->result->other;
    TRY(read_both(merge));
    if (version_vector_includes(&merge->tip.ancestry.self.versions, &merge->theirs.self.versions))
        return OK;
    TRY(snapshot_check_is_here(ours));
    TRY(snapshot_check_is_here(theirs));
    unsigned redundancy =
        MAX(MAX(ours->redundancy, theirs->redundancy), sherd_store_redundancy(writer->store));
    TRY(spool_new(writer->env, writer->store, writer->job, redundancy, &writer->spool));
    struct detacher detacher = {.anchors = &merge->anchors};
    detacher_add_tree(&detacher, &merge->tip.ancestry.self.top->content);
    detacher_add_tree(&detacher, &merge->theirs.self.top->content);
    spool_set_detacher(writer->spool, &detacher);
    TRY(ancestry_drop_lost(&merge->tip.ancestry, writer->store));
    TRY(ancestry_drop_lost(&merge->theirs, writer->store));
    add_known(merge, &merge->tip.ancestry);
    add_known(merge, &merge->theirs);
    const struct version *common;
    TRY(find_common(merge, &merge->tip.ancestry.self, &merge->theirs.self, &common));
    if (!common)
        return error_new(ERR_INVALID,
                         "%s and %s have no known ancestor in common; only forks can be merged",
                         ours->label, theirs->label);
    return merge_and_commit(merge, common);
}

status snapshot_merge(sherd_store *store, const struct merge_options *options,
                      struct merge_result *result)
{
    TRY(snapshot_check_name(options->name));
    struct merge *merge = calloc(1, sizeof *merge);
    if (!merge)
        return error_memory();
    *result = (struct merge_result){.other = *options->other, .is_exact = true};
    merge->options = options;
    merge->result = result;
    merge->fetcher = (struct fetcher){store, .anchors = &merge->anchors};
    struct snapshot_writer *writer = &merge->writer;
    *writer = (struct snapshot_writer){options->env, store,
                                       .snapshot.time_ns = env_wall_ns(options->env)};
    memcpy(writer->snapshot.name, options->name, strlen(options->name) + 1);

    /* The job comes first, so that what the roots name is safe once they have been read. */
    struct error error = {0};
    error_keep(&error, sherd_job_open(store, &writer->job));
    if (error.code == OK)
        error_keep(&error, run(merge));
    result->directory_blocks_read = merge->fetcher.read_count;

    for (size_t i = 0; i < merge->join_count; i++)
        free(merge->joins[i].top);
    free(merge->merged.top);
    ancestry_free(&merge->next);
    ancestry_free(&merge->theirs);
    series_tip_free(&merge->tip);
    fetcher_close(&merge->fetcher);
    snapshot_writer_close(writer);
    anchors_close(&merge->anchors);
    free(merge);
    return error_raise(&error);
}
