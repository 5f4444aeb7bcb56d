/* `sherd init` creates a local store, and says how many failures it will survive. */
#include "base/process/file_owner.h"
#include "base/text/text.h"
#include "cli/admin/store_options.h"
#include "cli/frame/health.h"
#include "cli/frame/path.h"
#include "client/admin.h"
#include "local/local_store.h"
#include "storaged/server/disk_setting.h"

#include <string.h>
#include <unistd.h>

static status read_settings(struct session *session, struct store_settings *settings,
                            struct disk_settings *disks)
{
    const struct arguments *arguments = &session->arguments;
    TRY(store_options_read(session, settings));
    for (size_t i = 0; i < arguments->repeated.count; i++) {
        const char *spec = arguments->repeated.items[i];
        status code = disk_settings_add(disks, spec);
        if (code == ERR_INVALID)
            return usage_error(session, "--disk %s: %s", spec, error_message());
        TRY(code);
    }

    bool is_unlocked = arguments_flag(arguments, "no-passphrase");
    if (is_unlocked && !settings->is_like &&
        passphrase_input_options(&session->passphrase_input, arguments) > 0)
        return usage_error(session, "give a passphrase or --no-passphrase, not both");
    if (is_unlocked)
        text_wipe(&session->passphrase);
    else
        TRY(passphrase_read_new(&session->passphrase_input, arguments, &session->passphrase));

    settings->disks = disks->items;
    settings->disk_count = disks->count;
    settings->passphrase = buffer_slice(&session->passphrase);
    return OK;
}

static void print_result(struct session *session, const Pb__StoreReport *report, bool is_locked)
{
    struct output *output = &session->output;
    const struct json_field fields[] = {
        {"store", json_from_raw(session->location)},
        {"width", json_count(report->width)},
        {"redundancy", json_count(report->redundancy)},
        {"supernodes", json_count(report->n_supernodes)},
        {"survives_devices", json_count(report->survives->devices)},
        {"survives_disks", json_count(report->survives->disks)},
    };
    output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
    output_line(output, "Created a store in %s, on %zu disk%s, coded %u+%u.", session->location,
                report->n_disks, plural(report->n_disks), report->width - report->redundancy,
                report->redundancy);
    health_print(session, report);
    output_line(output, "%s",
                is_locked ? "Keep the passphrase safe: nothing can be restored without it."
                          : "It has no passphrase: whoever has the disks can read the backups.");
}

static status create(struct session *session, const struct store_settings *settings)
{
    char parent[PATH_MAX];
    struct buffer missing = {0}; /* each path ends with a zero byte */
    for (size_t i = 0; i < settings->disk_count; i++)
        if (path_lacks_parent(settings->disks[i].path, parent) &&
            !(missing.size && memmem(missing.data, missing.size, parent, strlen(parent) + 1)))
            buffer_put(&missing, parent, strlen(parent) + 1);
    bool had_folder = access(session->location, F_OK) == 0;
    status code = OK;
    for (size_t i = 0; code == OK && i < settings->disk_count; i++)
        code = owner_make_folder(settings->disks[i].path, session->location);
    if (code == OK)
        code = local_store_create(env_system(), session->location, settings);
    for (size_t at = 0; code == OK && at < missing.size;
         at += strlen((char *)missing.data + at) + 1)
        terminal_message(&session->terminal, PARENT_WAS_CREATED, (char *)missing.data + at);
    buffer_free(&missing);
    if (code != OK && !had_folder)
        (void)rmdir(session->location);
    if (code != OK)
        return code == ERR_INVALID ? session_misuse(session) : code;
    TRY(session_open_store(session));
    TRY(session_read_report(session));
    print_result(session, session->report, settings->passphrase.size > 0);
    return OK;
}

static status run_init(struct session *session)
{
    TRY(session_locate_store(session));
    if (session->is_cluster)
        return usage_error(session, "%s is an address; 'sherd cluster create' makes a cluster",
                           session->location);
    struct store_settings settings;
    struct disk_settings disks = {0};
    status code = read_settings(session, &settings, &disks);
    if (code == OK)
        code = create(session, &settings);
    disk_settings_free(&disks);
    return code;
}

static const struct option options[] = {
    {.name = "disk",
     .value = "DIR[=CAPACITY]",
     .repeats = true,
     .help = "a folder on one disk, made if missing, and the most to put there, such as 500G"},
    STORE_OPTIONS,
    {.name = "no-passphrase", .help = "leave the store's keys unprotected"},
    {0},
};

const struct command command_init = {
    .name = "init",
    .summary = "create a store",
    .details = "Creates a store. Give one --disk for each physical disk. Without any, the one disk "
               "lies in the store's folder: that guards against bad sectors, and not against the "
               "loss of the disk.",
    .options = options,
    .run = run_init,
};
