/* Repairs a store by fetching the blocks that it has lost from other sites, and writing them
 * again. */
#pragma once

#include "client/transfer.h"

/* The store must have a remote reader attached. Sets `has_tried` if it has any site. What none has,
 * or can give now, stays lost. */
status heal_from_sites(sherd_store *home, bool *has_tried);
