/* Runs a daemon from start to end: it parses the command line, sets up the log, retries the start
 * until it succeeds, and stops cleanly on a signal. */
#pragma once

#include "base/env.h"
#include "base/text/ini.h"

/* Embed this in the daemon's state. */
struct daemon {
    const char *program;
    const char *summary; /* for --help, in lines that fit a terminal */
    /* Reads and checks the configuration, and changes nothing. `ini` is to hold the file. */
    status (*load)(struct daemon *daemon, const char *path, const struct ini **ini);
    /* Returns once it serves. Called again after ERR_UNAVAILABLE. */
    status (*start)(struct daemon *daemon, const struct env *env);
    /* Undoes as much of the other two as was done. */
    void (*stop)(struct daemon *daemon);
};

/* Serves until SIGTERM or SIGINT, and returns the exit code. Call it before any thread starts. */
int daemon_main(struct daemon *daemon, int argc, char **argv);
