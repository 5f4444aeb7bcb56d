/* Interrupts each path of a local store at every point. docs/internals/testing.md says more. */
#include "base/text/units.h"
#include "sim/jobs.h"
#include "sim/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

enum {
    WATCHDOG_SECONDS = 120 /* for one trial */
};

static const char usage[] =
    "usage: interrupt FAULT [PATH [STRIDE [FIRST]]]\n"
    "  FAULT   power, disk, memory or file\n"
    "  PATH    all, init, backup, restore, commit, forget, collect, scrub, rebuild, split,\n"
    "          recode, passphrase or recover\n"
    "  STRIDE  tries one point in so many; 0 tries only FIRST, and tells what happens\n";

static unsigned stride = 1, first_point = 1, trials;

static bool is_due(unsigned point)
{
    return point >= first_point &&
           (stride ? (point - first_point) % stride == 0 : point == first_point);
}

static void run(struct restored_file *subject, void (*step)(void *))
{
    (void)alarm(WATCHDOG_SECONDS);
    machine_run(&subject->machine, step, subject);
}

static void name_point(const struct restored_file *subject, unsigned point)
{
    (void)snprintf(stage.context, sizeof stage.context, ", %s, point %u", subject->path->name,
                   point);
}

/* Whatever the fault left, what is acknowledged after it is as safe as ever. */
static void judge(struct restored_file *subject)
{
    run(subject, subject_check_and_finish);
    platter_cut_power(&subject->machine.files.platter, CUT_DROPS_ALL);
    run(subject, subject_check_undamaged);
    subject_discard(subject);
    trials++;
}

/* ---- Power cuts ---- */

struct moment {
    struct restored_file *subject;
    unsigned point;
};

struct film {
    struct restored_file *subject;
    enum index_fate fate;
    unsigned points;
    struct ARRAY_OF(struct moment) moments;
};

static void take_still(void *context)
{
    struct film *film = context;
    if (is_due(++film->points))
        require(ARRAY_PUSH(&film->moments, ((struct moment){subject_copy(film->subject, film->fate),
                                                            film->points})));
}

/* The path is taken once for each fate of the index, and the machine copied before each change. */
static void cut_power(struct restored_file *start)
{
    for (enum index_fate fate = 0; fate < INDEX_FATES; fate++) {
        struct film film = {subject_copy(start, INDEX_BEHIND), .fate = fate};
        film.subject->machine.files.before_change = take_still;
        film.subject->machine.files.context = &film;
        run(film.subject, subject_take_path);
        if (!film.subject->is_done)
            violation("%s fails with no fault to blame", start->path->name);
        take_still(&film);
        for (size_t i = 0; i < film.moments.count; i++) {
            struct moment *moment = &film.moments.items[i];
            name_point(start, moment->point);
            platter_cut_power(&moment->subject->machine.files.platter,
                              (moment->point + fate) % CUT_KINDS);
            judge(moment->subject);
        }
        free(film.moments.items);
        subject_discard(film.subject);
    }
}

/* ---- The Nth call ---- */

static uint64_t allocations_left;

/* The simulation's own memory does not run out. */
static void take_path_short_of_memory(void *subject)
{
    stage.allocations_left = allocations_left;
    subject_take_path(subject);
    allocations_left = stage.allocations_left;
    stage.allocations_left = 0;
}

static void fail_each(struct restored_file *start, bool of_memory)
{
    for (unsigned point = first_point;; point += stride) {
        struct restored_file *subject = subject_copy(start, INDEX_BEHIND);
        uint64_t *left = of_memory ? &allocations_left : &subject->machine.files.calls_left;
        name_point(start, point);
        *left = point;
        run(subject, take_path_short_of_memory);
        bool has_struck = *left == 0;
        *left = 0;
        if (!has_struck && !subject->is_done)
            violation("it fails with no fault to blame");
        if (point % 2)
            platter_cut_power(&subject->machine.files.platter, CUT_AT_RANDOM);
        judge(subject);
        if (!has_struck || !stride)
            return;
    }
}

static void fail_disk_calls(struct restored_file *start)
{
    fail_each(start, false);
}

static void fail_allocations(struct restored_file *start)
{
    fail_each(start, true);
}

/* ---- One file ---- */

enum harm {
    HARM_DELETE,
    HARM_EMPTY,
    HARM_CUT_SHORT,
    HARM_ZERO,
    HARM_SCRAMBLE,
    HARMS
};

static void harm_file(struct platter *platter, const char *path, enum harm harm)
{
    struct inode *inode = platter_find(platter, path);
    if (harm == HARM_DELETE) {
        platter_rename(platter, path, "");
    } else if (harm == HARM_EMPTY || harm == HARM_CUT_SHORT) {
        inode_resize(inode, harm == HARM_EMPTY ? 0 : pick(inode->seen.size + 1));
    } else {
        for (size_t at = 0; at < inode->seen.size; at++)
            inode_write(inode, &(uint8_t){harm == HARM_ZERO ? 0 : (uint8_t)pick(256)}, 1, at);
    }
    platter_cut_power(platter, CUT_KEEPS_ALL);
}

static void harm_each_file(struct restored_file *start)
{
    run(start, subject_take_path);
    const struct links *links = &start->machine.files.platter.seen;
    unsigned point = 0;
    for (const struct link *link = links->items; link < links->items + links->count; link++) {
        if (link->inode->is_folder || path_below(link->path, STORE_FOLDER))
            continue;
        for (unsigned way = 0; way < 2 * HARMS; way++) {
            if (!is_due(++point))
                continue;
            struct restored_file *subject =
                subject_copy(start, way % 2 ? INDEX_GONE : INDEX_BEHIND);
            name_point(start, point);
            stage_say("harm %u comes to %s", way / 2, link->path);
            harm_file(&subject->machine.files.platter, link->path, way / 2);
            run(subject, subject_check);
            subject_discard(subject);
            trials++;
        }
    }
}

/* ---- The program ---- */

static const struct fault {
    const char *name;
    void (*strike)(struct restored_file *start);
} faults[] = {{"power", cut_power},
              {"disk", fail_disk_calls},
              {"memory", fail_allocations},
              {"file", harm_each_file}},
  *fault;

static void run_path(unsigned number, const char *scratch)
{
    static struct restored_file start;
    stage_begin(number, scratch);
    start.path = &paths[number];
    machine_begin(&start.machine, "local");
    run(&start, subject_prepare);
    fault->strike(&start);
#ifdef __SANITIZE_ADDRESS__
    __lsan_do_leak_check();
#endif
    (void)printf("%-6s %-10s %6u trials passed\n", fault->name, start.path->name, trials);
}

static void blame(unsigned number)
{
    (void)fprintf(stderr, "`interrupt %s %s %u %u` FAILED\n", fault->name, paths[number].name,
                  stride, first_point);
}

int main(int count, char **arguments)
{
    struct jobs jobs = {0, PATH_COUNT - 1, run_path, blame};
    bool has_path = count < 3 || strcmp(arguments[2], "all") == 0;
    for (size_t i = 0; count > 1 && i < COUNT_OF(faults); i++)
        fault = strcmp(arguments[1], faults[i].name) == 0 ? &faults[i] : fault;
    if (!has_path && (has_path = path_named(arguments[2])))
        jobs.first = jobs.last = (unsigned)(path_named(arguments[2]) - paths);
    if (!fault || !has_path || count > 5 ||
        (count > 3 && number_parse(arguments[3], 0, INT_MAX, &stride) != OK) ||
        (count > 4 && number_parse(arguments[4], 1, INT_MAX, &first_point) != OK)) {
        (void)fputs(usage, stderr);
        return 2;
    }
    stage.is_verbose = stride == 0;
    return jobs_run(jobs) != 0;
}
