/* Matches one name against `*`, `?`, `[a-z]` and `\`, by Unicode characters in any locale.
 *
 * This is not fnmatch, which depends on the locale and also tries byte by byte, so that `[ö]*`
 * matches `ä`. */
#pragma once

#include "base/error.h"
#include "base/util.h"

/* A name or a glob, with its accents composed. A byte that is not UTF-8 equals only itself. */
struct glob_text {
    uint32_t *characters;
    size_t count;
    bool has_brackets;
    bool has_wildcards; /* `*` or `?` */
};

/* The caller closes the text, after a failure too. */
status glob_text_open(struct glob_text *text, struct slice bytes);
void glob_text_close(struct glob_text *text);

/* Brackets also match themselves. Those around a year or a repeated character match only that. */
bool glob_matches(const struct glob_text *glob, const struct glob_text *name);
