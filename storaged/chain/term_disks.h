/* Decides which disks a term depends on. When one of those comes or goes, the writer's view may be
 * wrong and its components may belong elsewhere, so it begins a new term. Any other disk leaves the
 * term alone. They are:
 *
 * - each home, stand-in and earlier home that the map names for the supernode;
 * - while a tail decision is open, the disks that the map named when the term began;
 * - if the supernode may overflow, each disk that holds some of it, and each that is up and has not
 *   been asked. */
#pragma once

#include "storaged/chain/chain_view.h"

/* Whether any of them has come or gone after this version of the membership. `term_map` is the map
 * as it was when the view's term began. */
bool term_disks_have_changed(struct coordinator *coordinator, const struct view *view,
                             const struct map *term_map, uint64_t version);
