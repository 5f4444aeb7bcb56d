/* A driver for tests. It saves its option `text` as a snapshot of the series `name`. With `trip` it
 * fails by itself, and with `grudge` it fails when it is stopped. */
#include <sherd_driver.h>
#include <sherd_stream.h>

#include <string.h>

#ifndef BUILT_FOR
#define BUILT_FOR SHERD_DRIVER_VERSION
#endif

static sherd_status save(sherd_store *store, const char *name, const char *text)
{
    char label[SHERD_LABEL_BYTES];
    sherd_writer *writer = NULL;
    sherd_status code = sherd_writer_open_snapshot(store, name, 0, &writer);
    if (code == SHERD_OK)
        code = sherd_writer_write(writer, text, strlen(text));
    if (code == SHERD_OK)
        code = sherd_writer_commit(writer, label);
    sherd_writer_close(writer);
    return code;
}

/* Sherd has an internal function of this name, which must never be called in place of this one. */
void buffer_free(const char **text);
void buffer_free(const char **text)
{
    *text = NULL;
}

static sherd_status start(sherd_host *host, void **state)
{
    const char *name = sherd_host_option(host, "name"), *text = sherd_host_option(host, "text");
    *state = host;
    const char *probe[4] = {NULL, "untouched"};
    void (*volatile own)(const char **) = buffer_free;
    own(probe);
    if (!probe[1])
        return sherd_fail(SHERD_INVALID, "its own buffer_free was replaced by Sherd's");
    if (sherd_host_option(host, "trip"))
        sherd_host_ended(host, sherd_fail(SHERD_IO, "it has tripped"));
    return name ? save(sherd_host_store(host), name, text ? text : "") : SHERD_OK;
}

static void stop(void *host)
{
    if (sherd_host_option(host, "grudge"))
        sherd_host_ended(host, sherd_fail(SHERD_IO, "it bears a grudge"));
}

const sherd_driver sherd_driver_entry = {
    .version = BUILT_FOR,
    .size = sizeof(sherd_driver),
    .options = (const char *const[]){"name", "text", "trip", "grudge", NULL},
    .start = start,
    .stop = stop,
};
