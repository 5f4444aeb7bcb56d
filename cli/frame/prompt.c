#include "cli/frame/prompt.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>

/* These would leave the terminal without echo, so they are held until it has been put back. */
static const int held_signals[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};
static volatile sig_atomic_t caught_signal;

static void catch_signal(int number)
{
    caught_signal = number;
}

struct signal_state {
    struct sigaction actions[COUNT_OF(held_signals)];
    sigset_t mask;
};

static void hold_signals(struct signal_state *before)
{
    sigset_t held;
    (void)sigemptyset(&held);
    caught_signal = 0;
    for (size_t i = 0; i < COUNT_OF(held_signals); i++) {
        (void)sigaddset(&held, held_signals[i]);
        (void)sigaction(held_signals[i], &(struct sigaction){.sa_handler = catch_signal},
                        &before->actions[i]);
    }
    (void)pthread_sigmask(SIG_BLOCK, &held, &before->mask);
}

static void release_signals(const struct signal_state *before)
{
    for (size_t i = 0; i < COUNT_OF(held_signals); i++)
        (void)sigaction(held_signals[i], &before->actions[i], NULL);
    (void)pthread_sigmask(SIG_SETMASK, &before->mask, NULL);
    if (caught_signal)
        (void)raise(caught_signal);
}

/* ERR_RETRY after a signal. */
static status read_line(int terminal, const sigset_t *mask, size_t max_bytes, struct buffer *answer)
{
    /* Another thread may be the one to catch a signal, so the flag is polled too. */
    const struct timespec interval = {.tv_nsec = 100 * MILLISECOND_NS};
    struct pollfd input = {.fd = terminal, .events = POLLIN};
    while (ppoll(&input, 1, &interval, mask) <= 0) {
        if (caught_signal)
            return error_new(ERR_RETRY, "interrupted");
    }
    ssize_t got = read(terminal, answer->data, max_bytes);
    if (got < 0)
        return error_errno(errno, "cannot read the terminal");
    answer->size = (size_t)got;
    if (got == 0 || answer->data[got - 1] != '\n')
        return error_new(ERR_CANCELLED, "the answer was cut short; end it with Enter");
    return OK;
}

static status ask_once(int terminal, const char *question, size_t max_bytes, struct buffer *answer)
{
    struct termios before;
    if (tcgetattr(terminal, &before) != 0)
        return error_errno(errno, "cannot use the terminal");
    struct termios silent = before;
    silent.c_lflag = (silent.c_lflag | ICANON) & ~(tcflag_t)(ECHO | ECHONL);

    struct signal_state signals;
    hold_signals(&signals);
    status code;
    if (tcsetattr(terminal, TCSAFLUSH, &silent) != 0 || dprintf(terminal, "%s", question) < 0)
        code = error_errno(errno, "cannot use the terminal");
    else
        code = read_line(terminal, &signals.mask, max_bytes, answer);
    (void)tcsetattr(terminal, TCSAFLUSH, &before);
    (void)dprintf(terminal, "\n");
    release_signals(&signals);
    return code;
}

status prompt_secret(const char *question, size_t max_bytes, struct buffer *answer)
{
    buffer_clear(answer);
    if (!buffer_reserve(answer, max_bytes))
        return error_memory();
    int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC | O_NOCTTY);
    if (terminal < 0)
        return error_new(ERR_MISSING, "there is no terminal to ask on");
    status code;
    do
        code = ask_once(terminal, question, max_bytes, answer);
    while (code == ERR_RETRY);
    (void)close(terminal);
    return code;
}
