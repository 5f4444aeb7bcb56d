/* Writing anew, from other sites, the blocks that a store has lost. */
#pragma once

#include "client/transfer.h"

/* The store must have a far reader attached. Sets `has_tried` if it has any site. What none has, or
 * can give now, stays lost. */
status heal_from_sites(sherd_store *home, bool *has_tried);
