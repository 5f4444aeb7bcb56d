/* The site agent is the part of a proxy daemon that works with other sites. It syncs with them in
 * the background, reconciles the site logs when another site asks, and relays reads. */
#pragma once

#include "proxyd/api/site_interface.h"

struct site_agent;

status site_agent_new(const struct env *env, struct site_agent **out);

/* Its calls fail with ERR_UNAVAILABLE until the agent has started. */
struct site_interface *site_agent_port(struct site_agent *agent);

status site_agent_start(struct site_agent *agent, struct service *own_proxy);

/* Call the first while the proxy still serves, and the second once it has stopped. Both take NULL.
 */
void site_agent_stop(struct site_agent *agent);
void site_agent_free(struct site_agent *agent);
