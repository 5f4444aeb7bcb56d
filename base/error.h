/* The one error type, and assertions.
 *
 * A function that can fail returns a status and leaves a message with the calling thread. Callers
 * add context on the way up. A `struct error` carries both to another thread, or past a cleanup
 * that might fail too. */
#pragma once

#include <stdbool.h>

/* These numbers appear in the public API and on the wire. */
typedef enum {
    OK = 0,
    ERR_MISSING = 1,      /* no such thing was ever stored */
    ERR_CORRUPT = 2,      /* it was stored, and is damaged or cannot be rebuilt */
    ERR_RETRY = 3,        /* may succeed later, unchanged */
    ERR_REFUSED = 4,      /* not allowed */
    ERR_FULL = 5,         /* out of disk space */
    ERR_IO = 6,           /* the system reported a failure */
    ERR_MEMORY = 7,       /* out of memory or of file descriptors: nothing is wrong with the data */
    ERR_INVALID = 8,      /* a bad argument, or one past a limit */
    ERR_EXISTS = 9,       /* the name is taken */
    ERR_NEWER = 10,       /* made by a newer Sherd */
    ERR_CANCELLED = 11,   /* the caller asked to stop */
    ERR_UNAVAILABLE = 12, /* a server does not answer, or cannot serve now; another may */
    /* The public API never returns these. */
    ERR_STOPPING = 13, /* this process is shutting down */
    ERR_FENCED = 14,   /* a garbage collection has shut out the generation that wanted to write */
    ERR_UNCHANGED = 15 /* an edit of the map found nothing to change */
} status;

enum {
    ERROR_MESSAGE_BYTES = 1024
};

struct error {
    status code;
    char message[ERROR_MESSAGE_BYTES];
};

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, format_index + 1)))

void error_set(const char *format, ...) PRINTF_LIKE(1);
void error_prefix(const char *format, ...) PRINTF_LIKE(1);
status error_set_errno(int number, const char *format, ...) PRINTF_LIKE(2);

/* Each of these sets the thread's message and yields the status to return. */
#define error_new(code, ...) (error_set(__VA_ARGS__), (code))
#define error_wrap(code, ...) (error_prefix(__VA_ARGS__), (code))
#define error_errno(number, ...) error_not_ok(error_set_errno(number, __VA_ARGS__))
#define error_memory() error_new(ERR_MEMORY, "out of memory")

#define TOO_MANY_FILES "Too many open files; raise the limit of 'ulimit -Hn', or LimitNOFILE"

/* Lets static analysis see that a failure is not OK. */
static inline status error_not_ok(status code)
{
    return code == OK ? ERR_IO : code;
}

/* The calling thread's last message. Valid until its next failure. */
const char *error_message(void);

/* Keeps `code` and the thread's message, unless `code` is OK or `kept` holds an error already. */
void error_keep(struct error *kept, status code);

/* Makes a kept error the calling thread's, and returns its status. */
status error_raise(const struct error *kept);

/* Returns a failure at once. A function that uses this holds nothing but what is freed with its
 * scope (SCOPED_BUFFER, SCOPED_MAP, SCOPED_RPC). Any other carries a `code` to its end, and cleans
 * up there. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        status try_code = (call);                                                                  \
        if (try_code != OK)                                                                        \
            return try_code;                                                                       \
    } while (0)

/* For our own mistakes, never for input. Stays on in every build. */
#define ASSERT(condition) ((condition) ? (void)0 : assert_failed(#condition, __FILE__, __LINE__))
_Noreturn void assert_failed(const char *condition, const char *file, int line);
