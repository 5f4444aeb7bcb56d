#include "cli/frame/json.h"

#include "base/text/escape.h"
#include "base/text/text.h"
#include "base/text/units.h"

json_t *json_from_fields(const struct json_field *fields, size_t count)
{
    json_t *object = json_object();
    bool failed = false;
    for (size_t i = 0; i < count; i++)
        failed |= json_object_set_new(object, fields[i].key, fields[i].value) != 0;
    if (!failed)
        return object;
    json_decref(object);
    return NULL;
}

json_t *json_from_bytes(struct slice raw)
{
    SCOPED_BUFFER text = {0};
    escape_for_json(&text, raw);
    buffer_put_u8(&text, 0);
    return text.failed ? NULL : json_stringn((const char *)text.data, text.size - 1);
}

json_t *json_from_raw(const char *raw)
{
    return json_from_bytes(text_slice(raw));
}

json_t *json_bytes_or_null(struct slice raw)
{
    return raw.size ? json_from_bytes(raw) : json_null();
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)MIN(count, (uint64_t)INT64_MAX));
}

json_t *json_time(int64_t seconds)
{
    return seconds ? json_string(time_format_rfc3339(seconds, 0).text) : json_null();
}

json_t *json_push(json_t *list, json_t *item)
{
    if (json_array_append_new(list, item) == 0)
        return list;
    json_decref(list);
    return NULL;
}
