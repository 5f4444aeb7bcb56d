#include "sites/verdict.h"

bool fact_awaits_data(const struct dossier *dossier, const Pb__SiteFact *fact)
{
    return fact->standing == PB__STANDING__STANDING_ABSENT && !dossier->is_deleted &&
           dossier->image.size;
}

/* A root that is gone without a mark was lost, which is no deletion. Nor is the end of a residence
 * beside a placeholder. */
static bool was_forgotten_here(const struct circumstances *given)
{
    return given->placeholder_ended ||
           (given->residence_ended && !given->is_resident && !given->has_placeholder);
}

/* Only data that is here is spared: a placeholder has nothing to protect. */
static bool obeys_deletion(const struct circumstances *given, int64_t delay_seconds,
                           int64_t now_seconds, Pb__SiteFact *fact)
{
    if (!given->is_resident)
        return true;
    /* A clock that has fallen back must not cut the delay short once it is right again. */
    if (delay_seconds > 0 && !fact->heard_seconds)
        fact->heard_seconds = MAX(now_seconds, given->dossier.deleted_seconds);
    return delay_seconds >= 0 && !given->is_last_resort &&
           (delay_seconds == 0 || now_seconds - fact->heard_seconds >= delay_seconds);
}

/* A residence that was said to have left never counts again, though it may still be there. */
static void state_whereabouts(const struct circumstances *given, Pb__SiteFact *fact)
{
    bool has_left = fact->standing == PB__STANDING__STANDING_LEFT;
    if (given->is_resident && (!has_left || given->residence > fact->residence)) {
        fact->standing = PB__STANDING__STANDING_HERE;
        fact->residence = given->residence;
    } else if (!given->is_resident && given->residence_ended) {
        fact->standing = PB__STANDING__STANDING_LEFT;
        fact->residence = MAX(fact->residence, given->ended_residence);
    } else if (!given->is_resident && !has_left) {
        fact->standing = PB__STANDING__STANDING_ABSENT;
    }
}

struct verdict verdict_on(const struct circumstances *given, int64_t delay_seconds,
                          int64_t now_seconds)
{
    const struct dossier *dossier = &given->dossier;
    const Pb__SiteFact *before = dossier_fact(dossier, 0);
    struct verdict verdict = {.fact = *before};
    Pb__SiteFact *fact = &verdict.fact;
    fact->key = field_borrow(dossier->key);
    bool is_listed = given->is_resident || given->has_placeholder;
    int64_t locked_until = MAX(given->locked_until, dossier->locked_until);
    verdict.locks_until = locked_until > now_seconds ? locked_until : 0;

    if (was_forgotten_here(given) || before->standing == PB__STANDING__STANDING_DELETED) {
        fact->standing = PB__STANDING__STANDING_DELETED;
        if (!fact->heard_seconds && before->standing != fact->standing)
            fact->heard_seconds = given->ended_seconds;
        verdict.forgets = is_listed && !verdict.locks_until;
    } else if (dossier->is_deleted && is_listed &&
               obeys_deletion(given, delay_seconds, now_seconds, fact) && !verdict.locks_until) {
        fact->standing = PB__STANDING__STANDING_DELETED;
        verdict.forgets = true;
    } else {
        state_whereabouts(given, fact);
        /* An eviction was cut short, and no other site answers for it. */
        verdict.renews = given->is_resident && !dossier->is_held &&
                         fact->standing == PB__STANDING__STANDING_LEFT;
        if (verdict.renews) {
            fact->standing = PB__STANDING__STANDING_HERE;
            fact->residence++;
        }
        verdict.lists = !is_listed && !dossier->is_deleted && dossier->image.size;
        verdict.fact_wants_image = is_listed && !dossier->is_deleted && !dossier->image.size;
    }
    if (fact->standing == PB__STANDING__STANDING_DELETED)
        fact->image = (ProtobufCBinaryData){0};
    if (given->locked_until > MAX(dossier->locked_until, now_seconds))
        fact->locked_until = given->locked_until;
    verdict.is_news = verdict.fact_wants_image || fact->standing != before->standing ||
                      fact->residence != before->residence ||
                      fact->locked_until != before->locked_until ||
                      fact->heard_seconds != before->heard_seconds;
    return verdict;
}

bool is_fault_of_one_snapshot(status code)
{
    return code == ERR_MISSING || code == ERR_REFUSED || code == ERR_EXISTS ||
           code == ERR_CORRUPT || code == ERR_INVALID || code == ERR_NEWER;
}
