#include "sites/settle.h"

#include "client/admin.h"
#include "proto/consult.h"
#include "sites/verdict.h"
#include "snapshot/history/retention.h"
#include "snapshot/history/root.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A log that has nothing to say still says so this often, to show that it is fresh. */
    HEARTBEAT_SECONDS = 3600,
    MAX_TRIES = 100
};

/* A store's own log is not taken further than this by what another claims. */
static const uint64_t longest_leap = UINT32_MAX;

/* One snapshot that the store lists or a log names. */
struct matter {
    struct root_key key;
    struct circumstances given;
};

struct settling {
    sherd_store *store;
    sherd_job *job;
    int64_t now_seconds;
    Pb__SiteConfig *config;
    struct book book;
    struct ARRAY_OF(struct matter) matters; /* by key */
    struct facts facts;
    struct snapshot_list
        staying; /* the newer ones of the series being judged, whose data is here */
    struct ARRAY_OF(struct buffer) images;
};

static struct slice key_of(const struct matter *matter)
{
    return (struct slice){matter->key.bytes, matter->key.size};
}

static int by_key(const void *a, const void *b)
{
    return slice_compare(key_of(a), key_of(b));
}

static struct matter *find_matter(const struct settling *settling, size_t among,
                                  const struct snapshot *snapshot)
{
    struct matter wanted = {.key = root_key_plain(snapshot)};
    return among ? bsearch(&wanted, settling->matters.items, among, sizeof wanted, by_key) : NULL;
}

static status list_matters(struct settling *settling)
{
    struct snapshot_list list = {0};
    status code = root_list(settling->store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        const struct snapshot *snapshot = &list.items[i];
        struct matter matter = {root_key_plain(snapshot),
                                {.is_resident = !snapshot->is_elsewhere,
                                 .has_placeholder = snapshot->has_placeholder,
                                 .residence = snapshot->residence}};
        if (snapshot_check_name(snapshot->name) == OK)
            code = ARRAY_PUSH(&settling->matters, matter);
    }
    free(list.items);
    TRY(code);
    struct dossier dossier;
    struct snapshot snapshot;
    for (size_t position = 0, listed = settling->matters.count;
         book_next(&settling->book, &position, &dossier);)
        if (snapshot_of_key(dossier.key, &snapshot) && !find_matter(settling, listed, &snapshot))
            TRY(ARRAY_PUSH(&settling->matters, (struct matter){.key = root_key_plain(&snapshot)}));
    array_sort(settling->matters.items, settling->matters.count, sizeof(struct matter), by_key);
    return OK;
}

static void note_mark(struct settling *settling, const struct mark *mark)
{
    struct snapshot snapshot;
    struct matter *matter = mark->kind != MARK_EVENT && snapshot_of_key(mark->key, &snapshot)
                                ? find_matter(settling, settling->matters.count, &snapshot)
                                : NULL;
    if (!matter)
        return;
    struct circumstances *given = &matter->given;
    if (mark->kind == MARK_DELETION)
        given->ended_seconds = MAX(given->ended_seconds, mark->time_ns / SECOND_NS);
    if (mark->kind != MARK_DELETION) {
        given->locked_until = MAX(given->locked_until, mark->until_seconds);
    } else if (snapshot.is_elsewhere) {
        given->placeholder_ended = true;
    } else {
        given->residence_ended = true;
        given->ended_residence = MAX(given->ended_residence, snapshot.residence);
    }
}

static status read_marks(struct settling *settling)
{
    struct buffer marks = {0};
    status code = admin_read_log(settling->store, &marks);
    for (struct cursor in = cursor_over(buffer_slice(&marks)); code == OK && in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        if (in.failed)
            code = error_new(ERR_NEWER, "the log has an entry that needs a newer Sherd");
        else
            note_mark(settling, &mark);
    }
    buffer_free(&marks);
    return code;
}

static status extend_lock(sherd_store *store, struct root_key key, int64_t until_seconds)
{
    int64_t locked_until;
    TRY(sherd_root_retained_until(store, key.bytes, key.size, &locked_until));
    return locked_until < until_seconds
               ? sherd_root_retain(store, key.bytes, key.size, until_seconds)
               : OK;
}

/* A root that was written meanwhile goes too. */
static status forget(sherd_store *store, struct snapshot *snapshot)
{
    TRY(root_look_again(store, snapshot));
    return snapshot_forget(store, snapshot);
}

status residence_renew(sherd_store *store, const struct snapshot *snapshot, uint32_t left)
{
    struct buffer image = {0};
    struct error failure = {0};
    sherd_job *job = NULL;
    status code = sherd_job_open(store, &job);
    if (code == OK)
        code = root_read_image(store, snapshot, &image);
    if (code == OK)
        code = root_write_residence(store, job, snapshot, left + 1, buffer_slice(&image));
    error_keep(&failure, code);
    sherd_job_close(job);
    buffer_free(&image);
    TRY(error_raise(&failure));
    code = root_end_residences(store, snapshot, left);
    /* One that is locked stays beside the new one. */
    return code == ERR_REFUSED ? OK : code;
}

static status carry_out(struct settling *settling, const struct circumstances *given,
                        struct snapshot *snapshot, struct verdict *verdict)
{
    sherd_store *store = settling->store;
    snapshot->retained_until = verdict->locks_until;
    if (verdict->locks_until && given->is_resident)
        TRY(extend_lock(store, root_key_of(snapshot), verdict->locks_until));
    if (verdict->locks_until && given->has_placeholder)
        TRY(extend_lock(store, root_key_of_placeholder(snapshot), verdict->locks_until));
    if (verdict->forgets)
        return forget(store, snapshot);
    if (verdict->renews)
        TRY(residence_renew(store, snapshot, verdict->fact.residence - 1));
    if (verdict->lists && !settling->job)
        TRY(sherd_job_open(store, &settling->job));
    if (verdict->lists)
        return root_write_placeholder(store, settling->job, snapshot, given->dossier.image);
    if (!verdict->fact_wants_image)
        return OK;
    TRY(ARRAY_PUSH(&settling->images, (struct buffer){0}));
    struct buffer *image = &settling->images.items[settling->images.count - 1];
    TRY(root_read_image(store, snapshot, image));
    verdict->fact.image = field_borrow(buffer_slice(image));
    return OK;
}

static status read_summary(sherd_store *store, struct snapshot *snapshot)
{
    status code = root_summarise(store, snapshot, NULL);
    if (code == ERR_MISSING)
        snapshot->state = ERR_CORRUPT;
    return code == ERR_MISSING ? OK : code;
}

static status find_replacement(struct settling *settling, struct snapshot older, bool *is_found)
{
    *is_found = false;
    TRY(settling->staying.count ? read_summary(settling->store, &older) : OK);
    for (size_t i = settling->staying.count; !*is_found && i--;) {
        struct snapshot *newer = &settling->staying.items[i];
        TRY(read_summary(settling->store, newer));
        *is_found = retention_may_replace(newer, &older);
    }
    return OK;
}

/* Goes from the newest of each series to its oldest. */
static status judge_all(struct settling *settling)
{
    struct snapshot snapshot, newer = {0};
    bool awaits_newer = false;
    for (size_t i = settling->matters.count; i--; newer = snapshot) {
        struct matter *matter = &settling->matters.items[i];
        struct circumstances *given = &matter->given;
        (void)snapshot_of_key(key_of(matter), &snapshot);
        snapshot.residence = given->residence;
        snapshot.is_elsewhere = !given->is_resident;
        if (strcmp(snapshot.name, newer.name) != 0) {
            awaits_newer = false;
            settling->staying.count = 0;
        }
        given->dossier = book_find(&settling->book, key_of(matter));
        bool is_replaced = true;
        if (awaits_newer && given->is_resident && given->dossier.is_deleted)
            TRY(find_replacement(settling, snapshot, &is_replaced));
        given->is_last_resort = !is_replaced;
        struct verdict verdict =
            verdict_on(given, config_deletion_delay(settling->config), settling->now_seconds);
        awaits_newer |= given->dossier.is_held && fact_awaits_data(&given->dossier, &verdict.fact);
        if (given->is_resident && !verdict.forgets)
            TRY(ARRAY_PUSH(&settling->staying, snapshot));
        status code = carry_out(settling, given, &snapshot, &verdict);
        if (code != OK && !is_fault_of_one_snapshot(code))
            return code;
        if (code != OK)
            env_log(transfer_env(settling->store), LOG_INFO, "%s is left for the next sync: %s",
                    snapshot.label, error_message());
        else if (verdict.is_news)
            TRY(ARRAY_PUSH(&settling->facts, verdict.fact));
    }
    return OK;
}

static bool has_new_links(const struct settling *settling)
{
    const Pb__SiteSegment *newest = settling->book.origins.items[0].newest;
    bool differs = newest->n_links != settling->config->n_sites;
    for (size_t i = 0; !differs && i < newest->n_links; i++)
        differs = newest->links[i]->measured_seconds !=
                  settling->config->sites[i]->link->measured_seconds;
    return differs;
}

static int by_fact_key(const void *a, const void *b)
{
    return slice_compare(slice_of_field(((const Pb__SiteFact *)a)->key),
                         slice_of_field(((const Pb__SiteFact *)b)->key));
}

/* The log is read first. An eviction that comes between has grown it, so nothing is logged. */
static status try_to_settle(struct settling *settling, uint64_t past)
{
    TRY(config_read(settling->store, &settling->config, NULL));
    TRY(book_read(&settling->book, settling->store, BOOK_ALL));
    TRY(list_matters(settling));
    TRY(read_marks(settling));
    TRY(judge_all(settling));
    const Pb__SiteSegment *newest = settling->book.origins.items[0].newest;
    if (past > settling->book.origins.items[0].number + longest_leap)
        past = 0;
    if (!settling->facts.count && !past && newest && !has_new_links(settling) &&
        llabs(settling->now_seconds - newest->time_seconds) < HEARTBEAT_SECONDS)
        return OK;
    array_sort(settling->facts.items, settling->facts.count, sizeof(Pb__SiteFact), by_fact_key);
    return book_append(&settling->book, settling->config, &settling->facts, past);
}

status settle_here(sherd_store *store, uint64_t past)
{
    status code = ERR_EXISTS;
    for (int tries = 0; code == ERR_EXISTS && tries < MAX_TRIES; tries++) {
        struct settling settling = {store,
                                    .now_seconds = env_wall_ns(transfer_env(store)) / SECOND_NS};
        code = try_to_settle(&settling, past);
        sherd_job_close(settling.job);
        message_free(settling.config);
        book_free(&settling.book);
        for (size_t i = 0; i < settling.images.count; i++)
            buffer_free(&settling.images.items[i]);
        free(settling.images.items);
        free(settling.matters.items);
        free(settling.facts.items);
        free(settling.staying.items);
    }
    return code;
}

status settle(sherd_store *store, uint64_t past)
{
    return admin_is_cluster(store) ? transfer_settle(store, past) : settle_here(store, past);
}
