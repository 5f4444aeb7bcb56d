/* What one server knows of the search overlay: its neighbours, how far they are, and whom each of
 * them has for a neighbour. The decisions of a search are made here, free of I/O and of locks. */
#pragma once

#include "base/buffer.h"

enum {
    LEAST_NEIGHBOURS = 5, /* pruning stops here, so that a failure seldom cuts anyone off */
    MOST_NEIGHBOURS = 1024
};

/* Servers' numbers, ascending. */
struct servers ARRAY_OF(uint32_t);

bool servers_have(const struct servers *servers, uint32_t server);
status servers_add(struct servers *servers, uint32_t server);
bool servers_ascend(const struct servers *servers);

struct neighbour {
    uint32_t server;
    int64_t distance_ns;    /* half of the quickest round trip; 0 until there has been one */
    struct servers list;    /* its own neighbours */
    uint64_t version;       /* of that list; 0 if we have none */
    uint64_t known_version; /* of our list, as it has it */
    bool is_leaving;        /* we still send to it, and nobody may count on that */
};

/* Starts zeroed but for the first two. */
struct neighbours {
    uint32_t self;
    uint64_t version;                      /* of our list. It starts at random, and counts up */
    struct ARRAY_OF(struct neighbour) all; /* by number */
    struct servers first;                  /* those that we were introduced to, pruned or not */
};

void neighbours_free(struct neighbours *neighbours);

/* NULL if it is none. The pointer lasts until a neighbour is added or dropped. */
struct neighbour *neighbours_find(const struct neighbours *neighbours, uint32_t server);

/* ERR_FULL past the limit. */
status neighbours_add(struct neighbours *neighbours, uint32_t server);
void neighbours_drop(struct neighbours *neighbours, uint32_t server);

/* Our list, as others are to have it. */
status neighbours_list(const struct neighbours *neighbours, struct servers *out);

/* Keeps a neighbour's list, unless a later one has overtaken it. */
status neighbour_take_list(struct neighbour *neighbour, uint64_t version,
                           const struct servers *list);

/* Whom to pass a lookup on to. It leaves out a neighbour that was `told`, and one that forms a
 * triangle with us and a told server of a higher number. So of all the servers next to it that the
 * lookup reaches, the highest always sends. */
status neighbours_choose(const struct neighbours *neighbours, const struct servers *told,
                         struct servers *out);

/* Everyone but the sender, by present and by first links. */
status neighbours_choose_all(const struct neighbours *neighbours, uint32_t sender,
                             struct servers *out);

/* Whether a link this long is worth making: it is below our mean, and few that we have are as
 * short. */
bool neighbours_want(const struct neighbours *neighbours, int64_t distance_ns);

/* Finds a neighbour that stays, is at most half as far as `far`, and is linked to it and to us. */
bool neighbours_find_witness(const struct neighbours *neighbours, const struct neighbour *far,
                             uint32_t *witness);

/* Marks up to `most` links that have a witness as leaving, and lists them. */
status neighbours_plan_pruning(struct neighbours *neighbours, size_t most, struct servers *out);

/* Whichever of those are left stay after all. */
void neighbours_end_pruning(struct neighbours *neighbours);
