#include "sites/config.h"

#include <fnmatch.h>
#include <string.h>

static status check(const Pb__SiteConfig *config)
{
    bool is_sound = config->n_sites <= MAX_SITES;
    for (size_t i = 0; i < config->n_sites; i++)
        is_sound &=
            config->sites[i]->link && config->sites[i]->link->id.len == SHERD_STORE_ID_BYTES;
    return is_sound ? OK : error_new(ERR_CORRUPT, "the list of sites is malformed");
}

status config_read(sherd_store *store, Pb__SiteConfig **out, uint64_t *number)
{
    struct numbered_series series = site_records(store, NULL);
    uint64_t newest;
    *out = NULL;
    TRY(numbered_newest(series, &newest));
    if (number)
        *number = newest;
    if (newest == 0)
        return (*out = message_new(&pb__site_config__descriptor)) ? OK : error_memory();
    sherd_batch *batch = sherd_batch_new();
    status code = numbered_read(series, newest, batch);
    if (code == OK)
        code = site_record_unpack(batch, &pb__site_config__descriptor, out);
    sherd_batch_free(batch);
    if (code == OK && (code = check(*out)) != OK) {
        message_free(*out);
        *out = NULL;
    }
    return code;
}

status config_change(sherd_store *store, status (*edit)(void *context, Pb__SiteConfig *config),
                     void *context)
{
    for (;;) {
        Pb__SiteConfig *config;
        struct buffer bytes = {0};
        uint64_t number;
        TRY(config_read(store, &config, &number));
        config->format = SITES_FORMAT;
        status code = edit(context, config);
        if (code == OK)
            code = message_pack(&config->base, &bytes);
        bool was_edited = code == OK;
        if (was_edited)
            code =
                numbered_write(site_records(store, NULL), number + 1, buffer_slice(&bytes), true);
        buffer_free(&bytes);
        message_free(config);
        if (!was_edited || code != ERR_EXISTS)
            return code;
    }
}

int64_t config_deletion_delay(const Pb__SiteConfig *config)
{
    if (config->deletes_at_once)
        return 0;
    return config->delay_seconds ? config->delay_seconds : DEFAULT_DELETION_DELAY_SECONDS;
}

void config_set_deletion_delay(Pb__SiteConfig *config, int64_t seconds)
{
    config->delay_seconds = seconds;
    config->deletes_at_once = seconds == 0;
}

Pb__Site *config_find(const Pb__SiteConfig *config, const char *name)
{
    for (size_t i = 0; i < config->n_sites; i++)
        if (strcmp(config->sites[i]->link->name, name) == 0)
            return config->sites[i];
    return NULL;
}

Pb__Site *config_find_id(const Pb__SiteConfig *config, const struct site_id *id)
{
    for (size_t i = 0; i < config->n_sites; i++)
        if (memcmp(config->sites[i]->link->id.data, id, sizeof *id) == 0)
            return config->sites[i];
    return NULL;
}

status config_require(const Pb__SiteConfig *config, const char *name, Pb__Site **out)
{
    *out = config_find(config, name);
    return *out ? OK
                : error_new(ERR_MISSING, "there is no site '%s'; 'sherd site list' lists them",
                            name);
}

status site_check_name(const char *name)
{
    size_t size = strlen(name);
    if (size == 0 || size > SITE_MAX_NAME_BYTES || strcmp(name, "here") == 0)
        return error_new(ERR_INVALID, "a site's name has 1 to %d bytes, and is not 'here'",
                         SITE_MAX_NAME_BYTES);
    for (size_t i = 0; i < size; i++)
        if ((uint8_t)name[i] < ' ' || strchr(",\x7f", name[i]))
            return error_new(ERR_INVALID,
                             "a site's name cannot hold a comma or a control character");
    return OK;
}

status site_copy(const Pb__Site *site, Pb__Site **out)
{
    SCOPED_BUFFER bytes = {0};
    TRY(message_pack(&site->base, &bytes));
    return message_unpack(&pb__site__descriptor, buffer_slice(&bytes), out);
}

static void drop(Pb__SiteConfig *config, Pb__Site *site)
{
    size_t kept = 0;
    for (size_t i = 0; i < config->n_sites; i++)
        if (config->sites[i] != site)
            config->sites[kept++] = config->sites[i];
    config->n_sites = kept;
    message_free(site);
}

static status add(void *context, Pb__SiteConfig *config)
{
    const Pb__Site *site = context;
    struct site_id id = site_id_from(site->link->id);
    Pb__Site *named = config_find(config, site->link->name), *same = config_find_id(config, &id);
    if (named != same)
        return same ? error_new(ERR_EXISTS, "that store is the site '%s' already", same->link->name)
                    : error_new(ERR_EXISTS, "the site '%s' is another store; remove it first",
                                site->link->name);
    if (same)
        drop(config, same);
    if (config->n_sites == MAX_SITES)
        return error_new(ERR_INVALID, "a store has at most %d sites", MAX_SITES);
    Pb__Site *copy;
    TRY(site_copy(site, &copy));
    Pb__Site *blank = field_add(&config->sites, &config->n_sites, &pb__site__descriptor);
    if (blank)
        config->sites[config->n_sites - 1] = copy;
    message_free(blank ? blank : copy);
    return blank ? OK : error_memory();
}

status config_add(sherd_store *store, const Pb__Site *site)
{
    return config_change(store, add, (void *)site);
}

static status remove_named(void *name, Pb__SiteConfig *config)
{
    Pb__Site *site;
    TRY(config_require(config, name, &site));
    drop(config, site);
    return OK;
}

status config_remove(sherd_store *store, const char *name)
{
    return config_change(store, remove_named, (void *)name);
}

static status note_link(void *context, Pb__SiteConfig *config)
{
    const Pb__SiteLink *link = context;
    struct site_id id = site_id_from(link->id);
    Pb__Site *site = config_find_id(config, &id);
    if (site) {
        site->link->round_trip_ns = link->round_trip_ns;
        site->link->rate_bytes = link->rate_bytes;
        site->link->measured_seconds = link->measured_seconds;
    }
    return OK;
}

status config_note_link(sherd_store *store, const Pb__SiteLink *link)
{
    return config_change(store, note_link, (void *)link);
}

bool site_takes_series(const Pb__Site *site, const char *name)
{
    for (size_t i = 0; i < site->n_series; i++)
        if (fnmatch(site->series[i], name, 0) == 0)
            return true;
    return site->n_series == 0;
}
