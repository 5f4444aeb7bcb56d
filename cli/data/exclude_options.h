/* Reads the patterns that the user gave with --exclude and --exclude-file. */
#pragma once

#include "cli/frame/session.h"
#include "snapshot/source/exclude.h"

/* Adds their patterns in the order of the command line, since a later one wins. */
status exclude_options_read(struct session *session, struct excludes *excludes);
