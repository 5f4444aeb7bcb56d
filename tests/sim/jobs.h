/* Numbered jobs, each in a real process of its own, on all cores. */
#pragma once

struct jobs {
    unsigned first, last;
    /* Passes by returning. `scratch` is an empty real folder. */
    void (*run)(unsigned number, const char *scratch);
    void (*blame)(unsigned number);
};

/* Returns how many failed. */
unsigned jobs_run(struct jobs jobs);
