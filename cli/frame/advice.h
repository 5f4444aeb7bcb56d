/* Tells an administrator what to do next about a store's health. */
#pragma once

#include "proxyd/admin/report.h"

/* Appends one sentence, or nothing if all is well. It holds raw names. */
void advice_write(struct buffer *out, const struct store_report *report, bool is_cluster);
