/* Exchanges the sites' logs between two stores, so that each learns what has happened at the
 * other. */
#pragma once

#include "sites/records.h"

/* Has both stores reconcile, gives each the segments of every log that it lacks, and repeats that
 * until each knows what the other has made of them.
 *
 * A store never takes its own log from another. If the other knows of more or different segments of
 * it, as after disks were put back from an old copy, it writes a summary with a higher number. */
status logs_exchange(sherd_store *home, sherd_store *remote);
