#include "drivers/host/driver_host.h"

#include "client/admin.h"
#include "drivers/host/loader.h"
#include "proto/driver.pb-c.h"
#include "proto/message.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_DRIVERS = 32,
    /* A driver that waits for an unavailable store must not hold up its own unloading for long. */
    STOPPING_PATIENCE_SECONDS = 5
};

enum phase {
    PHASE_EMPTY,
    PHASE_STARTING,
    PHASE_LOADED,
    PHASE_STOPPING
};

/* Drivers start and stop without the rack's monitor. Meanwhile `host` belongs to the thread that
 * does so. */
struct driver_slot {
    const struct env *env;
    enum phase phase;
    char name[DRIVER_MAX_NAME_BYTES + 1];
    uint64_t order; /* the last that changed it */
    int64_t loaded_ns;
    sherd_store *store;
    sherd_host *host;
};

struct driver_host {
    struct driver_interface interface;
    const struct env *env;
    const struct ini *ini;
    struct monitor *monitor; /* guards all below */
    bool is_closed;
    struct driver_slot slots[MAX_DRIVERS];
};

/* ---- One driver ---- */

static void log_line(void *context, enum log_level level, const char *message)
{
    const struct driver_slot *slot = context;
    env_log(slot->env, level, "driver %s: %s", slot->name, message);
}

static void log_notice(void *slot, const char *message)
{
    log_line(slot, LOG_WARNING, message);
}

static void log_end(void *context)
{
    struct driver_slot *slot = context;
    struct error result;
    if (driver_has_ended(slot->host, &result) && result.code != OK)
        env_log(slot->env, LOG_ERROR, "driver %s has failed: %s", slot->name, result.message);
    else
        env_log(slot->env, LOG_INFO, "driver %s has ended", slot->name);
}

static status open_store(const struct driver_host *drivers, struct driver_slot *slot,
                         struct service *own_proxy, sherd_store **store)
{
    const char *location = own_proxy ? "" : ini_text(drivers->ini, "drivers", "store");
    const char *key_file = own_proxy ? "" : ini_text(drivers->ini, "drivers", "key_file");
    if (!location || !key_file)
        return error_new(ERR_REFUSED,
                         "a driver on a storage server is a client with a key of its own; set "
                         "store and key_file under [drivers] in %s, and restart the server",
                         drivers->ini->path);
    sherd_options *options = sherd_options_new();
    if (!options)
        return error_memory();
    sherd_options_set_notice(options, log_notice, slot);
    sherd_options_set_key_file(options, key_file);
    admin_options_set_proxy(options, own_proxy);
    status code = sherd_open(location, options, store);
    sherd_options_free(options);
    return code == OK ? OK : error_wrap(code, "the driver '%s' cannot open the store", slot->name);
}

/* While a slot has a store, driver_host_close can cut its waits short. */
static void set_store(struct driver_host *drivers, struct driver_slot *slot, sherd_store *store)
{
    monitor_lock(drivers->monitor);
    slot->store = store;
    if (store && drivers->is_closed)
        admin_set_patience(store, STOPPING_PATIENCE_SECONDS);
    monitor_unlock(drivers->monitor);
}

static void close_store(struct driver_host *drivers, struct driver_slot *slot)
{
    sherd_store *store = slot->store;
    set_store(drivers, slot, NULL);
    sherd_close(store);
}

static status start_driver(struct driver_host *drivers, struct driver_slot *slot,
                           const Pb__DriverOrder *order, struct service *own_proxy)
{
    struct error failure = {0};
    sherd_store *store = NULL;
    error_keep(&failure, open_store(drivers, slot, own_proxy, &store));
    set_store(drivers, slot, store);
    const struct driver_settings settings = {.folder = ini_text(drivers->ini, "drivers", "folder"),
                                             .name = slot->name,
                                             .options = order->options,
                                             .option_count = order->n_options,
                                             .store = store,
                                             .log = {log_line, slot},
                                             .ended = log_end,
                                             .context = slot};
    if (failure.code == OK)
        error_keep(&failure, driver_load(&settings, &slot->host));
    if (failure.code == OK) {
        env_log(drivers->env, LOG_INFO, "driver %s is loaded", slot->name);
    } else {
        env_log(drivers->env, LOG_WARNING, "%s", failure.message);
        close_store(drivers, slot);
    }
    return error_raise(&failure);
}

static status stop_driver(struct driver_host *drivers, struct driver_slot *slot)
{
    struct error earlier, failure = {0};
    (void)driver_has_ended(slot->host, &earlier);
    admin_set_patience(slot->store, STOPPING_PATIENCE_SECONDS);
    status code = driver_unload(slot->host);
    /* An earlier failure has been logged and listed. */
    if (code != OK && earlier.code == OK) {
        error_keep(
            &failure,
            error_wrap(code, "the driver '%s' is unloaded, but failed as it stopped", slot->name));
        env_log(slot->env, LOG_ERROR, "%s", failure.message);
    }
    close_store(drivers, slot);
    env_log(slot->env, LOG_INFO, "driver %s is unloaded", slot->name);
    return error_raise(&failure);
}

/* ---- Orders, each with the monitor held ---- */

static bool is_changing(const struct driver_slot *slot)
{
    return slot->phase == PHASE_STARTING || slot->phase == PHASE_STOPPING;
}

static struct driver_slot *find_slot(struct driver_host *drivers, const char *name)
{
    for (struct driver_slot *slot = drivers->slots; slot < drivers->slots + MAX_DRIVERS; slot++) {
        if (slot->phase != PHASE_EMPTY && strcmp(slot->name, name) == 0)
            return slot;
    }
    return NULL;
}

/* Whether this is a repeat of an order that has succeeded. Waits for one that is under way. */
static bool was_executed(struct driver_host *drivers, uint64_t order)
{
    for (const struct driver_slot *slot = drivers->slots;
         order && slot < drivers->slots + MAX_DRIVERS; slot++) {
        while (slot->order == order && is_changing(slot))
            monitor_wait(drivers->monitor);
        if (slot->order == order)
            return true;
    }
    return false;
}

static status refuse_changing(const struct driver_slot *slot)
{
    return error_new(ERR_RETRY, "the driver '%s' is still %s", slot->name,
                     slot->phase == PHASE_STARTING ? "starting" : "stopping");
}

static status load(struct driver_host *drivers, const Pb__DriverOrder *order,
                   struct service *own_proxy)
{
    TRY(driver_check_name(order->name));
    if (drivers->is_closed)
        return error_new(ERR_RETRY, "the server is stopping");
    struct driver_slot *slot = find_slot(drivers, order->name);
    if (slot && is_changing(slot))
        return refuse_changing(slot);
    if (slot)
        return error_new(ERR_EXISTS, "the driver '%s' is loaded already; unload it first",
                         slot->name);
    for (slot = drivers->slots; slot->phase != PHASE_EMPTY;) {
        if (++slot == drivers->slots + MAX_DRIVERS)
            return error_new(ERR_REFUSED, "a server takes at most %d drivers", MAX_DRIVERS);
    }
    *slot = (struct driver_slot){drivers->env, PHASE_STARTING, .order = order->id,
                                 .loaded_ns = env_wall_ns(drivers->env)};
    (void)snprintf(slot->name, sizeof slot->name, "%s", order->name);

    monitor_unlock(drivers->monitor);
    status code = start_driver(drivers, slot, order, own_proxy);
    monitor_lock(drivers->monitor);
    if (code == OK)
        slot->phase = PHASE_LOADED;
    else
        *slot = (struct driver_slot){0};
    monitor_wake_all(drivers->monitor);
    return code;
}

static status empty_slot(struct driver_host *drivers, struct driver_slot *slot, uint64_t order)
{
    slot->phase = PHASE_STOPPING;
    slot->order = order;
    monitor_unlock(drivers->monitor);
    status code = stop_driver(drivers, slot);
    monitor_lock(drivers->monitor);
    *slot = (struct driver_slot){.order = code == OK ? order : 0};
    monitor_wake_all(drivers->monitor);
    return code;
}

static status unload(struct driver_host *drivers, const Pb__DriverOrder *order)
{
    struct driver_slot *slot = find_slot(drivers, order->name);
    if (!slot)
        return error_new(ERR_MISSING, "no driver '%s' is loaded", order->name);
    return is_changing(slot) ? refuse_changing(slot) : empty_slot(drivers, slot, order->id);
}

static void describe(const struct driver_slot *slot, struct arena *arena, Pb__DriverReport *report)
{
    const char *state = slot->phase == PHASE_STARTING ? "starting" : "stopping", *detail = "";
    struct error result;
    if (slot->phase == PHASE_LOADED) {
        bool has_ended = driver_has_ended(slot->host, &result);
        state = result.code != OK ? "failed" : has_ended ? "ended" : "running";
        detail = result.code != OK ? result.message : driver_summary(slot->host);
    }
    report->loaded_ns = slot->loaded_ns;
    report->name = arena_text(arena, slot->name);
    report->state = arena_text(arena, state);
    report->detail = arena_text(arena, detail);
}

static status carry_out(struct driver_host *drivers, const Pb__DriverOrder *order,
                        struct service *own_proxy)
{
    if (order->verb == PB__DRIVER_VERB__DRIVER_LIST || was_executed(drivers, order->id))
        return OK;
    if (order->verb == PB__DRIVER_VERB__DRIVER_LOAD)
        return load(drivers, order, own_proxy);
    if (order->verb == PB__DRIVER_VERB__DRIVER_UNLOAD)
        return unload(drivers, order);
    return error_new(ERR_NEWER, "this server does not know that order to its drivers; upgrade it");
}

/* ---- The host ---- */

static status execute(struct driver_interface *interface, struct service *own_proxy,
                      const Pb__DriverOrder *order, struct arena *arena, Pb__DriverReports *reports)
{
    struct driver_host *drivers = CONTAINER_OF(interface, struct driver_host, interface);
    monitor_lock(drivers->monitor);
    status code = carry_out(drivers, order, own_proxy);
    for (size_t i = 0; code == OK && i < MAX_DRIVERS; i++)
        if (drivers->slots[i].phase != PHASE_EMPTY)
            describe(&drivers->slots[i], arena, ROW_ADD(arena, reports, drivers));
    monitor_unlock(drivers->monitor);
    /* What a driver finds unavailable must not make the caller give up on this server. */
    return code == ERR_UNAVAILABLE ? ERR_IO : code;
}

status driver_host_new(const struct env *env, const struct ini *ini, struct driver_host **out)
{
    struct driver_host *drivers = calloc(1, sizeof *drivers);
    if (!drivers || !(drivers->monitor = monitor_new(env))) {
        free(drivers);
        return error_memory();
    }
    drivers->interface.execute = execute;
    drivers->env = env;
    drivers->ini = ini;
    *out = drivers;
    return OK;
}

struct driver_interface *driver_host_interface(struct driver_host *drivers)
{
    return &drivers->interface;
}

void driver_host_close(struct driver_host *drivers)
{
    if (!drivers)
        return;
    monitor_lock(drivers->monitor);
    drivers->is_closed = true;
    for (size_t i = 0; i < MAX_DRIVERS; i++) {
        if (drivers->slots[i].store)
            admin_set_patience(drivers->slots[i].store, STOPPING_PATIENCE_SECONDS);
    }
    for (struct driver_slot *slot = drivers->slots; slot < drivers->slots + MAX_DRIVERS; slot++) {
        while (is_changing(slot))
            monitor_wait(drivers->monitor);
        if (slot->phase == PHASE_LOADED)
            (void)empty_slot(drivers, slot, 0);
    }
    monitor_unlock(drivers->monitor);
}

void driver_host_free(struct driver_host *drivers)
{
    if (!drivers)
        return;
    monitor_free(drivers->monitor);
    free(drivers);
}
