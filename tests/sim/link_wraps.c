/* What the product takes from the real machine by name: its env and its memory. */
#include "sim/link_wraps.h"

#include "sim/sickness.h"
#include "sim/stage.h"

#include <errno.h>

WRAP(const struct env *, env_system, (void))
{
    return stage.simulation ? &simulation_process(stage.simulation)->env : __real_env_system();
}

static bool runs_out(size_t size)
{
    bool is_large = size >= 4 * KIB && stage.simulation;
    if (stage.spared || !((stage.allocations_left && --stage.allocations_left == 0) ||
                          (is_large && sickness_strikes(SICK_NO_MEMORY))))
        return false;
    errno = ENOMEM;
    return true;
}

WRAP(void *, malloc, (size_t size))
{
    return runs_out(size) ? NULL : __real_malloc(size);
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    return runs_out(count * size) ? NULL : __real_calloc(count, size);
}

WRAP(void *, realloc, (void *old, size_t size))
{
    return runs_out(size) ? NULL : __real_realloc(old, size);
}

WRAP(char *, strdup, (const char *text))
{
    return runs_out(0) ? NULL : __real_strdup(text);
}
