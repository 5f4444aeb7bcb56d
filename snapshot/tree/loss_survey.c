#include "snapshot/tree/loss_survey.h"

#include "base/pool.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_SEARCHES = 32,
    /* A search that finds more is given up, and is done again when its turn to report comes. */
    MAX_FOUND_BYTES = 1 << 20,

    /* For estimating the memory of the searches that run together. */
    GROUP_BYTES = 128 << 20,
    LARGEST_SEARCH_BYTES = 24 << 20,
    ENTRY_BYTES = 512,
    DATA_BYTES_TO_AN_INDEX_BYTE = 512
};

struct loss_findings {
    struct buffer texts; /* each path and then its reason, both with their NUL */
    uint64_t lost;
    struct error failure;
};

struct loss_survey {
    sherd_store *store;
    const struct snapshot_list *list;
    struct pool *pool;
    size_t first, count; /* the group that has been searched */
    struct loss_findings findings[MAX_SEARCHES];
};

status loss_survey_new(sherd_store *store, const struct snapshot_list *list,
                       struct loss_survey **out)
{
    struct loss_survey *survey = calloc(1, sizeof *survey);
    if (!survey)
        return error_memory();
    survey->store = store;
    survey->list = list;
    status code = pool_new(env_system(), MAX_SEARCHES, &survey->pool);
    if (code == OK)
        *out = survey;
    else
        free(survey);
    return code;
}

static void clear_group(struct loss_survey *survey)
{
    for (size_t i = 0; i < survey->count; i++) {
        buffer_free(&survey->findings[i].texts);
        survey->findings[i] = (struct loss_findings){0};
    }
    survey->count = 0;
}

void loss_survey_free(struct loss_survey *survey)
{
    if (!survey)
        return;
    pool_free(survey->pool);
    clear_group(survey);
    free(survey);
}

static bool is_given_up(void *context)
{
    const struct loss_findings *findings = context;
    return findings->texts.failed || findings->texts.size > MAX_FOUND_BYTES;
}

static void keep_loss(void *context, enum problem problem, const char *path, const char *reason)
{
    (void)problem;
    struct loss_findings *findings = context;
    if (is_given_up(findings))
        return;
    buffer_put(&findings->texts, path, strlen(path) + 1);
    buffer_put(&findings->texts, reason, strlen(reason) + 1);
}

static status search_one(void *context, size_t index)
{
    struct loss_survey *survey = context;
    struct loss_findings *findings = &survey->findings[index];
    const struct snapshot *snapshot = &survey->list->items[survey->first + index];
    const struct observer observer = {findings, .problem = keep_loss, .cancelled = is_given_up};
    if (!snapshot->is_elsewhere)
        error_keep(&findings->failure,
                   snapshot_find_lost(survey->store, snapshot, &observer, &findings->lost));
    return OK;
}

static uint64_t search_bytes(const struct snapshot *snapshot)
{
    uint64_t entries =
        MIN(snapshot->files, LARGEST_SEARCH_BYTES) + MIN(snapshot->folders, LARGEST_SEARCH_BYTES);
    return MIN(entries * ENTRY_BYTES + snapshot->bytes / DATA_BYTES_TO_AN_INDEX_BYTE,
               LARGEST_SEARCH_BYTES);
}

static status search_group(struct loss_survey *survey, size_t first)
{
    clear_group(survey);
    survey->first = first;
    size_t most = MIN(survey->list->count - first, MAX_SEARCHES);
    for (uint64_t bytes = 0; survey->count < most; survey->count++)
        if ((bytes += search_bytes(&survey->list->items[first + survey->count])) > GROUP_BYTES)
            break;
    return pool_for_each(survey->pool, survey->count, MAX_SEARCHES, search_one, survey);
}

status loss_survey_report(struct loss_survey *survey, size_t index, const struct observer *observer,
                          uint64_t *lost)
{
    ASSERT(index >= survey->first && index < survey->list->count);
    if (index >= survey->first + survey->count)
        TRY(search_group(survey, index));
    struct loss_findings *findings = &survey->findings[index - survey->first];
    if (is_given_up(findings))
        return snapshot_find_lost(survey->store, &survey->list->items[index], observer, lost);
    for (size_t at = 0; at < findings->texts.size;) {
        const char *path = (const char *)findings->texts.data + at;
        const char *reason = path + strlen(path) + 1;
        if (observer->problem)
            observer->problem(observer->context, PROBLEM_LOST, path, reason);
        at += strlen(path) + strlen(reason) + 2;
    }
    *lost = findings->lost;
    return error_raise(&findings->failure);
}
