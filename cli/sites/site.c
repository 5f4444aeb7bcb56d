/* `sherd site list`, `add`, `remove` and `set` manage the list of sites, and how this store treats
 * them. */
#include "base/text/units.h"
#include "cli/frame/path.h"
#include "cli/sites/sites.h"
#include "sites/passphrases.h"
#include "sites/reconcile.h"
#include "sites/sync.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

static const char *const directions[] = {"none", "send", "fetch", "both"};

static const char *direction_of(const Pb__Site *site)
{
    return directions[(site->sends ? 1 : 0) + (site->fetches ? 2 : 0)];
}

/* ---- site list ---- */

static json_t *site_to_json(const Pb__Site *site, int64_t heard_seconds)
{
    char id[2 * SHERD_STORE_ID_BYTES + 1];
    hex_format(id, site->link->id.data, SHERD_STORE_ID_BYTES);
    json_t *series = json_array();
    for (size_t i = 0; i < site->n_series; i++)
        series = json_push(series, json_from_raw(site->series[i]));
    const struct json_field fields[] = {
        {"name", json_from_raw(site->link->name)},
        {"id", json_string(id)},
        {"store", json_from_raw(site->location)},
        {"direction", json_string(direction_of(site))},
        {"series", series},
        {"rate_limit_bytes", site->rate_limit ? json_count(site->rate_limit) : json_null()},
        {"round_trip_seconds", json_real((double)site->link->round_trip_ns / SECOND_NS)},
        {"rate_bytes", json_count(site->link->rate_bytes)},
        {"as_of", json_time(heard_seconds)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static void print_site(struct output *output, const Pb__Site *site, int64_t heard_seconds)
{
    output_line(output, "%-12s %-5s %8.1f %10s  %-19s  %s", site->link->name, direction_of(site),
                (double)site->link->round_trip_ns / MILLISECOND_NS,
                size_format(site->link->rate_bytes).text,
                heard_seconds ? time_format_local(heard_seconds).text : "never", site->location);
    for (size_t i = 0; i < site->n_series; i++)
        output_line(output, "  series %s", site->series[i]);
    if (site->rate_limit)
        output_line(output, "  at most %s a second", size_format(site->rate_limit).text);
}

static void print_sites(struct session *session, const struct site_overview *overview)
{
    const Pb__SiteConfig *config = overview->config;
    if (config->n_sites)
        output_line(&session->output, "%-12s %-5s %8s %10s  %-19s  %s", "SITE", "COPY", "PING MS",
                    "A SECOND", "KNOWN AS OF", "STORE");
    else if (!session->output.is_json)
        terminal_message(&session->terminal, "there is no site yet; 'sherd site add' adds one");
    for (size_t i = 0; i < config->n_sites; i++) {
        struct site_id id = site_id_from(config->sites[i]->link->id);
        int64_t heard_seconds =
            site_log_freshness(&overview->logs, site_log_origin(&overview->logs, &id));
        output_json_item(&session->output, site_to_json(config->sites[i], heard_seconds));
        print_site(&session->output, config->sites[i], heard_seconds);
    }
    output_json_end_list(&session->output);
}

static status run_list(struct session *session)
{
    TRY(session_open_store(session));
    struct site_overview overview = {0};
    status code = overview_read(&overview, session->store, SITE_LOG_NEWEST);
    if (code == OK)
        print_sites(session, &overview);
    overview_free(&overview);
    return code;
}

const struct command command_site_list = {
    .name = "site list",
    .only_prints = true,
    .summary = "list the other sites",
    .details = "Lists each site with what a sync copies, the link as last measured, and how fresh "
               "our knowledge of it is. It asks no site.",
    .run = run_list,
};

/* ---- site add ---- */

struct site_draft {
    Pb__Site site;
    Pb__SiteLink link;
    struct site_id id;
    Pb__SiteConfig *config; /* as it was before */

    char location[PATH_MAX], key_file[PATH_MAX], passphrase_file[PATH_MAX];
};

static status read_policy(struct session *session, struct site_draft *draft)
{
    const struct arguments *arguments = &session->arguments;
    const char *direction = arguments_text(arguments, "direction");
    size_t chosen = direction ? 0 : COUNT_OF(directions) - 1;
    while (direction && strcmp(direction, directions[chosen]) != 0)
        if (++chosen == COUNT_OF(directions))
            return usage_error(session, "--direction is both, send, fetch or none, not '%s'",
                               direction);
    draft->site.sends = (chosen & 1) != 0;
    draft->site.fetches = (chosen & 2) != 0;
    for (size_t i = 0; i < arguments->repeated.count; i++)
        if (strlen(arguments->repeated.items[i]) > SNAPSHOT_MAX_NAME_BYTES)
            return usage_error(session, "--series has 1 to %d bytes", SNAPSHOT_MAX_NAME_BYTES);
    draft->site.series = (char **)arguments->repeated.items;
    draft->site.n_series = arguments->repeated.count;
    return session_read_size(session, "rate", 1, &draft->site.rate_limit);
}

/* Paths are kept absolute, for commands in other folders and for a cluster's proxies. */
static status read_location(struct session *session, struct site_draft *draft)
{
    const struct arguments *arguments = &session->arguments;
    const char *location = arguments_operand(arguments, 1);
    const char *key_file = arguments_text(arguments, "site-key-file");
    const char *passphrase_file = arguments_text(arguments, "site-passphrase-file");
    bool is_cluster = strstr(location, "://") != NULL;
    if (is_cluster && !key_file)
        return usage_error(session, "a cluster needs --site-key-file; make the key there with "
                                    "'sherd key add NAME --role site --out FILE'");
    if (is_cluster ? passphrase_file != NULL : key_file != NULL)
        return usage_error(session, "--site-key-file is for a cluster, and --site-passphrase-file "
                                    "for a local store");
    TRY(is_cluster ? OK : path_make_absolute(location, draft->location));
    TRY(key_file ? path_make_absolute(key_file, draft->key_file) : OK);
    TRY(passphrase_file ? path_make_absolute(passphrase_file, draft->passphrase_file) : OK);
    draft->site.location = is_cluster ? (char *)location : draft->location;
    draft->site.key_file = draft->key_file;
    draft->site.passphrase_file = draft->passphrase_file;
    return OK;
}

static status measure_link(struct session *session, struct site_draft *draft)
{
    struct site_peer *peer;
    TRY(peer_open(session->store, &draft->site, session_site_passphrase(session),
                  SYNC_PATIENCE_SECONDS, &peer));
    draft->id = site_id_of(peer_store(peer));
    draft->link.id = field_borrow((struct slice){draft->id.bytes, sizeof draft->id.bytes});
    struct error failure = {0};
    error_keep(&failure, peer_measure(peer, &draft->link));
    peer_close(peer);
    return error_raise(&failure);
}

static status add(struct session *session, struct site_draft *draft)
{
    char *name = draft->link.name = (char *)arguments_operand(&session->arguments, 0);
    draft->site.link = &draft->link;
    if (site_check_name(name) != OK)
        return session_misuse(session);
    TRY(read_policy(session, draft));
    TRY(read_location(session, draft));
    TRY(session_open_with_sites(session));
    TRY(config_read(session->store, &draft->config, NULL));
    const Pb__Site *before = config_find(draft->config, name);
    if (before && !*draft->passphrase_file)
        site_passphrases_borrow(&draft->site, before);
    status code = measure_link(session, draft);
    if (code != OK)
        return error_wrap(code, "cannot add %s as a site", draft->site.location);
    TRY(config_add(session->store, &draft->site));
    TRY(reconcile(session->store, 0));
    output_json_end_object(&session->output, site_to_json(&draft->site, 0));
    output_line(&session->output, "Added the site %s. 'sherd sync' copies the snapshots.", name);
    return OK;
}

static status run_add(struct session *session)
{
    struct site_draft draft = {.site = PB__SITE__INIT, .link = PB__SITE_LINK__INIT};
    status code = add(session, &draft);

    message_free(draft.config);
    return code;
}

const struct command command_site_add = {
    .name = "site add",
    .operands = "NAME STORE",
    .paths = {PATH_NONE, PATH_STORE},
    .summary = "keep the backups in another store too",
    .details = "Makes STORE a site of this store, and measures the link to it. One of the two must "
               "have been made --like the other, or both like a third. Add it again to change its "
               "options.",
    .options =
        (const struct option[]){
            {.name = "site-key-file",
             .value = "FILE",
             .help = "a site key to it, if it is a cluster"},
            {.name = "site-passphrase-file",
             .value = "FILE",
             .help = "its passphrase, if that is not this store's"},
            {.name = "direction",
             .value = "both|send|fetch|none",
             .help = "which way a sync copies data (default: both)"},
            {.name = "series",
             .value = "PATTERN",
             .repeats = true,
             .help = "copy only the series that match, such as 'db-*'"},
            RATE_OPTION,
            {0},
        },
    .run = run_add,
};

/* ---- site remove ---- */

static status run_remove(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    TRY(session_open_store(session));
    TRY(config_remove(session->store, name));
    TRY(reconcile(session->store, 0));
    output_json_end_object(&session->output, JSON_OBJECT({"name", json_from_raw(name)}));
    output_line(&session->output, "Removed the site %s. It keeps what it has.", name);
    return OK;
}

const struct command command_site_remove = {
    .name = "site remove",
    .operands = "NAME",
    .summary = "stop using a site",
    .details = "Takes a site off the list, and deletes nothing. A snapshot that only it has stays "
               "listed, and is unavailable until the site is added again.",
    .run = run_remove,
};

/* ---- site set ---- */

struct site_changes {
    bool has_delay, has_every;
    int64_t delay_seconds, every_seconds;
};

/* `word` stands for -1. */
static status read_period(struct session *session, const char *option, const char *word,
                          int64_t *seconds)
{
    *seconds = -1;
    if (strcmp(arguments_text(&session->arguments, option), word) != 0)
        TRY(session_read_duration(session, option, seconds));
    return *seconds ? OK : usage_error(session, "--%s is at least 1s", option);
}

static status apply(void *context, Pb__SiteConfig *config)
{
    const struct site_changes *changes = context;
    if (changes->has_delay)
        config_set_deletion_delay(config, changes->delay_seconds);
    if (changes->has_every)
        config->every_seconds = changes->every_seconds;
    return OK;
}

static void print_settings(struct session *session, const Pb__SiteConfig *config)
{
    int64_t delay = config_deletion_delay(config);
    int64_t every = config->every_seconds ? config->every_seconds : DEFAULT_SYNC_SECONDS;
    output_json_end_object(
        &session->output,
        JSON_OBJECT(
            {"deletion_delay_seconds", delay < 0 ? json_null() : json_count((uint64_t)delay)},
            {"sync_every_seconds", every < 0 ? json_null() : json_count((uint64_t)every)}));
    output_line(&session->output, "deletions   %s",
                delay > 0 ? period_format((uint64_t)delay).text
                : delay   ? "ignore"
                          : "obey");
    output_line(&session->output, "sync-every  %s",
                every < 0 ? "never" : period_format((uint64_t)every).text);
}

static status run_set(struct session *session)
{
    const char *deletions = arguments_text(&session->arguments, "deletions");
    struct site_changes changes = {deletions != NULL,
                                   .has_every = arguments_flag(&session->arguments, "sync-every")};
    if (deletions && strcmp(deletions, "obey") != 0)
        TRY(read_period(session, "deletions", "ignore", &changes.delay_seconds));
    if (changes.has_every)
        TRY(read_period(session, "sync-every", "never", &changes.every_seconds));
    TRY(session_open_store(session));
    if (changes.has_delay || changes.has_every) {
        TRY(config_change(session->store, apply, &changes));
        TRY(reconcile(session->store, 0));
    }
    Pb__SiteConfig *config;
    TRY(config_read(session->store, &config, NULL));
    print_settings(session, config);
    message_free(config);
    return OK;
}

const struct command command_site_set = {
    .name = "site set",
    .summary = "show or change how this store treats other sites",
    .details = "Changes the settings that are given, and shows them all.",
    .options =
        (const struct option[]){
            {.name = "deletions",
             .value = "obey|ignore|TIME",
             .help = "what to do when another site forgets a snapshot; a time delays it (default: "
                     "14d)"},
            {.name = "sync-every",
             .value = "TIME|never",
             .help = "how often a cluster syncs by itself (default: 5min)"},
            {0},
        },
    .run = run_set,
};
