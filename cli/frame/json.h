/* Builds JSON values for the output of commands. Each function returns NULL when it runs out of
 * memory, and treats a NULL argument as an earlier such failure. */
#pragma once

#include "base/util.h"

#include <jansson.h>

struct json_field {
    const char *key;
    json_t *value;
};

/* An object that takes ownership of the values. */
json_t *json_from_fields(const struct json_field *fields, size_t count);

/* The same in one expression, for a few fields: JSON_OBJECT({"key", value}, ...). */
#define JSON_OBJECT(...)                                                                           \
    json_from_fields((struct json_field[]){__VA_ARGS__},                                           \
                     sizeof(struct json_field[]){__VA_ARGS__} / sizeof(struct json_field))

/* A string of any bytes, escaped as base/text/escape.h says. */
json_t *json_from_bytes(struct slice raw);
json_t *json_from_raw(const char *raw);

/* The same, but null for no bytes. */
json_t *json_bytes_or_null(struct slice raw);

json_t *json_count(uint64_t count);

/* RFC 3339, or null for 0. */
json_t *json_time(int64_t seconds);

/* Appends an item that it takes over, and gives the list back. */
json_t *json_push(json_t *list, json_t *item);
