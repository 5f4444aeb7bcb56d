#include "cli/frame/suggest.h"

#include "base/util.h"

#include <ctype.h>
#include <string.h>

enum {
    MAX_COMPARED = 32
};

/* The fewest insertions, deletions, replacements and swaps of neighbours that make `typed` right.
 */
static size_t edit_distance(const char *typed, const char *right)
{
    size_t rows = strnlen(typed, MAX_COMPARED), columns = strnlen(right, MAX_COMPARED);
    size_t cost[MAX_COMPARED + 1][MAX_COMPARED + 1] = {{0}};
    for (size_t j = 0; j <= columns; j++)
        cost[0][j] = j;
    for (size_t i = 1; i <= rows; i++) {
        cost[i][0] = i;
        for (size_t j = 1; j <= columns; j++) {
            bool differ = tolower((unsigned char)typed[i - 1]) != right[j - 1];
            size_t least = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            least = MIN(least, cost[i - 1][j - 1] + differ);
            if (i > 1 && j > 1 && typed[i - 1] == right[j - 2] && typed[i - 2] == right[j - 1])
                least = MIN(least, cost[i - 2][j - 2] + 1);
            cost[i][j] = least;
        }
    }
    return cost[rows][columns];
}

void suggestion_consider(struct suggestion *suggestion, const char *candidate)
{
    size_t length = strlen(suggestion->typed);
    size_t distance = edit_distance(suggestion->typed, candidate);
    bool is_close = distance <= (length + 1) / 3;
    bool is_part = length >= 3 && strstr(candidate, suggestion->typed);
    if ((is_close || is_part) && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}
