/* Describes how far the data of each other site lags. */
#pragma once

#include "cli/frame/session.h"

/* Prints a line for each site, and appends an object for each to `sites`. */
status site_lag_describe(struct session *session, json_t *sites);
