/* The network between simulated machines. It takes the place of fabric_zeromq. */
#pragma once

#include "overlay/network.h"

/* One call in so many meets that fate; none for 0. */
struct weather {
    unsigned lost, late, repeated;
};

extern struct weather weather;
