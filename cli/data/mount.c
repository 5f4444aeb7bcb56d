/* `sherd mount` runs the fs driver, in a process that stays in the background. */
#include "cli/admin/hosting.h"
#include "cli/frame/session.h"
#include "cli/frame/system_log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    /* Shells hand down low descriptors, and those just below 64 and 256. */
    INHERITED_FDS = 256
};

/* The library's threads reach this until the process ends. */
static atomic_bool is_detached;

static void show(void *terminal, enum log_level level, const char *message)
{
    if (level < LOG_WARNING)
        return;
    if (atomic_load(&is_detached))
        system_log(message);
    else
        terminal_message(terminal, "%s", message);
}

static status announce(struct session *session, pid_t pid)
{
    output_json_end_object(&session->output, JSON_OBJECT({"pid", json_integer(pid)}));
    return OK;
}

/* Lets go of the caller's terminal, pipes and folder, so that nothing waits for the mount. */
static status detach(const bool inherited[INHERITED_FDS], int ready)
{
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (null < 0 || setsid() < 0 || chdir("/") != 0)
        return error_errno(errno, "cannot go into the background");
    atomic_store(&is_detached, true);
    for (int fd = 0; fd < INHERITED_FDS; fd++)
        if (inherited[fd])
            (void)dup2(null, fd);
    (void)close(null);
    return write(ready, "", 1) == 1 ? OK : error_errno(errno, "cannot go into the background");
}

/* Without `inherited`, it stays in the foreground. */
static status serve(struct session *session, const bool *inherited, int ready)
{
    sherd_host *host;
    TRY(session_open_with_sites(session));
    TRY(hosting_begin(session, "fs", (struct log){show, &session->terminal}, &host));
    struct error failure = {0};
    if (inherited)
        error_keep(&failure, detach(inherited, ready));
    if (failure.code == OK)
        hosting_wait();
    error_keep(&failure, driver_unload(host));
    if (failure.code != OK && atomic_load(&is_detached))
        show(NULL, LOG_WARNING, failure.message);
    return error_raise(&failure);
}

/* A child that fails has said why. */
static status await_child(struct session *session, pid_t child, int ready)
{
    char byte;
    ssize_t size = read(ready, &byte, 1);
    (void)close(ready);
    if (size == 1)
        return announce(session, child);
    int result;
    if (waitpid(child, &result, 0) != child || !WIFEXITED(result) || WEXITSTATUS(result) == 0)
        return error_new(ERR_IO, "the mount ended before it was ready");
    session_raise_exit(session, WEXITSTATUS(result) == EXIT_USAGE ? EXIT_USAGE : EXIT_FAILED);
    return OK;
}

static status run_mount(struct session *session)
{
    const char *volume = arguments_text(&session->arguments, "volume");
    if (volume && snapshot_check_name(volume) != OK)
        return usage_error(session, "--volume: %s", error_message());
    if (arguments_flag(&session->arguments, "foreground")) {
        TRY(serve(session, NULL, -1));
        return announce(session, getpid());
    }
    bool inherited[INHERITED_FDS];
    for (int fd = 0; fd < INHERITED_FDS; fd++)
        inherited[fd] = fcntl(fd, F_GETFD) == 0;

    /* Threads do not survive a fork, so the child opens the store. */
    int ready[2];
    pid_t child = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return error_errno(errno, "cannot start a process");
    (void)close(ready[child == 0 ? 0 : 1]);
    return child == 0 ? serve(session, inherited, ready[1]) : await_child(session, child, ready[0]);
}

const struct command command_mount = {
    .name = "mount",
    .operands = "DIR",
    .paths = {PATH_FILE},
    .summary = "show the snapshots as folders, or mount a writable volume",
    .details = "Shows each snapshot as DIR/NAME/ID, and the newest of a series as DIR/NAME/latest. "
               "It returns once the mount is usable; 'fusermount3 -u DIR' ends it.\n\n"
               "With --volume, DIR is the newest snapshot of that series, and is writable. It "
               "commits on fsync, at unmount and every 5 seconds. Each commit replaces the one "
               "before, unless 'sherd retain' has locked that.",
    .options =
        (const struct option[]){
            {.name = "volume", .value = "NAME", .help = "mount this series, writable"},
            {.name = "allow-other", .help = "let other users in, as far as permissions allow"},
            {.name = "foreground", .help = "stay until the mount ends, and show its messages"},
            {0},
        },
    .run = run_mount,
};
