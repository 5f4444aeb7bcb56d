#include "storaged/chain/tail_recovery.h"

#include "cluster/fetch/synchrun_image.h"

enum {
    SMALL_RECORD_BYTES = 4 * RECORD_ALIGNMENT
};

enum tail_state tail_state_of(const struct tail_replies *replies)
{
    if (replies->decodes)
        return TAIL_KEPT;
    if (replies->never > replies->strongest)
        return TAIL_CUT;
    return replies->never || replies->torn ? TAIL_UNFINISHED : TAIL_IN_DOUBT;
}

enum tail_state tail_state_revised(enum tail_state earlier, enum tail_state found)
{
    /* The chain has skipped it, and spans do not say which disks hold a skipped synchrun. Its
     * redundancy could not be maintained, so even if it decodes it is only an orphan. */
    if (earlier == TAIL_UNFINISHED)
        return found == TAIL_KEPT ? TAIL_ORPHAN : earlier;
    if (found == TAIL_CUT || found == TAIL_UNFINISHED)
        return TAIL_REFUTED;
    return found == TAIL_KEPT ? found : earlier;
}

struct tail_recovery {
    const struct server_context *server;
    const Pb__Supernode *supernode;
    const struct view *view;
    uint64_t refused;
    struct image image;
    uint32_t rebuilt;
    /* The outcome. */
    struct tail_decision decision;
    uint64_t previous;
    unsigned witnesses;
};

static status append_rebuilt(void *context, size_t component)
{
    const struct tail_recovery *recovery = context;
    if (!(recovery->rebuilt & bit((unsigned)component)))
        return OK;
    struct transport *transport = recovery->server->transport;
    struct slice record = buffer_slice(&recovery->image.records[component]);
    /* A backup's last synchrun must not use up the room that is kept for deleting. */
    struct append append = {record, recovery->supernode->term,
                            record.size <= SMALL_RECORD_BYTES || !recovery->image.header.row_count};
    return transport->disk->append(
        transport, component_home(recovery->supernode->components[component]), &append);
}

/* A disk's word that it never had the record counts only if it holds the synchrun before. One that
 * is empty, or that has lost more, proves nothing. */
static uint32_t trusted_denials(const struct tail_recovery *recovery,
                                const struct summary *synchrun, uint32_t components)
{
    for (unsigned c = 0; c < recovery->view->width; c++) {
        uint32_t disk = component_disk_in(recovery->supernode->components[c],
                                          position_term(synchrun->position));
        const struct spans *spans = view_spans(recovery->view, disk, c);
        if (!spans || !spans_cover(spans, synchrun->previous))
            components &= ~bit(c);
    }
    return components;
}

/* Notes the missing fragments of a synchrun in doubt, so that health knows which blocks are
 * unreadable. */
static status note_damage(const struct tail_recovery *recovery)
{
    const struct image *image = &recovery->image;
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);) {
        struct damage damage = {row.copy, image->present & ~image_slots(image, &row, slots), 0};
        if (damage.components)
            TRY(index_note_damage(recovery->server->index, recovery->view->prefix, 0, &damage, 1));
    }
    return OK;
}

static status examine_synchrun(struct tail_recovery *recovery, uint64_t position)
{
    const struct server_context *server = recovery->server;
    struct image *image = &recovery->image;
    TRY(image_load(image, server->filters, server->transport, server->coordinator, server->pool,
                   recovery->supernode, position));
    /* The index may remember a synchrun whose only records are on disks that are away. */
    struct summary known = {position, image->header.previous, .classes = image->header.classes};
    if (!image->has_table)
        TRY(index_nearest(server->index, recovery->view->prefix, position, WALK_BACKWARDS, &known));
    bool is_known = known.position == position;
    uint32_t never = is_known ? trusted_denials(recovery, &known, image->never) : 0;
    recovery->witnesses = count_bits(image->present | never);
    recovery->previous = known.previous;
    bool any_silent = (image->present | image->never | image->torn) != low_bits(image->width);

    if (is_known && position == recovery->refused && position == recovery->view->newest) {
        recovery->decision = (struct tail_decision){position, TAIL_UNFINISHED, false};
        return OK;
    }
    struct tail_replies replies = {.never = count_bits(never)};
    if (is_known) {
        replies.strongest = 31 - (unsigned)__builtin_clz(known.classes | 1);
        replies.torn = count_bits(image->torn);
    }
    TRY(image_rebuild(image, low_bits(image->width), &replies.decodes, &recovery->rebuilt));
    enum tail_state tail_state = tail_state_of(&replies);
    recovery->decision =
        (struct tail_decision){position, tail_state, any_silent && tail_state != TAIL_KEPT};
    if (tail_state == TAIL_IN_DOUBT)
        return note_damage(recovery);
    if (!recovery->rebuilt)
        return OK;
    status code = pool_for_each(server->pool, image->width, image->width, append_rebuilt, recovery);
    if (code != ERR_FULL || !image->header.row_count)
        return code;
    /* Nothing may be built on it until a later term has brought it to full width. */
    recovery->decision = (struct tail_decision){position, TAIL_IN_DOUBT, true};
    return OK;
}

static status decide_tail(struct tail_recovery *recovery, struct term_start *out)
{
    const struct view *view = recovery->view;
    for (size_t i = 0; i < view->decisions.count; i++) {
        const struct tail_decision *earlier = &view->decisions.items[i];
        if (!earlier->open)
            continue;
        TRY(examine_synchrun(recovery, earlier->position));
        recovery->decision.tail_state =
            tail_state_revised(earlier->tail_state, recovery->decision.tail_state);
        if (!recovery->decision.open || recovery->decision.tail_state != earlier->tail_state)
            TRY(ARRAY_PUSH(&out->decisions, recovery->decision));
    }

    out->previous = view->newest;
    if (!view->newest)
        return OK;
    TRY(examine_synchrun(recovery, view->newest));
    enum tail_state tail_state = recovery->decision.tail_state;
    out->witnesses = recovery->witnesses;
    if (tail_state == TAIL_CUT || tail_state == TAIL_UNFINISHED)
        out->previous = recovery->previous;
    if (tail_state == TAIL_IN_DOUBT || tail_state == TAIL_UNFINISHED)
        TRY(ARRAY_PUSH(&out->decisions, recovery->decision));
    return OK;
}

status recover_tail(const struct server_context *server, const Pb__Supernode *supernode,
                    const struct view *view, uint64_t refused, struct term_start *out)
{
    char text[PREFIX_TEXT_BYTES];
    if (!view->end_is_known)
        return error_new(ERR_RETRY, "every disk of supernode %s is absent; bring one back",
                         prefix_format(view->prefix, text));
    if (!view->end_is_sure)
        return error_new(ERR_RETRY,
                         "too few disks of supernode %s are there to say what was written last; "
                         "bring one back, or remove those that are gone for good",
                         prefix_format(view->prefix, text));
    struct tail_recovery recovery = {
        .server = server, .supernode = supernode, .view = view, .refused = refused};
    status code = decide_tail(&recovery, out);
    image_free(&recovery.image);
    return code;
}
