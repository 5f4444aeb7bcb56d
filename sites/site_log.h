/* Reads the sites' logs that one store holds into memory, and appends to its own. Each site keeps a
 * log of facts about snapshots, as a chain of segments, and holds copies of the others' logs. The
 * site that wrote a log is its origin. For one thread. */
#pragma once

#include "sites/config.h"
#include "snapshot/history/snapshot_roots.h"

struct origin {
    struct site_id id;
    uint64_t number; /* of its newest segment */
    sherd_address address;
    const Pb__SiteSegment *newest;
    size_t segments; /* since its last summary */
};

/* The last that one site has said of one snapshot. */
struct logged_fact {
    const Pb__SiteFact *fact;
    uint32_t origin;
    uint64_t number;
};

/* Starts zeroed. The store's own log is the first origin, even if it is empty. */
struct site_log {
    sherd_store *store;
    struct ARRAY_OF(struct origin) origins;
    struct ARRAY_OF(Pb__SiteSegment *) segments;
    struct ARRAY_OF(struct logged_fact) facts; /* by key, and then by origin */
};

enum site_log_scope {
    SITE_LOG_ALL,
    SITE_LOG_OWN,   /* only the store's own log */
    SITE_LOG_NEWEST /* only each log's newest segment */
};

/* Replaces the contents. The caller frees `logs` after a failure too. */
status site_log_read(struct site_log *logs, sherd_store *store, enum site_log_scope scope);
void site_log_free(struct site_log *logs);

/* What all sites say of one snapshot. It borrows from the logs. */
struct snapshot_state {
    struct slice key;
    const struct logged_fact *first, *end;
    struct slice image;      /* empty if no log has it yet */
    bool is_deleted;         /* at any site */
    bool is_held;            /* by another site than this store */
    int64_t deleted_seconds; /* the latest time that such a site gives for it */
    int64_t locked_until;
};

/* Returns what the logs say of the snapshot with this key. The state is empty if no log has it. */
struct snapshot_state site_log_find(const struct site_log *logs, struct slice key);

/* The same for a snapshot. The state has no key, since nothing would hold its bytes. */
static inline struct snapshot_state site_log_find_snapshot(const struct site_log *logs,
                                                           const struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    struct snapshot_state known = site_log_find(logs, (struct slice){key.bytes, key.size});
    known.key = (struct slice){0};
    return known;
}

/* Gives each snapshot in key order, and no library root. `position` starts at 0. */
bool site_log_next(const struct site_log *logs, size_t *position, struct snapshot_state *out);

/* Returns what an origin last said of the snapshot. If it has said nothing, the fact says that the
 * snapshot is absent. */
const Pb__SiteFact *snapshot_state_fact(const struct snapshot_state *known, size_t origin);

/* SIZE_MAX if there is no log of that site. */
size_t site_log_origin(const struct site_log *logs, const struct site_id *id);

/* When an origin wrote its newest segment. 0 if there is none. */
int64_t site_log_freshness(const struct site_log *logs, size_t origin);

struct site_name {
    char text[SITE_MAX_NAME_BYTES + 1];
};

/* Returns our name for a site, or else another site's name for it, or else the start of its id. */
struct site_name site_log_name(const struct site_log *logs, const Pb__SiteConfig *config,
                               const struct site_id *id);

struct facts ARRAY_OF(Pb__SiteFact);

/* Adds facts, which are in key order and may be none, to the store's own log, and does not update
 * `logs`. ERR_EXISTS if the log has grown since `logs` was read. If `past` is not 0, it writes a
 * summary whose number is higher than that. */
status site_log_append(const struct site_log *logs, const Pb__SiteConfig *config,
                       const struct facts *facts, uint64_t past);
