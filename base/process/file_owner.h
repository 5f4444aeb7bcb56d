/* Gives files that root created in a user's folder back to that user, who could otherwise no longer
 * use them. */
#pragma once

/* If root calls it on a folder of another user, root's entries in it, and in the folders in it,
 * become that user's. The user may be changing the folder, so no link of either kind is followed.
 * What cannot be changed is left. */
void owner_hand_back(const char *folder);
