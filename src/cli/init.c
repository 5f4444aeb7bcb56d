#include "base/units.h"
#include "cli/health.h"
#include "client/admin.h"

#include <stdlib.h>
#include <string.h>

struct disk_settings ARRAY_OF(struct disk_setting);

static void disk_settings_free(struct disk_settings *disks)
{
    for (size_t i = 0; i < disks->count; i++)
        free((char *)disks->items[i].path);
    free(disks->items);
}

static status add_disk(struct session *session, struct disk_settings *disks, const char *spec)
{
    struct disk_setting disk = {0};
    const char *equals = strrchr(spec, '=');
    /* An equals sign with a slash after it is part of the path. */
    bool has_capacity = equals && !strchr(equals, '/');
    if (has_capacity && size_parse(equals + 1, &disk.capacity_bytes) != OK)
        return usage_error(session, "--disk %s: %s", spec, error_message());
    if (has_capacity && (equals == spec || disk.capacity_bytes == 0))
        return usage_error(session, "--disk %s needs a folder and a capacity above zero", spec);
    TRY(ARRAY_RESERVE(disks, 1));
    disk.path = strndup(spec, has_capacity ? (size_t)(equals - spec) : strlen(spec));
    if (!disk.path)
        return error_memory();
    disks->items[disks->count++] = disk;
    return OK;
}

static status read_settings(struct session *session, struct store_settings *settings,
                            struct disk_settings *disks)
{
    const struct arguments *arguments = &session->arguments;
    const char *hash = arguments_text(arguments, "hash");
    if (hash && strcmp(hash, "sha1") != 0 && strcmp(hash, "sha256") != 0)
        return usage_error(session, "--hash is sha1 or sha256, not '%s'", hash);
    size_t position = 0;
    for (const char *spec; (spec = arguments_next(arguments, "disk", &position));)
        TRY(add_disk(session, disks, spec));

    if (!arguments_flag(arguments, "no-passphrase"))
        TRY(passphrase_read(&session->passphrase_input, arguments, true, &session->passphrase));
    else if (passphrase_input_options(&session->passphrase_input, arguments) > 0)
        return usage_error(session, "give a passphrase or --no-passphrase, not both");

    *settings = (struct store_settings){
        .disks = disks->items,
        .disk_count = disks->count,
        .width = arguments_number(arguments, "width"),
        .redundancy = arguments_number(arguments, "redundancy"),
        .supernodes = arguments_number(arguments, "supernodes"),
        .sha256 = hash && strcmp(hash, "sha256") == 0,
        .passphrase = buffer_slice(&session->passphrase),
    };
    return OK;
}

static void print_result(struct session *session, const struct store_report *report, bool is_locked)
{
    struct output *output = &session->output;
    if (session->json) {
        const struct json_field fields[] = {
            {"store", json_from_raw(session->location)},
            {"width", json_count(report->width)},
            {"redundancy", json_count(report->redundancy)},
            {"supernodes", json_count(report->supernodes)},
            {"survives_disks", json_count(report->survives_disks)},
        };
        output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
        return;
    }
    output_line(output, "Created a store in %s, on %zu disk%s.", session->location,
                report->disk_count, plural(report->disk_count));
    health_print(output, report);
    output_line(output, "%s",
                is_locked ? "Keep the passphrase safe: nothing can be restored without it."
                          : "It has no passphrase: whoever has the disks can read the backups.");
}

static status create(struct session *session, const struct store_settings *settings)
{
    status code = admin_init(env_system(), session->location, settings);
    if (code != OK)
        return code == ERR_INVALID ? session_misuse(session) : code;
    TRY(session_open_store(session));
    struct store_report report = {0};
    TRY(admin_status(session->store, &report));
    print_result(session, &report, settings->passphrase.size > 0);
    store_report_free(&report);
    return OK;
}

static status run_init(struct session *session)
{
    TRY(session_locate_store(session));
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
    {.name = "width", .value = "N", .min = 4, .max = 32, .help = "fragments a block (default: 12)"},
    {.name = "redundancy",
     .value = "M",
     .min = 1,
     .max = 31,
     .help = "how many of them may be lost (default: a quarter of the width)"},
    {.name = "supernodes",
     .value = "N",
     .min = 1,
     .max = 256,
     .help = "groups that blocks are spread over, a power of two (default: enough to fill the "
             "disks evenly)"},
    {.name = "hash", .value = "sha1|sha256", .help = "the keyed hash of addresses (default: sha1)"},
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
