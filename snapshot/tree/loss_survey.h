/* Finds the lost paths of many snapshots. It searches several at once, so that their round trips
 * overlap, and reports on them one after the other. */
#pragma once

#include "snapshot/tree/browse.h"

struct loss_survey;

/* Borrows the store and the list. */
status loss_survey_new(sherd_store *store, const struct snapshot_list *list,
                       struct loss_survey **out);

/* Takes NULL. */
void loss_survey_free(struct loss_survey *survey);

/* As snapshot_find_lost for the snapshot at `index`, which must grow from call to call. Of the
 * observer, only `problem` is sure to be called. */
status loss_survey_report(struct loss_survey *survey, size_t index, const struct observer *observer,
                          uint64_t *lost);
