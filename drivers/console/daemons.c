/* Writes the parts of the status page that show problems, daemons, and the last collection and
 * scrub. */
#include "drivers/console/views.h"

#include <string.h>

enum {
    MAX_PROBLEMS_SHOWN = 12
};

void page_problems(struct buffer *out, const struct store_sample *sample)
{
    size_t count = sherd_report_figure(sample->report, SHERD_STORE_PROBLEMS);
    for (size_t i = 0; i < MIN(count, MAX_PROBLEMS_SHOWN); i++) {
        const char *next = sherd_report_problem_text(sample->report, i, SHERD_PROBLEM_NEXT);
        page_text(out, "<p class=problem>Problem: ",
                  sherd_report_problem_text(sample->report, i, SHERD_PROBLEM_WHAT), ".");
        if (*next)
            page_text(out, " <small>Next, ", next, "</small>");
    }
    if (count > MAX_PROBLEMS_SHOWN)
        buffer_print(out, "<p>And %zu more, which <code>sherd status --verbose</code> lists.",
                     count - MAX_PROBLEMS_SHOWN);
}

void page_daemons(struct buffer *out, const struct store_sample *sample)
{
    const sherd_report *report = sample->report;
    size_t count = sherd_report_figure(report, SHERD_STORE_DAEMONS);
    if (count == 0)
        return;
    buffer_print(out, "<section id=daemons><h2>Daemons</h2>"
                      "<table><tr><th>Name<th>Kind<th>Version<th>State\n");
    for (size_t i = 0; i < count; i++) {
        const char *state = sherd_report_daemon_text(report, i, SHERD_DAEMON_STATE);
        page_text(out, "<tr><td>", sherd_report_daemon_text(report, i, SHERD_DAEMON_NAME), "");
        page_text(out, " <small>", sherd_report_daemon_text(report, i, SHERD_DAEMON_ADDRESS),
                  "</small><td>");
        buffer_print(out, "%s", sherd_report_daemon_text(report, i, SHERD_DAEMON_KIND));
        page_text(out, "<td>", sherd_report_daemon_text(report, i, SHERD_DAEMON_VERSION), "<td>");
        if (strcmp(state, "ok") == 0)
            buffer_print(out, "ok\n");
        else
            buffer_print(out, "<b class=degraded>%s</b>\n", state);
    }
    buffer_print(out, "</table></section>\n");
}

void page_upkeep(struct buffer *out, const struct store_sample *sample)
{
    const sherd_report *report = sample->report;
    buffer_print(out, "<section id=upkeep><h2>Maintenance</h2><dl><dt>Last collection<dd>");
    page_age(out, sample, (int64_t)sherd_report_figure(report, SHERD_STORE_COLLECTED_SECONDS));
    buffer_print(out, "<dt>Last scrub<dd>");
    page_age(out, sample, (int64_t)sherd_report_figure(report, SHERD_STORE_SCRUBBED_SECONDS));
    buffer_print(out, "</dl></section>\n");
}
