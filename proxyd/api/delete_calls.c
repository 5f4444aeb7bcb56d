/* The calls that delete and lock roots, and that collect. */
#include "proxyd/api/api_private.h"

#include "base/text/text.h"
#include "base/text/units.h"

#include <stdio.h>
#include <unistd.h>

static const int64_t longest_lock_seconds = INT64_C(100) * 366 * 24 * 3600;

/* Only the owner of a local store can call it. */
struct slice visit_author(const struct visit *visit, struct author *author)
{
    if (!visit->proxy->is_cluster)
        (void)snprintf(author->text, sizeof author->text, "user %u", (unsigned)getuid());
    else
        (void)snprintf(author->text, sizeof author->text, "%s", visit->grant.name);
    return text_slice(author->text);
}

void visit_log_event(const struct visit *visit, const char *deed, const char *name)
{
    struct author author;
    struct mark_outcome outcome;
    char text[ROOT_MAX_KEY_BYTES];
    (void)snprintf(text, sizeof text, *name ? "%s '%s'" : "%s%s", deed, name);
    struct mark mark = {MARK_EVENT, .who = visit_author(visit, &author), .key = text_slice(text)};
    env_log(visit->proxy->env, LOG_INFO, "'%s' %s", author.text, text);
    if (proxy_mark(visit->proxy, &mark, &outcome) != OK)
        env_log(visit->proxy->env, LOG_WARNING, "that is missing from the store's log: %s",
                error_message());
}

static status make_mark(struct visit *visit, struct mark mark, struct mark_outcome *outcome)
{
    struct author author;
    TRY(visit_check_key(visit));
    mark.who = visit_author(visit, &author);
    mark.key = slice_of_field(visit->request->key);
    TRY(proxy_mark(visit->proxy, &mark, outcome));
    if (outcome->result == ERR_MISSING)
        return error_new(ERR_MISSING, "no root has this key");
    if (outcome->result == OK)
        env_log(visit->proxy->env, LOG_INFO, "'%s' %s a root of '%.*s'", author.text,
                mark.kind == MARK_DELETION ? "deleted" : "locked", (int)mark.key.size,
                (const char *)mark.key.data);
    return OK;
}

status serve_delete_root(struct visit *visit)
{
    struct mark_outcome outcome;
    TRY(make_mark(visit, (struct mark){.kind = MARK_DELETION}, &outcome));
    return outcome.result == OK ? OK
                                : error_new(ERR_REFUSED, "it is locked until %s",
                                            time_format_rfc3339(outcome.until_seconds, 0).text);
}

status serve_retain_root(struct visit *visit)
{
    struct mark_outcome outcome;
    int64_t until_seconds = visit->request->until_seconds,
            now_seconds = env_wall_ns(visit->proxy->env) / SECOND_NS;
    if (until_seconds <= 0 || until_seconds - now_seconds > longest_lock_seconds)
        return error_new(ERR_INVALID, "a lock ends within 100 years");
    TRY(make_mark(visit,
                  (struct mark){visit->grant.role == ROLE_ADMIN ? MARK_LOCK : MARK_LOCK_NEW,
                                .until_seconds = until_seconds},
                  &outcome));
    if (outcome.result == ERR_EXISTS)
        return error_new(ERR_REFUSED, "'%s' is a %s key, and locks only what it is about to write",
                         visit->grant.name, role_name(visit->grant.role));
    return outcome.result == OK
               ? OK
               : error_new(ERR_REFUSED, "it is locked until %s, and a lock is only ever extended",
                           time_format_rfc3339(outcome.until_seconds, 0).text);
}

status serve_find_lock(struct visit *visit)
{
    TRY(visit_check_key(visit));
    return proxy_find_lock(visit->proxy, slice_of_field(visit->request->key),
                           &visit->reply.until_seconds);
}

status serve_read_log(struct visit *visit)
{
    struct cursor in = cursor_over(slice_of_field(visit->request->start));
    struct log_place place = {.route = cursor_u64(&in)};
    place.from_ns = cursor_u64(&in);
    TRY(proxy_read_log(visit->proxy, &place, &visit->list));
    if (!place.is_past_end) {
        buffer_put_u64(&visit->next, place.route);
        buffer_put_u64(&visit->next, place.from_ns);
    }
    return OK;
}

status serve_gc_step(struct visit *visit)
{
    struct gc_progress progress;
    TRY(gc_progress_decode(slice_of_field(visit->request->detail), &progress));
    TRY(proxy_gc_step(visit->proxy, &progress));
    return gc_progress_encode(&progress, &visit->detail);
}
