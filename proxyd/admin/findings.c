#include "proxyd/admin/findings.h"

#include "cluster/map/failure_margin.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/read/health.h"

#include <stdlib.h>

/* When a step ends that may take this share of the time that is left. */
static int64_t deadline_at(const struct findings *findings, unsigned percent)
{
    int64_t now_ns = env_now_ns(findings->proxy->env);
    return findings->deadline_ns == NO_DEADLINE
               ? NO_DEADLINE
               : now_ns + (findings->deadline_ns - now_ns) / 100 * percent;
}

/* ---- Disks ---- */

static status describe(void *context, uint64_t disk, void *answer)
{
    struct transport *transport = ((struct proxy *)context)->transport;
    return transport->disk->describe(transport, (uint32_t)disk, answer);
}

status findings_begin(struct findings *findings)
{
    timed_batch_free(findings->disks);
    findings->disks = NULL;
    map_release(findings->map);
    findings->map = coordinator_map(findings->proxy->coordinator);
    size_t count = map_disk_count(findings->map);
    uint64_t *numbers = calloc(count + 1, sizeof *numbers);
    if (!numbers)
        return error_memory();
    for (size_t i = 0; i < count; i++)
        numbers[i] = i;
    status code = timed_batch_begin(findings->proxy->disk_calls, describe, numbers, count,
                                    sizeof(struct disk_status), &findings->disks);
    free(numbers);
    return code;
}

status findings_disk(const struct findings *findings, uint32_t disk, struct disk_status *out)
{
    struct coordinator *coordinator = findings->proxy->coordinator;
    const void *answer;
    status code = timed_batch_answer(findings->disks, disk, &answer);
    if (code == OK)
        *out = *(const struct disk_status *)answer;
    if (code != ERR_CANCELLED)
        return code;
    TRY(coordinator->ops->describe_absent(coordinator, disk, out));
    if (coordinator_disk_is_up(coordinator, disk))
        out->state = DISK_HUNG;
    return OK;
}

struct found_devices {
    uint64_t *devices;
    size_t count;
};

static status note_devices(void *context, struct map *draft)
{
    const struct found_devices *found = context;
    return found->count == map_disk_count(draft) && margin_note_devices(draft, found->devices)
               ? OK
               : ERR_UNCHANGED;
}

/* Asking may show that servers which have just started share a device. The map must say so before a
 * margin is worked out from it. */
static status record_devices(const struct findings *findings)
{
    struct coordinator *coordinator = findings->proxy->coordinator;
    struct found_devices found = {.count = map_disk_count(findings->map)};
    SCOPED_MAP *draft = NULL;
    TRY(map_copy(findings->map, &draft));
    if (!(found.devices = calloc(found.count + 1, sizeof *found.devices)))
        return error_memory();
    for (uint32_t disk = 0; disk < found.count; disk++) {
        struct disk_status said;
        if (findings_disk(findings, disk, &said) == OK && !said.is_moved)
            found.devices[disk] = said.device;
    }
    if (note_devices(&found, draft) == OK && coordinator_membership(coordinator).current)
        (void)coordinator_change(coordinator, note_devices, &found);
    free(found.devices);
    return OK;
}

/* ---- Chains ---- */

/* A prefix as one number: its bits, and then a 1. */
static uint64_t subject_of(struct prefix prefix)
{
    return prefix.bits | UINT64_C(1) << (63 - prefix.length);
}

static status assess(void *proxy, uint64_t subject, void *answer)
{
    struct prefix prefix = {subject & (subject - 1), (uint8_t)(63 - __builtin_ctzll(subject))};
    return proxy_assess_chain(proxy, prefix, (Pb__ChainQuery){0}, answer);
}

static status add_chain(struct findings *findings, const Pb__Supernode *supernode,
                        const struct chain_health *health)
{
    chain_health_add(&findings->health, health);
    for (unsigned c = 0; c < supernode->n_components; c++)
        if (health->stale_homes & bit(c))
            TRY(ARRAY_PUSH(&findings->stale, component_home(supernode->components[c])));
    return OK;
}

static void leave_out_chain(struct findings *findings, const struct map *map,
                            const Pb__Supernode *supernode, status code)
{
    char text[PREFIX_TEXT_BYTES];
    if (code == ERR_CANCELLED)
        code = error_new(ERR_UNAVAILABLE, "no answer in time for supernode %s, whose writer is %s",
                         prefix_format(supernode_prefix(supernode), text),
                         map_disk(map, supernode_writer_disk(supernode))->node);
    error_keep(&findings->cause, code);
    bool has_disk = false;
    for (size_t c = 0; c < supernode->n_components; c++)
        has_disk |= coordinator_disk_is_up(findings->proxy->coordinator,
                                           component_home(supernode->components[c]));
    findings->unassessed++;
    findings->unreachable += !has_disk;
}

/* A chain's own failure goes to `cause`, and is returned only if a split may have caused it. */
static status assess_chains(void *context, struct map *map)
{
    struct findings *findings = context;
    size_t count = map_supernode_count(map);
    struct timed_batch *batch = NULL;
    uint64_t *subjects = calloc(count + 1, sizeof *subjects);
    for (size_t i = 0; subjects && i < count; i++)
        subjects[i] = subject_of(supernode_prefix(map_supernode(map, i)));
    status code = subjects ? timed_batch_begin(findings->proxy->chain_calls, assess, subjects,
                                               count, sizeof(struct chain_health), &batch)
                           : error_memory();
    free(subjects);
    TRY(code);
    timed_batch_wait(batch, deadline_at(findings, 80));
    findings->health = (struct chain_health){0};
    findings->stale.count = findings->unassessed = findings->unreachable = 0;
    findings->cause.code = OK;
    bool may_have_split = false;
    for (size_t i = 0; code == OK && i < count; i++) {
        const void *answer;
        status outcome = timed_batch_answer(batch, i, &answer);
        may_have_split |= outcome == ERR_RETRY;
        if (outcome == OK)
            code = add_chain(findings, map_supernode(map, i), answer);
        else if (outcome == ERR_STOPPING)
            code = outcome;
        else
            leave_out_chain(findings, map, map_supernode(map, i), outcome);
    }
    timed_batch_free(batch);
    return code == OK && may_have_split ? ERR_RETRY : code;
}

/* ---- All together ---- */

static status ask_backlog(void *proxy, uint64_t subject, void *answer)
{
    (void)subject;
    return proxy_maintain(proxy, MAINTAIN_REPORT, answer);
}

/* The disks are asked twice, since assessing a chain may show that one has failed. */
status findings_complete(struct findings *findings)
{
    struct proxy *proxy = findings->proxy;
    timed_batch_wait(findings->disks, deadline_at(findings, 30));
    if (proxy->is_cluster)
        TRY(record_devices(findings));
    SCOPED_MAP *first = coordinator_map(proxy->coordinator);
    status code = proxy_with_map(proxy, assess_chains, findings);
    TRY(code == ERR_RETRY ? OK : code);
    if (findings->deadline_ns == NO_DEADLINE)
        TRY(error_raise(&findings->cause));

    struct timed_batch *backlog;
    const void *answer;
    TRY(findings_begin(findings));
    TRY(timed_batch_begin(proxy->disk_calls, ask_backlog, &(uint64_t){0}, 1,
                          sizeof(Pb__MaintainReply), &backlog));
    timed_batch_wait(findings->disks, findings->deadline_ns);
    timed_batch_wait(backlog, findings->deadline_ns);
    if (timed_batch_answer(backlog, 0, &answer) == OK)
        findings->rate_bytes = ((const Pb__MaintainReply *)answer)->rate_bytes;
    timed_batch_free(backlog);
    findings->is_mixed =
        MAX(map_version(findings->map), findings->health.map_version) > map_version(first);
    return OK;
}

void findings_free(struct findings *findings)
{
    timed_batch_free(findings->disks);
    map_release(findings->map);
    free(findings->stale.items);
}
