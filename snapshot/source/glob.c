#include "snapshot/source/glob.h"

#include <stdlib.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

enum {
    /* A byte that is not UTF-8 is added to this surrogate, which no valid text holds. */
    RAW_BYTE = 0xdc00
};

static status compose(struct glob_text *text)
{
    size_t count = 0;
    uint32_t *composed = u32_normalize(UNINORM_NFC, text->characters, text->count, NULL, &count);
    if (!composed)
        return error_memory();
    free(text->characters);
    text->characters = composed;
    text->count = count;
    return OK;
}

status glob_text_open(struct glob_text *text, struct slice bytes)
{
    *text = (struct glob_text){.characters = malloc((bytes.size + 1) * sizeof(uint32_t))};
    if (!text->characters)
        return error_memory();
    bool is_valid = true;
    for (size_t at = 0; at < bytes.size;) {
        uint32_t character;
        int size = u8_mbtoucr(&character, bytes.data + at, bytes.size - at);
        if (size < 0)
            character = RAW_BYTE + bytes.data[at];
        is_valid &= size > 0;
        text->characters[text->count++] = character;
        text->has_brackets |= character == '[';
        text->has_wildcards |= character == '*' || character == '?';
        at += MAX(size, 1);
    }
    return is_valid && text->count < bytes.size ? compose(text) : OK;
}

void glob_text_close(struct glob_text *text)
{
    free(text->characters);
    *text = (struct glob_text){0};
}

/* What is left of a glob. */
struct rest {
    const uint32_t *at, *end;
};

static bool take_word(struct rest *rest, const char *word)
{
    const uint32_t *at = rest->at;
    for (; *word; word++, at++)
        if (at == rest->end || *at != (uint32_t)*word)
            return false;
    rest->at = at;
    return true;
}

static uint32_t take_character(struct rest *rest)
{
    if (*rest->at == '\\' && rest->at + 1 < rest->end)
        rest->at++;
    return *rest->at++;
}

/* Takes a class, a range or a character off a set, and tells whether it holds `character`. */
static bool take_member(struct rest *rest, uint32_t character)
{
    static const struct {
        const char *name;
        bool (*holds)(ucs4_t character);
    } classes[] = {
        {"[:alnum:]", uc_is_alnum}, {"[:alpha:]", uc_is_alpha}, {"[:blank:]", uc_is_blank},
        {"[:cntrl:]", uc_is_cntrl}, {"[:digit:]", uc_is_digit}, {"[:graph:]", uc_is_graph},
        {"[:lower:]", uc_is_lower}, {"[:print:]", uc_is_print}, {"[:punct:]", uc_is_punct},
        {"[:space:]", uc_is_space}, {"[:upper:]", uc_is_upper}, {"[:xdigit:]", uc_is_xdigit},
    };
    for (size_t i = 0; *rest->at == '[' && i < COUNT_OF(classes); i++)
        if (take_word(rest, classes[i].name))
            return classes[i].holds(character);
    uint32_t low = take_character(rest), high = low;
    if (rest->end - rest->at >= 2 && rest->at[1] != ']' && take_word(rest, "-"))
        high = take_character(rest);
    return low <= character && character <= high;
}

/* Nobody writes a set as in `Photos [2019]` or `[1080p]`, and as one it would drop `Photos 2`. */
static bool reads_as_text(struct rest inside)
{
    bool repeats = false, all_digits = true;
    for (const uint32_t *at = inside.at; at < inside.end; at++) {
        if (*at == '-' || *at == '[' || *at == '\\')
            return false;
        all_digits &= uc_is_digit(*at);
        for (const uint32_t *before = inside.at; !repeats && before < at; before++)
            repeats = *before == *at;
    }
    return repeats || (all_digits && inside.end - inside.at == 4 &&
                       (take_word(&inside, "19") || take_word(&inside, "20")));
}

/* False, with nothing taken, if no set comes next. */
static bool take_set(struct rest *glob, uint32_t character, bool *matches)
{
    struct rest rest = *glob;
    if (!take_word(&rest, "["))
        return false;
    bool inverted = take_word(&rest, "!") || take_word(&rest, "^"), holds = false;
    const uint32_t *first = rest.at;
    while (rest.at < rest.end && (rest.at == first || *rest.at != ']'))
        holds |= take_member(&rest, character);
    if (rest.at == rest.end || reads_as_text((struct rest){first, rest.at}))
        return false;
    glob->at = rest.at + 1;
    *matches = holds != inverted;
    return true;
}

static bool take_match(struct rest *glob, uint32_t character, bool with_sets)
{
    bool matches;
    if (with_sets && take_set(glob, character, &matches))
        return matches;
    return take_word(glob, "?") || take_character(glob) == character;
}

/* Only the latest `*` is ever given more characters, which is enough. */
static bool match(const struct glob_text *text, const struct glob_text *name, bool with_sets)
{
    struct rest glob = {text->characters, text->characters + text->count};
    const uint32_t *after_star = NULL;
    for (size_t at = 0, retry_at = 0; at < name->count;) {
        if (take_word(&glob, "*")) {
            after_star = glob.at;
            retry_at = at;
        } else if (glob.at < glob.end && take_match(&glob, name->characters[at], with_sets)) {
            at++;
        } else if (after_star) {
            glob.at = after_star;
            at = ++retry_at;
        } else {
            return false;
        }
    }
    while (take_word(&glob, "*"))
        continue;
    return glob.at == glob.end;
}

bool glob_matches(const struct glob_text *glob, const struct glob_text *name)
{
    return match(glob, name, false) || (glob->has_brackets && match(glob, name, true));
}
