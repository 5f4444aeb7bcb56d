/* Tells an administrator what to do next about a store's health. */
#pragma once

#include "proto/report.h"

/* Appends one sentence, or nothing if all is well. It holds raw names. */
void advice_write(struct buffer *out, const Pb__StoreReport *report, bool is_cluster);
