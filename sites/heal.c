#include "sites/heal.h"

#include "sites/copy.h"
#include "sites/snapshot_policy.h"

#include <stdlib.h>

struct healing {
    sherd_store *home;
    sherd_job *job;
    struct site_log logs;
    struct buffer image;
    struct address_list tops;
};

/* A root that is lost is written again as the logs have it. */
static status heal_snapshot(struct healing *healing, const struct snapshot *snapshot)
{
    struct slice image = site_log_find_snapshot(&healing->logs, snapshot).image;
    status code = root_read_image(healing->home, snapshot, &healing->image);
    if (code == OK)
        image = buffer_slice(&healing->image);
    else if (code != ERR_CORRUPT || !image.size)
        return code;
    TRY(image_pointers(image, &healing->tops));
    TRY(copy_dags(&(struct copy_options){healing->home, healing->home, healing->job, .heals = true},
                  &healing->tops));
    return data_root_write(healing->home, healing->job, snapshot, snapshot->data_root_number,
                           image);
}

static status heal_all(struct healing *healing, struct snapshot_list *list, bool *has_tried)
{
    TRY(site_log_read(&healing->logs, healing->home, SITE_LOG_ALL));
    if (!(*has_tried = healing->logs.origins.count > 1))
        return OK;
    TRY(root_list(healing->home, NULL, list));
    TRY(sherd_job_open(healing->home, &healing->job));
    for (const struct snapshot *each = list->items; each < list->items + list->count; each++) {
        status code = each->is_elsewhere ? OK : heal_snapshot(healing, each);
        if (code != OK && code != ERR_UNAVAILABLE && !is_fault_of_one_snapshot(code))
            return code;
        if (code != OK)
            env_log(transfer_env(healing->home), LOG_WARNING, "%s is not healed: %s", each->label,
                    error_message());
    }
    return sherd_job_flush(healing->job);
}

status heal_from_sites(sherd_store *home, bool *has_tried)
{
    struct healing healing = {.home = home};
    struct snapshot_list list = {0};
    struct error failure = {0};
    *has_tried = false;
    error_keep(&failure, heal_all(&healing, &list, has_tried));
    sherd_job_close(healing.job);
    site_log_free(&healing.logs);
    buffer_free(&healing.image);
    free(healing.tops.items);
    free(list.items);
    return error_raise(&failure);
}
