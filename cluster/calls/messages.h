/* Converts the values that both requests and replies carry to messages, and back. A conversion from
 * a message fails with ERR_INVALID if the message is absent or out of range. */
#pragma once

#include "cluster/calls/disk_calls.h"
#include "proto/arena.h"
#include "proto/storage.pb-c.h"

void holdings_to_message(struct arena *arena, const struct holdings *holdings,
                         Pb__SurveyReply *out);

/* Appends to `out`. */
status holdings_from_message(const Pb__SurveyReply *message, uint32_t disk, struct holdings *out);

/* Checks one as a conversion from a message would. */
status container_check(const Pb__ListedContainer *container);

void copy_to_message(const struct copy *copy, Pb__StoredCopy *out);
status copy_from_message(const Pb__StoredCopy *message, struct copy *out);

status prefix_from_fields(uint64_t bits, uint32_t length, struct prefix *out);
