#include "sites/library_sync.h"

#include "proto/root_mark.h"
#include "sites/snapshot_policy.h"
#include "snapshot/history/library_roots.h"
#include "snapshot/history/root_batch.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    GROUP_ROOTS = 256,
    GROUP_BYTES = 8 << 20
};

/* ---- Deletions and locks ---- */

/* A mark of a library root, or an empty one for a root that a log names. */
struct root_mentions ARRAY_OF(struct mark);

static int by_marked_key(const void *a, const void *b)
{
    return slice_compare(((const struct mark *)a)->key, ((const struct mark *)b)->key);
}

static status list_mentions(const struct site_log *logs, struct slice marks,
                            struct root_mentions *out)
{
    for (struct cursor in = cursor_over(marks); in.left && !in.failed;) {
        struct mark mark;
        mark_take(&in, &mark);
        if (!in.failed && mark.kind != MARK_EVENT && is_library_key(mark.key))
            TRY(ARRAY_PUSH(out, mark));
    }
    for (size_t i = 0; i < logs->facts.count; i++) {
        struct slice key = slice_of_field(logs->facts.items[i].fact->key);
        if (is_library_key(key))
            TRY(ARRAY_PUSH(out, ((struct mark){MARK_LOCK, .key = key})));
    }
    array_sort(out->items, out->count, sizeof *out->items, by_marked_key);
    return OK;
}

static status settle_root(sherd_store *store, const struct snapshot_facts *given,
                          int64_t delay_seconds, int64_t now_seconds, struct facts *facts)
{
    struct slice key = given->known.key;
    struct snapshot_action action = snapshot_action_for(given, delay_seconds, now_seconds);
    status code = OK;
    if (given->has_data_root && action.locks_until > given->locked_until)
        code = sherd_root_retain(store, key.data, key.size, action.locks_until);
    if (code == OK && action.forgets)
        code = sherd_root_delete(store, key.data, key.size);
    if (code != OK)
        return is_fault_of_one_snapshot(code) ? OK : code;
    const Pb__SiteFact *before = snapshot_state_fact(&given->known, 0), *fact = &action.fact;
    bool is_news = fact->standing != before->standing ||
                   fact->locked_until != before->locked_until ||
                   fact->heard_seconds != before->heard_seconds;
    return is_news ? ARRAY_PUSH(facts, action.fact) : OK;
}

status library_reconcile(const struct site_log *logs, struct slice marks, int64_t delay_seconds,
                         int64_t now_seconds, struct facts *facts)
{
    struct root_mentions mentions = {0};
    struct key_list present = {0};
    status code = list_mentions(logs, marks, &mentions);
    if (code == OK && mentions.count)
        code = library_roots_list(logs->store, (struct slice){0}, &present);
    for (size_t i = 0; code == OK && i < mentions.count;) {
        struct slice key = mentions.items[i].key;
        struct snapshot_facts given = {site_log_find(logs, key),
                                       .has_data_root = key_list_find(&present, key) != NULL};
        for (; i < mentions.count && slice_compare(mentions.items[i].key, key) == 0; i++) {
            const struct mark *mark = &mentions.items[i];
            given.locked_until = MAX(given.locked_until, mark->until_seconds);
            given.data_root_ended |= mark->kind == MARK_DELETION;
            if (mark->kind == MARK_DELETION)
                given.ended_seconds = mark->time_ns / SECOND_NS;
        }
        code = settle_root(logs->store, &given, delay_seconds, now_seconds, facts);
    }
    key_list_free(&present);
    free(mentions.items);
    return code;
}

/* ---- Copying ---- */

struct library_transfer {
    struct library_sync *sync;
    struct key_list held; /* by the store that receives */
    struct addresses held_addresses;
    struct key_list wanted;

    /* The group on its way. */
    const sherd_key *keys;
    struct block_copy roots[GROUP_ROOTS];
    struct root_copy copies[GROUP_ROOTS];
    size_t read_count, copy_count, bytes;
    struct address_list tops;
};

static void report_failure(struct library_sync *sync, struct slice key, const char *reason)
{
    char label[SHERD_MAX_KEY_BYTES + sizeof "the root ''"];
    (void)snprintf(label, sizeof label, "the root '%.*s'", (int)key.size, (const char *)key.data);
    sync->failed++;
    if (sync->observer->problem)
        sync->observer->problem(sync->observer->context, PROBLEM_SKIPPED, label, reason);
}

static status note_held(void *context, struct slice key, const struct address *address)
{
    struct library_transfer *transfer = context;
    if (!is_library_key(key))
        return OK;
    TRY(key_list_add(&transfer->held, key));
    return ARRAY_PUSH(&transfer->held_addresses, *address);
}

static status note_offered(void *context, struct slice key, const struct address *address)
{
    struct library_transfer *transfer = context;
    struct library_sync *sync = transfer->sync;
    char name[SHERD_MAX_KEY_BYTES + 1];
    if (!is_library_key(key))
        return OK;
    (void)snprintf(name, sizeof name, "%.*s", (int)key.size, (const char *)key.data);
    if (!site_takes_series(sync->site, name) || site_log_find(sync->logs, key).is_deleted)
        return OK;
    const sherd_key *held = key_list_find(&transfer->held, key);
    if (!held)
        return key_list_add(&transfer->wanted, key);
    if (sync->reports_conflicts &&
        !address_equal(&transfer->held_addresses.items[held - transfer->held.items], address))
        report_failure(sync, key, "the two sites have different contents under this key");
    return OK;
}

static sherd_status take_root(void *context, size_t index, const sherd_root *root)
{
    struct library_transfer *transfer = context;
    if (transfer->bytes >= GROUP_BYTES)
        return ERR_FULL;
    transfer->read_count++;
    if (root->status != OK) /* one that is missing was deleted since it was listed */
        return root->status == ERR_MISSING ? OK : error_new(root->status, "it cannot be read");
    struct block_copy *block = &transfer->roots[transfer->copy_count];
    TRY(block_copy_of_root(block, root));
    int64_t now_seconds = env_wall_ns(transfer_env(transfer->sync->copy.to)) / SECOND_NS;
    transfer->copies[transfer->copy_count++] = (struct root_copy){
        {transfer->keys[index].bytes, transfer->keys[index].size},
        buffer_slice(&block->data),
        buffer_slice(&block->receipt),
        block->pointers.items,
        block->pointers.count,
        .retained_until = root->retained_until > now_seconds ? root->retained_until : 0};
    transfer->bytes += root->size + root->pointer_count * sizeof(sherd_address);
    for (size_t i = 0; i < root->pointer_count; i++)
        TRY(ARRAY_PUSH(&transfer->tops, root->pointers[i]));
    return OK;
}

/* Takes up to `count` of the wanted roots, and sets `read_count` to how many it took. */
static status copy_group(struct library_transfer *transfer, size_t first, size_t count,
                         size_t *written)
{
    struct copy_options options = transfer->sync->copy;
    struct error failure = {0};
    transfer->keys = transfer->wanted.items + first;
    *written = transfer->read_count = transfer->copy_count = 0;
    transfer->bytes = transfer->tops.count = 0;
    status code = sherd_roots_read(options.from, transfer->keys, count,
                                   SHERD_ROOT_DATA | SHERD_ROOT_LOCK, take_root, transfer);
    if (code == OK || (code == ERR_FULL && transfer->bytes >= GROUP_BYTES))
        code = sherd_job_open(options.to, &options.job);
    if (code == OK)
        code = copy_dags(&options, &transfer->tops);
    if (code == OK)
        code = transfer_put_roots(options.job, transfer->copies, transfer->copy_count, written);
    error_keep(&failure, code);
    sherd_job_close(options.job);
    for (size_t i = 0; i < GROUP_ROOTS; i++)
        block_copy_free(&transfer->roots[i]);
    return error_raise(&failure);
}

/* A group that fails is halved, until the root that is at fault stands alone. */
static status copy_wanted(struct library_transfer *transfer)
{
    for (size_t first = 0, most = GROUP_ROOTS; first < transfer->wanted.count;) {
        size_t written, count = MIN(most, transfer->wanted.count - first);
        const sherd_key *key = &transfer->wanted.items[first];
        status code = copy_group(transfer, first, count, &written);
        if (code != OK && !is_fault_of_one_snapshot(code))
            return code;
        if (code != OK && count > 1) {
            most = count / 2;
            continue;
        }
        if (code != OK)
            report_failure(transfer->sync, (struct slice){key->bytes, key->size}, error_message());
        transfer->sync->copied += written;
        first += code == OK ? transfer->read_count : 1;
        most = MIN(2 * most, GROUP_ROOTS);
    }
    return OK;
}

status library_sync_run(struct library_sync *sync)
{
    struct library_transfer *transfer = calloc(1, sizeof *transfer);
    if (!transfer)
        return error_memory();
    transfer->sync = sync;
    status code = transfer_list_addresses(sync->copy.to, note_held, transfer);
    if (code == OK)
        code = transfer_list_addresses(sync->copy.from, note_offered, transfer);
    if (code == OK)
        code = copy_wanted(transfer);
    key_list_free(&transfer->held);
    key_list_free(&transfer->wanted);
    free(transfer->held_addresses.items);
    free(transfer->tops.items);
    free(transfer);
    return code;
}
