/* What the product takes from the real machine by name: its env and its memory. */
#include "sim/link_wraps.h"

#include "sim/stage.h"

#include <errno.h>

WRAP(const struct env *, env_system, (void))
{
    return stage.simulation ? &simulation_process(stage.simulation)->env : __real_env_system();
}

static bool runs_out(void)
{
    if (!stage.allocations_left || stage.spared || --stage.allocations_left)
        return false;
    errno = ENOMEM;
    return true;
}

WRAP(void *, malloc, (size_t size))
{
    return runs_out() ? NULL : __real_malloc(size);
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    return runs_out() ? NULL : __real_calloc(count, size);
}

WRAP(void *, realloc, (void *old, size_t size))
{
    return runs_out() ? NULL : __real_realloc(old, size);
}

WRAP(char *, strdup, (const char *text))
{
    return runs_out() ? NULL : __real_strdup(text);
}
