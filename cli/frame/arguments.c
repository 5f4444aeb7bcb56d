#include "cli/frame/arguments.h"

#include "base/text/units.h"
#include "cli/frame/suggest.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_NAME_BYTES = 80
};

static const struct option *option_find(const struct option *table, const char *name)
{
    for (; table && table->name; table++) {
        if (strcmp(table->name, name) == 0)
            return table;
    }
    return NULL;
}

const struct option *command_find_option(const struct command *command, const char *name)
{
    const struct option *own = command ? option_find(command->options, name) : NULL;
    return own ? own : option_find(global_options, name);
}

/* Gives a zeroed one if the option was not given. */
static struct given_option find_given(const struct arguments *arguments, const char *name)
{
    const struct option *option = command_find_option(arguments->command, name);
    ASSERT(option);
    for (size_t i = 0; i < arguments->options.count; i++)
        if (arguments->options.items[i].option == option)
            return arguments->options.items[i];
    return (struct given_option){0};
}

bool arguments_flag(const struct arguments *arguments, const char *name)
{
    return find_given(arguments, name).option != NULL;
}

const char *arguments_text(const struct arguments *arguments, const char *name)
{
    return find_given(arguments, name).value;
}

unsigned arguments_number(const struct arguments *arguments, const char *name)
{
    return find_given(arguments, name).number;
}

const char *arguments_operand(const struct arguments *arguments, size_t index)
{
    return index < arguments->operands.count ? arguments->operands.items[index] : NULL;
}

bool command_is_in_group(const struct command *command, const char *group)
{
    size_t length = strlen(group);
    return strncmp(command->name, group, length) == 0 && command->name[length] == ' ';
}

static void suggest_options(struct suggestion *suggestion, const struct option *table)
{
    for (; table && table->name; table++)
        suggestion_consider(suggestion, table->name);
}

static status unknown_option(const struct arguments *arguments, const char *word, const char *name)
{
    for (size_t i = 0; !arguments->command && commands[i]; i++) {
        if (word[1] == '-' && option_find(commands[i]->options, name))
            return error_new(ERR_INVALID, "--%s goes after the command", name);
    }
    struct suggestion suggestion = {.typed = name};
    suggest_options(&suggestion, arguments->command ? arguments->command->options : NULL);
    suggest_options(&suggestion, global_options);
    /* The value is left out: it may be a secret. */
    const char *dashes = word[1] == '-' ? "--" : "-";
    if (suggestion.best)
        return error_new(ERR_INVALID, "there is no option %s%s (did you mean --%s?)", dashes, name,
                         suggestion.best);
    return error_new(ERR_INVALID, "there is no option %s%s", dashes, name);
}

static status add_option(struct arguments *arguments, const struct option *option,
                         const char *value)
{
    struct given_option given = {.option = option, .value = value};
    if (!option->value && value)
        return error_new(ERR_INVALID, "--%s takes no value", option->name);
    if (option->value && (!value || !*value))
        return error_new(ERR_INVALID, "--%s needs a value: %s", option->name, option->value);
    if (option->value && !option->repeats && arguments_flag(arguments, option->name))
        return error_new(ERR_INVALID, "--%s is given twice", option->name);
    if (option->max && number_parse(value, option->min, option->max, &given.number) != OK)
        return error_wrap(ERR_INVALID, "--%s", option->name);
    return ARRAY_PUSH(&arguments->options, given);
}

/* Takes the option's value from `rest`, unless it follows an equals sign. */
static status take_option(struct arguments *arguments, const char *word, const char *const **rest)
{
    if (strcmp(word, "-h") == 0)
        word = "--help";
    bool is_long = word[1] == '-';
    const char *start = word + 1 + is_long;
    const char *end = strchrnul(start, '=');
    char name[MAX_NAME_BYTES];
    (void)snprintf(name, sizeof name, "%.*s", (int)(end - start), start);
    const struct option *option = is_long ? command_find_option(arguments->command, name) : NULL;
    if (!option)
        return unknown_option(arguments, word, name);

    const char *value = *end ? end + 1 : NULL;
    /* A forgotten value must not swallow the next option. */
    if (option->value && !value && **rest && strncmp(**rest, "--", 2) != 0)
        value = *(*rest)++;
    return add_option(arguments, option, value);
}

/* These are the commands that users of restic and borg type out of habit, with ours to suggest
 * instead. */
static const struct {
    const char *theirs, *ours;
} foreign_commands[] = {
    {"check", "scrub"},    {"compact", "gc"},   {"copy", "sync"},       {"create", "backup"},
    {"delete", "forget"},  {"dump", "get"},     {"extract", "restore"}, {"info", "status"},
    {"list", "snapshots"}, {"stats", "status"},
};

static status take_command_word(struct arguments *arguments, const char *word)
{
    const char *group = arguments->group;
    char name[MAX_NAME_BYTES];
    (void)snprintf(name, sizeof name, "%s%s%s", group ? group : "", group ? " " : "", word);
    if (strcmp(name, "help") == 0 || strcmp(name, "version") == 0)
        return add_option(arguments, option_find(global_options, name), NULL);

    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; commands[i]; i++) {
        if (strcmp(commands[i]->name, name) == 0) {
            arguments->command = commands[i];
            return OK;
        }
        if (command_is_in_group(commands[i], name)) {
            arguments->group = word;
            return OK;
        }
        suggestion_consider(&suggestion, commands[i]->name);
    }
    for (size_t i = 0; i < COUNT_OF(foreign_commands); i++)
        if (strcmp(name, foreign_commands[i].theirs) == 0)
            suggestion.best = foreign_commands[i].ours;
    if (strcmp(name, "prune") == 0)
        return error_new(ERR_INVALID, "restic's prune is 'gc', and borg's is 'forget'");
    if (suggestion.best)
        return error_new(ERR_INVALID, "there is no command '%s' (did you mean '%s'?)", name,
                         suggestion.best);
    return error_new(ERR_INVALID, "there is no command '%s'", name);
}

static status check_operand_count(const struct arguments *arguments)
{
    const struct command *command = arguments->command;
    const char *usage = command->operands ? command->operands : "";
    size_t least = 0, most = 0;
    for (const char *word = usage; *word; word += strspn(word, " ")) {
        if (least == most && *word != '[')
            least++;
        most++;
        word += strcspn(word, " ");
    }
    if (arguments->operands.count < least)
        return error_new(ERR_INVALID, "%s needs %s", command->name, usage);
    if (arguments->operands.count > most && !strstr(usage, "..."))
        return error_new(ERR_INVALID, "'%s' is one argument too many",
                         arguments_operand(arguments, most));
    return OK;
}

static status check_operands(const struct arguments *arguments)
{
    const struct command *command = arguments->command;
    if (!command)
        return error_new(ERR_INVALID, "a command is missing");
    TRY(check_operand_count(arguments));
    for (size_t i = 0; i < arguments->before_dashes; i++) {
        if (!*arguments->operands.items[i])
            return error_new(ERR_INVALID, "argument %zu of %s is empty", i + 1, command->name);
    }
    for (const struct option *option = command->options; option && option->name; option++) {
        if (option->required && !arguments_flag(arguments, option->name))
            return error_new(ERR_INVALID, "%s needs --%s %s", command->name, option->name,
                             option->value);
    }
    return OK;
}

static enum path_kind path_kind_of(const struct option *option)
{
    static const char *const names[] = {
        [PATH_FILE] = "FILE", [PATH_FOLDER] = "DIR", [PATH_STORE] = "STORE"};
    for (enum path_kind kind = PATH_FILE; option->value && kind < COUNT_OF(names); kind++)
        if (strcmp(option->value, names[kind]) == 0)
            return kind;
    return PATH_NONE;
}

static status resolve_path(struct arguments *arguments, enum path_kind kind, const char **word)
{
    char expanded[PATH_MAX];
    const char *path = *word;
    TRY(user_path_resolve(kind, &path, expanded));
    if (path == *word)
        return OK;
    TRY(ARRAY_RESERVE(&arguments->expanded, 1));
    char *copy = strdup(path);
    if (!copy)
        return error_memory();
    *word = arguments->expanded.items[arguments->expanded.count++] = copy;
    return OK;
}

static status resolve_paths(struct arguments *arguments)
{
    for (size_t i = 0; i < arguments->options.count; i++) {
        struct given_option *given = &arguments->options.items[i];
        status code = resolve_path(arguments, path_kind_of(given->option), &given->value);
        if (code != OK)
            return error_wrap(code, "--%s", given->option->name);
        if (given->option->repeats)
            TRY(ARRAY_PUSH(&arguments->repeated, given->value));
    }
    const struct command *command = arguments->command;
    size_t count = command->takes_command ? arguments->before_dashes : arguments->operands.count;
    for (size_t i = 0; i < count; i++)
        TRY(resolve_path(arguments, command->paths[i > 0], &arguments->operands.items[i]));
    return OK;
}

status arguments_parse(struct arguments *arguments, const char *const *words)
{
    while (*words) {
        const char *word = *words++;
        if (!arguments->has_dashes && strcmp(word, "--") == 0) {
            arguments->has_dashes = true;
        } else if (!arguments->has_dashes && word[0] == '-' && word[1]) {
            TRY(take_option(arguments, word, &words));
        } else if (!arguments->command) {
            TRY(take_command_word(arguments, word));
        } else {
            TRY(ARRAY_PUSH(&arguments->operands, word));
            arguments->before_dashes += !arguments->has_dashes;
        }
    }
    if (arguments_flag(arguments, "help") || arguments_flag(arguments, "version"))
        return OK;
    TRY(check_operands(arguments));
    return resolve_paths(arguments);
}

void arguments_free(struct arguments *arguments)
{
    for (size_t i = 0; i < arguments->expanded.count; i++)
        free(arguments->expanded.items[i]);
    free(arguments->expanded.items);
    free(arguments->options.items);
    free(arguments->repeated.items);
    free(arguments->operands.items);
}
