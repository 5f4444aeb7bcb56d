#include "cli/frame/manual.h"

#include "base/text/text.h"
#include "cli/frame/command.h"

#include <string.h>

static const char opening[] =
    ".TH SHERD 1 \"\" \"Sherd " SHERD_VERSION "\"\n.nh\n.ad l\n"
    ".SH NAME\nsherd \\- keep backups deduplicated, encrypted and spread over disks\n"
    ".SH SYNOPSIS\n.B sherd\nCOMMAND [OPTION]... [ARGUMENT]...\n"
    ".SH DESCRIPTION\nSherd keeps each piece of data once, and spreads it over disks or machines "
    "with erasure coding, so that backups outlive some of them.\n"
    ".PP\nSNAPSHOT is NAME (the newest of that series), NAME@ID, or the start of an id. Sizes read "
    "like 64M or 1.5GiB, and times like 30d or 2027\\-01\\-31.\n"
    ".SH OPTIONS OF EVERY COMMAND\n";

static const char closing[] =
    ".SH EXIT STATUS\n.TP\n0\nDone.\n.TP\n1\nFailed; the message says why.\n.TP\n2\nWrong usage.\n"
    ".TP\n3\nDone, but something was skipped, or status, scrub, rebuild, tune or a disk "
    "replacement ends with a degraded store. A backup to a degraded store warns, and exits 0.\n"
    ".TP\n4\nSome data cannot be rebuilt; each snapshot and path is named.\n"
    ".SH ENVIRONMENT\n.TP\n.B SHERD_STORE\nThe store.\n"
    ".TP\n.B SHERD_PASSPHRASE\nThe passphrase of a local store.\n"
    ".TP\n.B SHERD_KEY_FILE\nThis client's key to a cluster.\n"
    ".SH FILES\n.TP\n.I $XDG_CACHE_HOME/sherd\nBy default in ~/.cache. It tells unchanged files, "
    "and is safe to lose.\n"
    ".SH SEE ALSO\n.BR sherd\\-storaged (8),\n.BR sherd\\-proxyd (8),\n"
    "and the guides in share/doc/sherd.\n";

static void put_markup(struct output *output, const char *markup)
{
    output_bytes(output, text_slice(markup));
}

/* Each line starts with a zero-width character, so that roff never takes its text for a request. */
static void put_text(struct output *output, const char *before, const char *text, const char *after)
{
    put_markup(output, before);
    for (; *text; text++) {
        const char plain[] = {*text, '\0'};
        if (strncmp(text, "\n\n", 2) == 0)
            put_markup(output, "\n.sp");
        else
            put_markup(output, *text == '\n'   ? "\n\\&"
                               : *text == '-'  ? "\\-"
                               : *text == '\\' ? "\\e"
                               : *text == '\'' ? "\\(aq"
                                               : plain);
    }
    put_markup(output, after);
}

static void put_options(struct output *output, const struct option *option)
{
    for (; option && option->name; option++) {
        put_text(output, ".TP\n\\fB\\-\\-", option->name, "\\fR");
        put_text(output, " ", option->value ? option->value : "",
                 option->repeats ? " ...\n" : "\n");
        put_text(output, "\\&", option->help, option->required ? " (required)\n" : "\n");
    }
}

void manual_print(struct output *output)
{
    put_markup(output, opening);
    put_options(output, global_options);
    put_markup(output, ".SH COMMANDS\n");
    for (size_t i = 0; commands[i]; i++) {
        const struct command *command = commands[i];
        put_text(output, ".SS sherd ", command->name, " ");
        put_text(output, "", command->operands ? command->operands : "", "\n");
        put_text(output, "\\&", command->details, "\n");
        put_options(output, command->options);
    }
    put_markup(output, closing);
}
