/* Reads the INI files that users write, such as configuration and key files, and checks them
 * against a table of the allowed settings.
 *
 * A line is `[section]`, `name = value` or a comment, and may be indented. A comment starts with #
 * or ; and may follow a value if it has a space on both sides of that sign. A value in double
 * quotes is taken as it stands, but for \", \\ and \xNN. Names are matched in any case. */
#pragma once

#include "base/buffer.h"

enum {
    INI_MAX_LINE_BYTES = 16384
};

/* A table of these ends with a zeroed one. */
struct ini_key {
    const char *name;
    bool required;
    bool repeats;
    bool is_path;                       /* made absolute, from ~ or the folder of the file */
    bool is_folder;                     /* such a path that is made if missing, so must be local */
    status (*check)(const char *value); /* may be NULL */
};

/* A table of these ends with a zeroed one too. */
struct ini_section {
    const char *name;
    const struct ini_key *keys;
};

struct ini_entry {
    const struct ini_section *section;
    const struct ini_key *key;
    char *value; /* never empty */
    unsigned line;
};

/* Starts zeroed. The owner calls ini_free, which wipes the values, after a failure too. */
struct ini {
    char *path;
    struct ARRAY_OF(struct ini_entry) entries; /* in the order of the file */
};

/* Fails at the first mistake, with its file and line: ERR_INVALID, or what a `check` returned. */
status ini_read(const char *path, const struct ini_section *sections, struct ini *ini);
void ini_free(struct ini *ini);

/* NULL if the file does not have it. */
const struct ini_entry *ini_find(const struct ini *ini, const char *section, const char *name);
const char *ini_text(const struct ini *ini, const char *section, const char *name);

/* The next entry of a key that repeats, or NULL. */
const struct ini_entry *ini_next(const struct ini *ini, const struct ini_entry *entry);

/* Returns `code`. If that is a failure, the entry's place goes before the thread's message. */
status ini_blame(const struct ini *ini, const struct ini_entry *entry, status code);
