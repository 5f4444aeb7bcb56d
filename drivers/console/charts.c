/* Draws the charts of the status page as inline SVG. */
#include "drivers/console/views.h"

#include "base/text/units.h"

#include <stdlib.h>
#include <string.h>

enum {
    TIGHT_PERCENT = 90,
    /* A cell of this prefix length or less has room for a number. */
    LABELLED_LENGTH = 4
};

void chart_fill(struct buffer *out, uint64_t used_bytes, uint64_t capacity_bytes)
{
    double percent =
        capacity_bytes ? MIN(100.0 * (double)used_bytes / (double)capacity_bytes, 100) : 0;
    buffer_print(out,
                 "<div>%s <small>of %s</small><svg class=bar aria-hidden=true>"
                 "<rect width=\"%.1f%%\" height=8%s /></svg></div>",
                 size_format(used_bytes).text, size_format(capacity_bytes).text, percent,
                 percent >= TIGHT_PERCENT ? " class=tight" : "");
}

/* ---- Supernodes over nodes and disks ---- */

/* One component, or with a supernode of SIZE_MAX the disk itself, so that an empty one has a row.
 */
struct cell {
    const char *node;
    size_t disk, supernode;
};

struct cells ARRAY_OF(struct cell);

static int compare_cells(const void *first, const void *second)
{
    const struct cell *a = first, *b = second;
    if (a->disk == b->disk)
        return ORDER(a->supernode, b->supernode);
    int order = strverscmp(a->node, b->node);
    return order ? order : a->disk > b->disk ? 1 : -1;
}

static status add_cell(struct cells *cells, const sherd_report *report, size_t disk,
                       size_t supernode)
{
    struct cell cell = {sherd_report_disk_text(report, disk, SHERD_DISK_NODE), disk, supernode};
    return disk == SIZE_MAX ? OK : ARRAY_PUSH(cells, cell);
}

static status list_cells(const struct store_sample *sample, struct cells *cells)
{
    const sherd_report *report = sample->report;
    for (size_t i = 0; i < sherd_report_figure(report, SHERD_STORE_SUPERNODES); i++)
        for (unsigned c = 0; c < sample->width; c++)
            TRY(add_cell(cells, report, sherd_report_home(report, i, c), i));
    for (size_t disk = 0; disk < sherd_report_figure(report, SHERD_STORE_DISKS); disk++)
        TRY(add_cell(cells, report, disk, SIZE_MAX));
    array_sort(cells->items, cells->count, sizeof *cells->items, compare_cells);
    return OK;
}

static void draw_cell(struct buffer *out, const struct store_sample *sample,
                      const struct cell *cell, unsigned components)
{
    sherd_region region = sherd_report_region(sample->report, cell->supernode);
    double left = 100 * (double)region.bits / (double)UINT64_MAX;
    double width = 100 / (double)(UINT64_C(1) << region.length);
    buffer_print(out, "<rect x=\"%.3f%%\" width=\"%.3f%%\" height=26 fill-opacity=%.2f%s />", left,
                 width, MIN(0.2 + 0.3 * components / sample->redundancy, 0.7),
                 region.length <= LABELLED_LENGTH + 1 ? " class=apart" : "");
    if (sherd_report_writer(sample->report, cell->supernode) == cell->disk)
        buffer_print(out, "<rect class=writer x=\"%.3f%%\" width=\"%.3f%%\" y=22 height=3 />",
                     left + width / 4, width / 2);
    if (region.length <= LABELLED_LENGTH)
        buffer_print(out, "<text x=\"%.3f%%\" y=17>%u</text>", left + width / 2, components);
}

/* Returns the first cell of the next disk. */
static const struct cell *draw_disk(struct buffer *out, const struct store_sample *sample,
                                    const struct cell *cell)
{
    const sherd_report *report = sample->report;
    const char *state = sherd_report_disk_text(report, cell->disk, SHERD_DISK_STATE);
    bool is_there = sherd_report_disk_figure(report, cell->disk, SHERD_DISK_IS_THERE);
    page_text(out, is_there ? "<div class=disk><div>" : "<div class=\"disk away\"><div>",
              sherd_report_disk_text(report, cell->disk, SHERD_DISK_PATH), "");
    if (strcmp(state, "ok") != 0)
        buffer_print(out, " <b class=degraded>%s</b>", state);
    buffer_print(out, "</div>");
    if (is_there)
        chart_fill(out, sherd_report_disk_figure(report, cell->disk, SHERD_DISK_USED_BYTES),
                   sherd_report_disk_figure(report, cell->disk, SHERD_DISK_CAPACITY_BYTES));
    else
        buffer_print(out, "<div></div>");
    buffer_print(out, "<svg class=strip role=img aria-label=\"the components on this disk\">");
    while (cell->supernode != SIZE_MAX) {
        unsigned components = 1;
        while (cell[components].supernode == cell->supernode)
            components++;
        draw_cell(out, sample, cell, components);
        cell += components;
    }
    buffer_print(out, "</svg></div>\n");
    return cell + 1;
}

void chart_disks(struct buffer *out, const struct store_sample *sample)
{
    struct cells cells = {0};
    out->failed |= list_cells(sample, &cells) != OK;
    unsigned supernodes = (unsigned)sherd_report_figure(sample->report, SHERD_STORE_SUPERNODES);
    buffer_print(out,
                 "<section id=disks><h2>%u supernode%s over the disks</h2><small>Each column is a "
                 "supernode. A cell shows how many of its %u components are on that disk, and a "
                 "line marks its writer.</small>\n",
                 supernodes, plural(supernodes), sample->width);
    bool has_nodes = sherd_report_figure(sample->report, SHERD_STORE_IS_CLUSTER);
    for (size_t i = 0; !out->failed && i < cells.count;) {
        const struct cell *cell = &cells.items[i];
        if (has_nodes && (i == 0 || strcmp(cell[-1].node, cell->node) != 0))
            page_text(out, "<h3>", cell->node, "</h3>");
        i = (size_t)(draw_disk(out, sample, cell) - cells.items);
    }
    buffer_print(out, "</section>\n");
    free(cells.items);
}

/* ---- Throughput ---- */

static void draw_steps(struct buffer *out, const struct store_sample *sample, bool of_reads,
                       uint64_t top_bytes)
{
    const struct traffic_point *points = sample->traffic;
    int64_t span_ns = MAX(points[sample->traffic_count - 1].steady_ns - points[0].steady_ns, 1);
    buffer_print(out, "<path class=%s d=\"M0 100", of_reads ? "read" : "written");
    for (size_t i = 1; i < sample->traffic_count; i++) {
        uint64_t bytes = of_reads ? points[i].read_bytes : points[i].written_bytes;
        buffer_print(out, "V%.1fH%.2f", 100 - 100 * (double)bytes / (double)top_bytes,
                     100 * (double)(points[i].steady_ns - points[0].steady_ns) / (double)span_ns);
    }
    buffer_print(out, "V100\" />");
}

void chart_traffic(struct buffer *out, const struct store_sample *sample)
{
    const struct traffic_point *last = &sample->traffic[sample->traffic_count - 1];
    uint64_t top_bytes = MIB;
    for (const struct traffic_point *point = sample->traffic; point <= last; point++)
        top_bytes = MAX(top_bytes, MAX(point->written_bytes, point->read_bytes));
    buffer_print(out,
                 "<section id=traffic><h2>Throughput of the disks</h2><div class=ends>"
                 "<small>%s/s</small><small><b class=written>written</b> %s/s &middot; "
                 "<b class=read>read</b> %s/s</small></div>"
                 "<svg class=chart viewBox=\"0 0 100 100\" preserveAspectRatio=none role=img "
                 "aria-label=\"bytes written and read over time\">",
                 size_format(top_bytes).text, size_format(last->written_bytes).text,
                 size_format(last->read_bytes).text);
    draw_steps(out, sample, false, top_bytes);
    draw_steps(out, sample, true, top_bytes);
    buffer_print(
        out, "</svg><div class=ends><small>%s ago</small><small>now</small></div></section>\n",
        span_format((uint64_t)(last->steady_ns - sample->traffic->steady_ns) / SECOND_NS).text);
}
