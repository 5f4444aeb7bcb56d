#include "cli/frame/complete.h"

#include "cli/frame/arguments.h"

#include <ctype.h>
#include <string.h>

/* What the words before the last have said. */
struct typed_line {
    const char *group;
    const struct command *command;
    const struct option *awaits_value;
    bool has_dashes;
};

/* The rest of a command's name after the group, or NULL if it is of another. */
static const char *name_within(const struct command *command, const char *group)
{
    if (!group)
        return command->name;
    return command_is_in_group(command, group) ? command->name + strlen(group) + 1 : NULL;
}

static void take_word(struct typed_line *line, const char *word)
{
    if (line->awaits_value) {
        /* bash makes three words of --option=VALUE. */
        if (strcmp(word, "=") != 0)
            line->awaits_value = NULL;
    } else if (strncmp(word, "--", 2) == 0) {
        const struct option *option = command_find_option(line->command, word + 2);
        line->awaits_value = option && option->value ? option : NULL;
        line->has_dashes |= word[2] == '\0';
    } else if (!line->command) {
        for (size_t i = 0; commands[i]; i++) {
            const char *name = name_within(commands[i], line->group);
            if (name && strcmp(name, word) == 0)
                line->command = commands[i];
        }
        line->group = line->group ? line->group : word;
    }
}

static void offer(struct output *output, const char *typed, const char *word, size_t size,
                  const char *meaning)
{
    if (strlen(typed) <= size && memcmp(word, typed, strlen(typed)) == 0)
        output_line(output, "%.*s:%s", (int)size, word, meaning);
}

static void offer_commands(struct output *output, const char *group, const char *typed)
{
    const char *last = "";
    for (size_t i = 0; commands[i]; i++) {
        const char *name = name_within(commands[i], group);
        size_t size = name ? strcspn(name, " ") : 0;
        if (!name || strncmp(last, name, size + 1) == 0)
            continue;
        offer(output, typed, name, size, name[size] ? "a group of commands" : commands[i]->summary);
        last = name;
    }
}

static void offer_options(struct output *output, const struct option *option, const char *typed)
{
    for (; option && option->name; option++)
        if (strncmp(option->name, typed, strlen(typed)) == 0)
            output_line(output, "--%s:%s", option->name, option->help);
}

/* Offers the literal words of a value such as obey|ignore|TIME. */
static void offer_choices(struct output *output, const struct option *option, const char *typed)
{
    for (const char *choice = option->value; *choice; choice += *choice == '|') {
        size_t size = strcspn(choice, "|");
        if (!isupper((unsigned char)*choice))
            offer(output, typed, choice, size, option->name);
        choice += size;
    }
}

void complete_print(struct output *output, const char *const *words)
{
    struct typed_line line = {0};
    for (; words[0] && words[1]; words++)
        take_word(&line, words[0]);
    const char *typed = words[0] ? words[0] : "";
    if (line.has_dashes)
        return;
    if (line.awaits_value) {
        offer_choices(output, line.awaits_value, typed);
    } else if (*typed == '-') {
        typed += strspn(typed, "-");
        offer_options(output, line.command ? line.command->options : NULL, typed);
        offer_options(output, global_options, typed);
    } else if (!line.command) {
        offer_commands(output, line.group, typed);
    }
}
