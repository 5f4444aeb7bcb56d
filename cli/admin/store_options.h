/* Declares and reads the options that every command which creates a store has in common. */
#pragma once

#include "cli/frame/session.h"
#include "proto/store_settings.h"

/* clang-format off */
#define STORE_OPTIONS                                                                              \
    {.name = "width", .value = "N", .min = 4, .max = 32,                                           \
     .help = "fragments a block (default: 12)"},                                                   \
    {.name = "redundancy", .value = "M", .min = 1, .max = 31,                                      \
     .help = "how many of them may be lost (default: enough for one disk to fail; it follows "    \
             "as disks are added)"},                                                               \
    {.name = "supernodes", .value = "N", .min = 1, .max = 256,                                     \
     .help = "groups that blocks are spread over, a power of two (default: enough to fill the "    \
             "disks evenly)"},                                                                     \
    {.name = "hash", .value = "sha1|sha256",                                                       \
     .help = "the keyed hash of addresses (default: sha1)"},                                      \
    {.name = "like", .value = "STORE",                                                             \
     .help = "take that store's addresses and cut points, so that each can be a site of the other"}
/* clang-format on */

/* Checks them, and gives settings with no disks and no passphrase. If --like has needed one, that
 * is left in the session. */
status store_options_read(struct session *session, struct store_settings *settings);
