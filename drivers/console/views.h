/* Renders a sample of the store's state as HTML or as metrics. Each call appends to a buffer, which
 * remembers any failure. */
#pragma once

#include "drivers/console/poller.h"

/* ---- page.c ---- */

void page_write(struct buffer *out, const struct store_sample *sample);

/* healthy, degraded, lost or unknown. */
const char *health_word(const struct store_sample *sample);

/* Appends raw text, between two pieces of markup. */
void page_text(struct buffer *out, const char *before, const char *raw, const char *after);

/* Appends how long ago a time was, or "never" for 0. */
void page_age(struct buffer *out, const struct store_sample *sample, int64_t seconds);

/* ---- daemons.c ---- */

/* These need a report. The first appends paragraphs, and the others a section. */
void page_problems(struct buffer *out, const struct store_sample *sample);
void page_daemons(struct buffer *out, const struct store_sample *sample);
void page_upkeep(struct buffer *out, const struct store_sample *sample);

/* ---- charts.c ---- */

/* Draws a bar that shows how much of the capacity is used. */
void chart_fill(struct buffer *out, uint64_t used_bytes, uint64_t capacity_bytes);

/* These two need a report. */
void chart_disks(struct buffer *out, const struct store_sample *sample);
void chart_traffic(struct buffer *out, const struct store_sample *sample);

/* ---- style.c ---- */

extern const char page_style[];

/* ---- metrics.c ---- */

/* In the text format of Prometheus. */
void metrics_write(struct buffer *out, const struct store_sample *sample);
