/* The name server of the simulated network. Half of its hosts have only an IPv6 address. */
#pragma once

#include "cluster/net/resolver.h"

enum name_trouble {
    NAMES_WORK,
    NAMES_FAIL,
    NAMES_HANG /* until the trouble ends */
};

extern enum name_trouble name_trouble;
extern const struct name_service fake_names;

/* Where a machine that has this address really is, which takes no name server to know. */
struct endpoint true_endpoint(const char *address);
