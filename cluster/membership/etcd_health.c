#include "cluster/membership/etcd_health.h"

#include <stdio.h>
#include <string.h>

struct member_round {
    struct gateway *gateway;
    struct etcd_member *members;
    int64_t deadline_ns;
    json_t *lists[ETCD_MAX_MEMBERS]; /* of the members that each knows */
};

static const char *text_of(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));
    return text ? text : "";
}

static void take_status(struct etcd_member *member, const json_t *answer)
{
    (void)snprintf(member->id, sizeof member->id, "%s",
                   text_of(json_object_get(answer, "header"), "member_id"));
    (void)snprintf(member->version, sizeof member->version, "%s", text_of(answer, "version"));
    member->has_leader = *text_of(answer, "leader") != '\0';
    member->is_leader = member->has_leader && strcmp(text_of(answer, "leader"), member->id) == 0;
    const json_t *errors = json_object_get(answer, "errors");
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const char *error = json_string_value(json_array_get(errors, i));
        member->is_full |= error && strstr(error, "NOSPACE");
        if (error && !strstr(error, "NOSPACE") && !strstr(error, "no leader"))
            (void)snprintf(member->trouble, sizeof member->trouble, "%s", error);
    }
}

static status ask_member(void *context, size_t index)
{
    struct member_round *round = context;
    struct etcd_member *member = &round->members[index];
    enum etcd_failure why;
    json_t *answer;
    if (gateway_ask_member(round->gateway, member->endpoint, "maintenance/status",
                           round->deadline_ns, &answer, &why) != OK) {
        /* From 3.6, only etcd's root may ask this. */
        member->is_up = why >= ETCD_NO_QUORUM;
        if (!member->is_up)
            (void)snprintf(member->trouble, sizeof member->trouble, "%.255s", error_message());
    } else {
        member->is_up = true;
        take_status(member, answer);
        json_decref(answer);
    }
    if (member->is_up)
        (void)gateway_ask_member(round->gateway, member->endpoint, "cluster/member/list",
                                 round->deadline_ns, &round->lists[index], &why);
    return OK;
}

static bool is_same_endpoint(const char *a, const char *b)
{
    size_t length = strlen(a);
    length -= length && a[length - 1] == '/';
    return strncmp(a, b, length) == 0 && (!b[length] || strcmp(b + length, "/") == 0);
}

static bool is_listed(const struct etcd_health *health, const json_t *member)
{
    const json_t *urls = json_object_get(member, "clientURLs");
    for (size_t i = 0; i < health->count; i++) {
        if (strcmp(health->members[i].id, text_of(member, "ID")) == 0)
            return true;
        for (size_t u = 0; u < json_array_size(urls); u++) {
            const char *url = json_string_value(json_array_get(urls, u));
            if (url && is_same_endpoint(url, health->members[i].endpoint))
                return true;
        }
    }
    return false;
}

/* A member that is down may go by another name in our settings, so no more are added than etcd
 * has. One that has never started has no address for clients. */
static void add_others(struct etcd_health *health, const json_t *members)
{
    size_t total = MIN(json_array_size(members), ETCD_MAX_MEMBERS);
    for (size_t i = 0; i < json_array_size(members) && health->count < total; i++) {
        const json_t *member = json_array_get(members, i);
        const char *url =
            json_string_value(json_array_get(json_object_get(member, "clientURLs"), 0));
        if (url && !is_listed(health, member))
            (void)snprintf(health->members[health->count++].endpoint,
                           sizeof health->members->endpoint, "%s", url);
    }
}

void etcd_health_take(const struct env *env, struct gateway *gateway,
                      const struct etcd_settings *settings, struct pool *pool, int64_t round_ns,
                      struct etcd_health *out)
{
    *out = (struct etcd_health){.count = settings->endpoint_count};
    for (size_t i = 0; i < out->count; i++)
        (void)snprintf(out->members[i].endpoint, sizeof out->members[i].endpoint, "%s",
                       settings->endpoints[i]);
    for (size_t first = 0; first < out->count;) {
        struct member_round round = {
            gateway, out->members + first, env_now_ns(env) + round_ns, {0}};
        size_t count = out->count - first;
        (void)pool_for_each(pool, count, ETCD_MAX_MEMBERS, ask_member, &round);
        for (size_t i = 0; i < count; i++) {
            if (first == 0)
                add_others(out, json_object_get(round.lists[i], "members"));
            json_decref(round.lists[i]);
        }
        first += count;
    }
}
