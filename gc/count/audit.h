/* An audit checks the stored counts with code that shares no logic with counting. It reads every
 * table, marks all that the roots reach, and changes nothing. No run may be under way. */
#pragma once

#include "gc/count/count_source.h"

/* Adds what it finds to `out`. */
status gc_audit(struct count_source *source, Pb__CollectorReply *out);
