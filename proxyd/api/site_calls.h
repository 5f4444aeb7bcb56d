/* The proxy's part in working with other sites: relaying reads, and guarding the sites' records. */
#pragma once

#include "proxyd/api/api_request.h"

/* Passes a request that has a route on to the next site, in place of serving it. */
status request_relay(struct api_request *in);

/* ERR_REFUSED if `key` names a record of the sites that the caller may not write. */
status request_check_sites_key(const struct api_request *in, struct slice key);
