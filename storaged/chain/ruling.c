#include "storaged/chain/ruling.h"

#include "cluster/fetch/image.h"

enum {
    SMALL_RECORD_BYTES = 4 * RECORD_ALIGNMENT
};

enum verdict verdict_of(const struct testimony *testimony)
{
    if (testimony->decodes)
        return VERDICT_KEPT;
    if (testimony->never > testimony->strongest)
        return VERDICT_CUT;
    return testimony->never || testimony->torn ? VERDICT_UNFINISHED : VERDICT_DOUBT;
}

enum verdict verdict_revised(enum verdict earlier, enum verdict found)
{
    /* Spans say nothing of who holds what they pass over, so no margin could be kept for it. */
    if (earlier == VERDICT_UNFINISHED)
        return found == VERDICT_KEPT ? VERDICT_STRAY : earlier;
    if (found == VERDICT_CUT || found == VERDICT_UNFINISHED)
        return VERDICT_REFUTED;
    return found == VERDICT_KEPT ? found : earlier;
}

struct hearing {
    const struct surroundings *around;
    const Pb__Supernode *supernode;
    const struct view *view;
    uint64_t refused;
    struct image image;
    uint32_t mended;
    /* The outcome. */
    struct ruling ruling;
    uint64_t previous;
    unsigned witnesses;
};

static status widen(void *context, size_t component)
{
    const struct hearing *hearing = context;
    if (!(hearing->mended & bit((unsigned)component)))
        return OK;
    struct transport *transport = hearing->around->transport;
    struct slice record = buffer_slice(&hearing->image.records[component]);
    /* A backup's last synchrun must not use up the room that is kept for deleting. */
    struct append append = {record, hearing->supernode->term,
                            record.size <= SMALL_RECORD_BYTES || !hearing->image.header.row_count};
    return transport->ops->append(
        transport, component_home(hearing->supernode->components[component]), &append);
}

/* An empty disk, or one that lost more than this, proves nothing by lacking the record. */
static uint32_t credible(const struct hearing *hearing, const struct summary *synchrun,
                         uint32_t components)
{
    for (unsigned c = 0; c < hearing->view->width; c++) {
        uint32_t disk =
            component_disk_in(hearing->supernode->components[c], position_term(synchrun->position));
        const struct spans *spans = view_spans(hearing->view, disk, c);
        if (!spans || !spans_cover(spans, synchrun->previous))
            components &= ~bit(c);
    }
    return components;
}

/* So that health knows which blocks of a synchrun in doubt are unreadable. */
static status note_damage(const struct hearing *hearing)
{
    const struct image *image = &hearing->image;
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);) {
        struct damage damage = {row.copy, image->present & ~image_slots(image, &row, slots), 0};
        if (damage.components)
            TRY(index_note_damage(hearing->around->index, hearing->view->prefix, 0, &damage, 1));
    }
    return OK;
}

static status hear(struct hearing *hearing, uint64_t position)
{
    const struct surroundings *around = hearing->around;
    struct image *image = &hearing->image;
    TRY(image_load(image, around->filters, around->transport, around->coordinator, around->pool,
                   hearing->supernode, position));
    /* The index may remember a synchrun whose only records are on disks that are away. */
    struct summary known = {position, image->header.previous, .classes = image->header.classes};
    if (!image->has_table)
        TRY(index_nearest(around->index, hearing->view->prefix, position, WALK_BACKWARDS, &known));
    bool is_known = known.position == position;
    uint32_t never = is_known ? credible(hearing, &known, image->never) : 0;
    hearing->witnesses = count_bits(image->present | never);
    hearing->previous = known.previous;
    bool any_silent = (image->present | image->never | image->torn) != low_bits(image->width);

    if (is_known && position == hearing->refused && position == hearing->view->newest) {
        hearing->ruling = (struct ruling){position, VERDICT_UNFINISHED, false};
        return OK;
    }
    struct testimony testimony = {.never = count_bits(never)};
    if (is_known) {
        testimony.strongest = 31 - (unsigned)__builtin_clz(known.classes | 1);
        testimony.torn = count_bits(image->torn);
    }
    TRY(image_mend(image, low_bits(image->width), &testimony.decodes, &hearing->mended));
    enum verdict verdict = verdict_of(&testimony);
    hearing->ruling = (struct ruling){position, verdict, any_silent && verdict != VERDICT_KEPT};
    if (verdict == VERDICT_DOUBT)
        return note_damage(hearing);
    if (!hearing->mended)
        return OK;
    status code = pool_for_each(around->pool, image->width, image->width, widen, hearing);
    if (code != ERR_FULL || !image->header.row_count)
        return code;
    /* Nothing may be built on it until a later term has brought it to full width. */
    hearing->ruling = (struct ruling){position, VERDICT_DOUBT, true};
    return OK;
}

static status rule(struct hearing *hearing, struct opening_statement *out)
{
    const struct view *view = hearing->view;
    for (size_t i = 0; i < view->rulings.count; i++) {
        const struct ruling *earlier = &view->rulings.items[i];
        if (!earlier->open)
            continue;
        TRY(hear(hearing, earlier->position));
        hearing->ruling.verdict = verdict_revised(earlier->verdict, hearing->ruling.verdict);
        if (!hearing->ruling.open || hearing->ruling.verdict != earlier->verdict)
            TRY(ARRAY_PUSH(&out->rulings, hearing->ruling));
    }

    out->previous = view->newest;
    if (!view->newest)
        return OK;
    TRY(hear(hearing, view->newest));
    enum verdict verdict = hearing->ruling.verdict;
    out->witnesses = hearing->witnesses;
    if (verdict == VERDICT_CUT || verdict == VERDICT_UNFINISHED)
        out->previous = hearing->previous;
    if (verdict == VERDICT_DOUBT || verdict == VERDICT_UNFINISHED)
        TRY(ARRAY_PUSH(&out->rulings, hearing->ruling));
    return OK;
}

status rule_on_chain(const struct surroundings *around, const Pb__Supernode *supernode,
                     const struct view *view, uint64_t refused, struct opening_statement *out)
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
    struct hearing hearing = {
        .around = around, .supernode = supernode, .view = view, .refused = refused};
    status code = rule(&hearing, out);
    image_free(&hearing.image);
    return code;
}
