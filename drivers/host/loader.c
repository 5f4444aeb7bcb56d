#include "drivers/host/loader.h"

#include "base/buffer.h"
#include "base/vfs.h"

#include <dlfcn.h>
#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert((int)SHERD_LOG_DEBUG == (int)LOG_DEBUG && (int)SHERD_LOG_ERROR == (int)LOG_ERROR,
               "log levels differ");

struct sherd_host {
    sherd_store *store;
    struct log log;
    void (*ended)(void *context);
    void *context;
    struct buffer options; /* each ended by a zero byte */
    void *library;
    const sherd_driver *driver;
    void *state;
    pthread_mutex_t mutex; /* guards all below */
    bool has_ended;
    struct error result;
};

/* ---- What a driver calls ---- */

/* The option's value if it has this name, or NULL. */
static const char *value_if_named(const char *option, const char *name)
{
    size_t size = strcspn(option, "=");
    if (size != strlen(name) || memcmp(option, name, size) != 0)
        return NULL;
    return option + size + (option[size] == '=');
}

sherd_store *sherd_host_store(const sherd_host *host)
{
    return host->store;
}

const char *sherd_host_option(const sherd_host *host, const char *name)
{
    for (size_t at = 0; at < host->options.size;) {
        const char *option = (const char *)host->options.data + at;
        const char *value = value_if_named(option, name);
        if (value)
            return value;
        at += strlen(option) + 1;
    }
    return NULL;
}

void sherd_host_log(sherd_host *host, unsigned level, const char *format, ...)
{
    char message[ERROR_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (host->log.write)
        host->log.write(host->log.context, (enum log_level)MIN(level, LOG_ERROR), message);
}

/* True the first time. */
static bool mark_ended(sherd_host *host, status code)
{
    (void)pthread_mutex_lock(&host->mutex);
    bool is_first = !host->has_ended;
    host->has_ended = true;
    error_keep(&host->result, code);
    (void)pthread_mutex_unlock(&host->mutex);
    return is_first;
}

void sherd_host_ended(sherd_host *host, sherd_status result)
{
    if (mark_ended(host, (status)result) && host->ended)
        host->ended(host->context);
}

/* ---- Loading ---- */

/* The drivers that came with this program, in its build tree or its install prefix. */
static status find_default_folder(char folder[PATH_MAX])
{
    char program[PATH_MAX] = "";
    if (readlink("/proc/self/exe", program, sizeof program - 1) < 0)
        return error_errno(errno, "cannot find this program's folder");
    /* From PREFIX/bin/PROGRAM to PREFIX. */
    const char *prefix = dirname(dirname(program));
    return path_join(folder, strcmp(prefix, "/") == 0 ? "" : prefix, SHERD_DRIVER_FOLDER);
}

status driver_check_name(const char *name)
{
    size_t size = strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
    if (size == 0 || size > DRIVER_MAX_NAME_BYTES || name[size])
        return error_new(ERR_INVALID,
                         "a driver's name is up to %d letters, digits, '-' and '_': that of its "
                         "file in the driver folder, without .so",
                         DRIVER_MAX_NAME_BYTES);
    return OK;
}

static status open_library(sherd_host *host, const char *folder, const char *name)
{
    char path[PATH_MAX];
    struct stat file;
    if (snprintf(path, sizeof path, "%s/%s.so", folder, name) >= (int)sizeof path)
        return error_new(ERR_INVALID, "the driver folder's path is too long");
    if (stat(path, &file) != 0)
        return error_errno(errno, "%s", path);
    if (!S_ISREG(file.st_mode))
        return error_new(ERR_INVALID, "%s is not a file", path);
    if (file.st_mode & S_IWOTH)
        return error_new(ERR_REFUSED, "anyone may change %s; run chmod o-w on it", path);
    host->library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    return host->library ? OK : error_new(ERR_INVALID, "%s", dlerror());
}

static status find_entry(sherd_host *host)
{
    const sherd_driver *driver = dlsym(host->library, "sherd_driver_entry");
    if (!driver)
        return error_new(ERR_INVALID, "it does not define sherd_driver_entry");
    if (driver->version != SHERD_DRIVER_VERSION)
        return error_new(driver->version > SHERD_DRIVER_VERSION ? ERR_NEWER : ERR_INVALID,
                         "it was built for version %u of the driver interface, and this Sherd has "
                         "version %d; build it again",
                         driver->version, SHERD_DRIVER_VERSION);
    if (driver->size < sizeof *driver || !driver->start || !driver->stop)
        return error_new(ERR_INVALID, "its sherd_driver_entry is incomplete");
    host->driver = driver;
    return OK;
}

static status take_option(sherd_host *host, const char *option)
{
    const char *const *name = host->driver->options;
    while (name && *name && !value_if_named(option, *name))
        name++;
    if (!name || !*name)
        return error_new(ERR_INVALID, "it has no option '%.*s'", (int)strcspn(option, "="), option);
    if (sherd_host_option(host, *name))
        return error_new(ERR_INVALID, "the option '%s' is given twice", *name);
    buffer_put(&host->options, option, strlen(option) + 1);
    return buffer_status(&host->options);
}

static status prepare(sherd_host *host, const struct driver_settings *settings)
{
    TRY(driver_check_name(settings->name));
    char usual[PATH_MAX];
    if (!settings->folder)
        TRY(find_default_folder(usual));
    TRY(open_library(host, settings->folder ? settings->folder : usual, settings->name));
    TRY(find_entry(host));
    for (size_t i = 0; i < settings->option_count; i++)
        TRY(take_option(host, settings->options[i]));
    return OK;
}

static void host_free(sherd_host *host)
{
    if (host->library)
        (void)dlclose(host->library);
    buffer_free(&host->options);
    (void)pthread_mutex_destroy(&host->mutex);
    free(host);
}

status driver_load(const struct driver_settings *settings, sherd_host **out)
{
    sherd_host *host = malloc(sizeof *host);
    if (!host)
        return error_memory();
    *host = (sherd_host){.store = settings->store,
                         .log = settings->log,
                         .ended = settings->ended,
                         .context = settings->context,
                         .mutex = PTHREAD_MUTEX_INITIALIZER};
    status code = prepare(host, settings);
    if (code != OK) {
        host_free(host);
        return error_wrap(code, "cannot load the driver '%s'", settings->name);
    }
    *out = host;
    error_set("it gives no reason");
    code = (status)host->driver->start(host, &host->state);
    if (code != OK) {
        *out = NULL;
        host_free(host);
        return error_wrap(code, "the driver '%s' failed to start", settings->name);
    }
    return OK;
}

const char *driver_summary(const sherd_host *host)
{
    return host->driver->summary ? host->driver->summary : "";
}

bool driver_has_ended(sherd_host *host, struct error *result)
{
    (void)pthread_mutex_lock(&host->mutex);
    bool has_ended = host->has_ended;
    *result = host->result;
    (void)pthread_mutex_unlock(&host->mutex);
    return has_ended;
}

status driver_unload(sherd_host *host)
{
    if (!host)
        return OK;
    (void)mark_ended(host, OK);
    host->driver->stop(host->state);
    struct error result = host->result;
    host_free(host);
    return error_raise(&result);
}
