#include "storaged/repair/move_check.h"

#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"
#include "storaged/chain/readback.h"

#include <string.h>

enum {
    STEP_BYTES = 64 << 20,
    MOST_TRIES = 3
};

static const int64_t retry_pause_ns = 60 * SECOND_NS;

struct move_check_pass {
    struct move_check *move_check;
    const struct server_context *server;
    struct lookup lookup;
    struct placement_check placement;
    uint32_t components;
    uint64_t read_bytes;
    bool has_stopped;
    /* Of the synchrun in hand. */
    uint64_t position;
    uint32_t places[MAX_WIDTH];
    _Atomic uint32_t checked, unsound;
};

/* Another disk that has the record too; NO_DISK if none has. */
static uint32_t find_old_copy(const struct move_check_pass *pass, unsigned component)
{
    const struct holdings *holdings = &pass->lookup.view->holdings;
    for (const struct holding *each = holdings->items; each < holdings->items + holdings->count;
         each++)
        if (each->component == component && each->disk != pass->places[component] &&
            spans_cover(&each->spans, pass->position) &&
            coordinator_disk_is_up(pass->server->coordinator, each->disk))
            return each->disk;
    return NO_DISK;
}

static status check_component(void *context, size_t index)
{
    struct move_check_pass *pass = context;
    unsigned c = (unsigned)index;
    struct record_id id = {pass->lookup.view->prefix, pass->position, (uint8_t)c};
    if (!(pass->components & bit(c)))
        return OK;
    uint32_t old = find_old_copy(pass, c);
    if (old == NO_DISK &&
        pass->places[c] == component_disk_in(pass->placement.supernode->components[c],
                                             position_term(pass->position)))
        return OK;
    bool is_sound, is_old_sound = false;
    TRY(readback_record(pass->server, pass->places[c], id, &is_sound));
    if (!is_sound && old != NO_DISK && pass->move_check->tries)
        TRY(readback_record(pass->server, old, id, &is_old_sound));
    pass->checked |= bit(c);
    /* Once a repair has had its turn, only a better copy is worth keeping. */
    if (!is_sound && (!pass->move_check->tries || is_old_sound))
        pass->unsound |= bit(c);
    return OK;
}

static status give_up(struct move_check_pass *pass)
{
    char path[PATH_MAX];
    TRY(map_disk_path(pass->placement.map, pass->places[__builtin_ctz(pass->unsound)],
                      pass->lookup.server->folder, path));
    pass->move_check->again_ns = env_now_ns(pass->server->env) + retry_pause_ns;
    error_keep(
        &pass->move_check->failure,
        error_new(
            ERR_IO,
            "%s does not give back what is moved to it, so the old copy is kept; replace that disk",
            path));
    return OK;
}

static status check_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct move_check_pass *pass = context;
    const struct view *view = pass->lookup.view;
    *stop = summary->position >= view->newest;
    TRY(lookup_load_synchrun(&pass->lookup, summary->position));
    if (!view_counts(view, summary->position) || ranges_are_whole(&pass->lookup.dead))
        return OK;
    pass->position = summary->position;
    pass->checked = pass->unsound = 0;
    (void)placement_check_find(&pass->placement, summary->position, pass->places);
    TRY(pool_for_each(pass->server->pool, view->width, count_bits(pass->components),
                      check_component, pass));
    pass->read_bytes += (uint64_t)count_bits(pass->checked) * MAX(summary->record_size, 64 * KIB);
    pass->has_stopped = pass->unsound || pass->read_bytes >= STEP_BYTES;
    *stop |= pass->has_stopped;
    if (pass->unsound)
        return ++pass->move_check->tries < MOST_TRIES ? OK : give_up(pass);
    pass->move_check->cursor = summary->position;
    pass->move_check->tries = 0;
    return OK;
}

/* What was checked holds for as long as each of the components stays at its home. */
static void begin_or_go_on(struct move_check_pass *pass)
{
    struct move_check anew = {0}, *move_check = pass->move_check;
    bool goes_on =
        move_check->failure.code == OK || env_now_ns(pass->server->env) < move_check->again_ns;
    for (unsigned c = 0; c < pass->lookup.view->width; c++) {
        if (pass->components & bit(c)) {
            anew.stays[c] =
                component_last_stay(pass->placement.supernode->components[c])->first_term;
            goes_on &= anew.stays[c] == move_check->stays[c];
        }
    }
    if (goes_on)
        memcpy(move_check->stays, anew.stays, sizeof anew.stays);
    else
        *move_check = anew;
}

static status check_some(struct move_check_pass *pass)
{
    struct chain *chain = pass->lookup.chain;
    if (!pass->placement.supernode)
        return chain_is_gone(chain->server);
    begin_or_go_on(pass);
    return pass->move_check->failure.code != OK
               ? OK
               : index_walk(pass->server->index, chain->prefix, pass->move_check->cursor + 1,
                            WALK_FORWARDS, check_synchrun, pass);
}

status move_check_step(struct move_check *move_check, struct chain *chain, uint32_t components,
                       bool *is_done, bool *busy)
{
    const struct server_context *server = chain->server;
    struct view *view;
    TRY(chain_view(chain, true, &view));
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    struct move_check_pass pass = {
        move_check, server, .components = components,
        .placement = {view, map, map_find(map, chain->prefix), server->coordinator, NULL}};
    status code = lookup_begin(&pass.lookup, chain, view);
    if (code == OK)
        code = check_some(&pass);
    *is_done = code == OK && !pass.has_stopped && move_check->failure.code == OK;
    *busy |= pass.has_stopped && move_check->failure.code == OK;
    lookup_end(&pass.lookup);
    return code;
}
