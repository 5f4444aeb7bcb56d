/* A check of the counts that shares no logic with counting. It reads every table, marks from the
 * roots, and changes nothing. No run may be under way. */
#pragma once

#include "gc/count/count_source.h"

/* Adds what it finds to `out`. */
status gc_audit(struct count_source *source, Pb__CollectorReply *out);
