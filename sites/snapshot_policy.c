#include "sites/snapshot_policy.h"

bool fact_awaits_data(const struct snapshot_state *known, const Pb__SiteFact *fact)
{
    return fact->standing == PB__STANDING__STANDING_ABSENT && !known->is_deleted &&
           known->image.size;
}

/* A root that vanished without a deletion mark was lost, and not deleted. A data root that was
 * deleted beside a placeholder was evicted. */
static bool was_forgotten_here(const struct snapshot_facts *given)
{
    return given->placeholder_ended ||
           (given->data_root_ended && !given->has_data_root && !given->has_placeholder);
}

/* Only data that is here is spared: a placeholder has nothing to protect. */
static bool obeys_deletion(const struct snapshot_facts *given, int64_t delay_seconds,
                           int64_t now_seconds, Pb__SiteFact *fact)
{
    if (!given->has_data_root)
        return true;
    /* A clock that has fallen back must not cut the delay short once it is right again. */
    if (delay_seconds > 0 && !fact->heard_seconds)
        fact->heard_seconds = MAX(now_seconds, given->known.deleted_seconds);
    return delay_seconds >= 0 && !given->is_last_resort &&
           (delay_seconds == 0 || now_seconds - fact->heard_seconds >= delay_seconds);
}

/* A data root that was said to have left never counts again, though it may still be there. */
static void state_whereabouts(const struct snapshot_facts *given, Pb__SiteFact *fact)
{
    bool has_left = fact->standing == PB__STANDING__STANDING_LEFT;
    if (given->has_data_root && (!has_left || given->data_root_number > fact->data_root_number)) {
        fact->standing = PB__STANDING__STANDING_HERE;
        fact->data_root_number = given->data_root_number;
    } else if (!given->has_data_root && given->data_root_ended) {
        fact->standing = PB__STANDING__STANDING_LEFT;
        fact->data_root_number = MAX(fact->data_root_number, given->ended_data_root_number);
    } else if (!given->has_data_root && !has_left) {
        fact->standing = PB__STANDING__STANDING_ABSENT;
    }
}

struct snapshot_action snapshot_action_for(const struct snapshot_facts *given,
                                           int64_t delay_seconds, int64_t now_seconds)
{
    const struct snapshot_state *known = &given->known;
    const Pb__SiteFact *before = snapshot_state_fact(known, 0);
    struct snapshot_action action = {.fact = *before};
    Pb__SiteFact *fact = &action.fact;
    fact->key = field_borrow(known->key);
    bool is_listed = given->has_data_root || given->has_placeholder;
    int64_t locked_until = MAX(given->locked_until, known->locked_until);
    action.locks_until = locked_until > now_seconds ? locked_until : 0;

    if (was_forgotten_here(given) || before->standing == PB__STANDING__STANDING_DELETED) {
        fact->standing = PB__STANDING__STANDING_DELETED;
        if (!fact->heard_seconds && before->standing != fact->standing)
            fact->heard_seconds = given->ended_seconds;
        action.forgets = is_listed && !action.locks_until;
    } else if (known->is_deleted && is_listed &&
               obeys_deletion(given, delay_seconds, now_seconds, fact) && !action.locks_until) {
        fact->standing = PB__STANDING__STANDING_DELETED;
        action.forgets = true;
    } else {
        state_whereabouts(given, fact);
        /* An eviction was cut short, and no other site holds the data. */
        action.renews = given->has_data_root && !known->is_held &&
                        fact->standing == PB__STANDING__STANDING_LEFT;
        if (action.renews) {
            fact->standing = PB__STANDING__STANDING_HERE;
            fact->data_root_number++;
        }
        action.lists = !is_listed && !known->is_deleted && known->image.size;
        action.fact_wants_image = is_listed && !known->is_deleted && !known->image.size;
    }
    if (fact->standing == PB__STANDING__STANDING_DELETED)
        fact->image = (ProtobufCBinaryData){0};
    if (given->locked_until > MAX(known->locked_until, now_seconds))
        fact->locked_until = given->locked_until;
    action.is_news = action.fact_wants_image || fact->standing != before->standing ||
                     fact->data_root_number != before->data_root_number ||
                     fact->locked_until != before->locked_until ||
                     fact->heard_seconds != before->heard_seconds;
    return action;
}

bool is_fault_of_one_snapshot(status code)
{
    return code == ERR_MISSING || code == ERR_REFUSED || code == ERR_EXISTS ||
           code == ERR_CORRUPT || code == ERR_INVALID || code == ERR_NEWER;
}
