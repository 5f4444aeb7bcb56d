/* Giving a user what root has made in that user's folders. */
#pragma once

/* If root calls it on a folder of another user, root's entries in it, and in the folders in it,
 * become that user's. The user may be changing the folder, so no link of either kind is followed.
 * What cannot be changed is left. */
void owner_hand_back(const char *folder);
