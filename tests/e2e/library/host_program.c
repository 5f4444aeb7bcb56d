/* A program that owns its output, its exit and its signals. It leads the library through success
 * and failure, and prints one word if all three are still its own.
 *
 * usage: guest STORE */
#include <sherd_stream.h>

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    SIGNALS = 32
};

#define CHECK(condition) ((condition) ? (void)0 : give_up(#condition))

static void give_up(const char *condition)
{
    (void)fprintf(stderr, "not true: %s; %s\n", condition, sherd_error());
    exit(1);
}

/* The library has a function of this name inside. */
int buffer_free(void);
int buffer_free(void)
{
    return 0;
}

struct signals {
    void (*handlers[SIGNALS])(int);
    int blocked[SIGNALS];
};

static struct signals signals_now(void)
{
    struct signals now = {0};
    sigset_t mask;
    CHECK(pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0);
    for (int number = 1; number < SIGNALS; number++) {
        struct sigaction action;
        CHECK(sigaction(number, NULL, &action) == 0);
        now.handlers[number] = action.sa_handler;
        now.blocked[number] = sigismember(&mask, number);
    }
    return now;
}

static void check_signals(const struct signals *before)
{
    struct signals now = signals_now();
    for (int number = 1; number < SIGNALS; number++)
        CHECK(now.handlers[number] == before->handlers[number] &&
              now.blocked[number] == before->blocked[number]);
}

static void write_and_read(sherd_store *store)
{
    char label[SHERD_LABEL_BYTES], bytes[8];
    sherd_writer *writer = NULL;
    sherd_reader *reader = NULL;
    sherd_stream stream;
    size_t got = 0;
    CHECK(sherd_writer_open_snapshot(store, "guest", 0, &writer) == SHERD_OK);
    CHECK(sherd_writer_write(writer, "hello", 5) == SHERD_OK);
    CHECK(sherd_writer_commit(writer, label) == SHERD_OK);
    CHECK(sherd_stream_find(store, label, NULL, &stream) == SHERD_OK);
    CHECK(sherd_reader_open(store, &stream, &reader) == SHERD_OK);
    CHECK(sherd_reader_read(reader, 1, bytes, sizeof bytes, &got) == SHERD_OK);
    CHECK(got == 4 && memcmp(bytes, "ello", 4) == 0);
    sherd_reader_close(reader);
    sherd_writer_close(writer);
}

static void make_mistakes(sherd_store *store)
{
    sherd_store *other;
    sherd_writer *writer;
    sherd_batch *batch = sherd_batch_new();
    CHECK(sherd_open("no-such-store", NULL, &other) != SHERD_OK && *sherd_error());
    CHECK(sherd_open("tcp://127.0.0.1", NULL, &other) == SHERD_INVALID);
    CHECK(sherd_writer_open_snapshot(store, "", 0, &writer) == SHERD_INVALID);
    CHECK(sherd_root_read(store, "none", 4, batch) == SHERD_MISSING);
    CHECK(sherd_batch_add_address(batch, &(sherd_address){{0}}) == SHERD_INVALID);
    CHECK(sherd_batch_status(batch, 7) == SHERD_INVALID);
    CHECK(sherd_address_size(sherd_batch_address(batch, 7)) == 0);
    sherd_batch_free(batch);
}

int main(int argc, char **argv)
{
    const struct signals before = signals_now();
    sherd_store *first = NULL, *second = NULL;
    CHECK(argc == 2);
    CHECK(sherd_open(argv[1], NULL, &first) == SHERD_OK);
    CHECK(sherd_open(argv[1], NULL, &second) == SHERD_OK);
    write_and_read(second);
    make_mistakes(second);
    check_signals(&before);
    /* The second now meets a closed socket, which must not raise SIGPIPE. */
    sherd_close(first);
    write_and_read(second);
    sherd_close(second);
    check_signals(&before);
    return puts("untouched") < 0 || buffer_free();
}
