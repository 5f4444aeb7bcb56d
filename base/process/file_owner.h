/* Gives files that root created in a user's folder back to that user, who could otherwise no longer
 * use them. */
#pragma once

#include "base/error.h"

/* If root calls it on a folder of another user, root's entries in it, and in the folders in it,
 * become that user's. The user may be changing the folder, so no link of either kind is followed.
 * What cannot be changed is left. */
void owner_hand_back(const char *folder);

/* Whether root calls it on a folder of another user. */
bool owner_is_another(const char *folder);

/* Readies `folder` for the user who owns `model`, if root calls it and that is another user. What
 * is missing of it is made as that user's, and one that is root's is refused. A NULL `model` stands
 * for as much of `folder` as there is. */
status owner_make_folder(const char *folder, const char *model);
