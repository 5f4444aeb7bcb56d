/* Finds the word that a mistyped one was meant to be. */
#pragma once

#include <stddef.h>

/* Starts zeroed, except for `typed`. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while no candidate is close */
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);
