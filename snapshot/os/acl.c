#include "snapshot/os/acl.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"

#include <endian.h>
#include <stdlib.h>

static const char *const acl_xattrs[] = {ACCESS_ACL, DEFAULT_ACL};

/* Empty if the entry has none of that kind. */
static struct slice acl_of(const struct entry *entry, size_t kind)
{
    struct slice acl;
    return entry_find_xattr(entry, acl_xattrs[kind], &acl) ? acl : (struct slice){0};
}

static size_t count_rows(struct slice acl)
{
    return acl.size < ACL_HEADER_BYTES ? 0 : (acl.size - ACL_HEADER_BYTES) / ACL_ROW_BYTES;
}

static const uint8_t *row_at(struct slice acl, size_t index)
{
    return acl.data + ACL_HEADER_BYTES + index * ACL_ROW_BYTES;
}

static uint32_t row_id(const uint8_t *row)
{
    uint32_t id;
    memcpy(&id, row + ACL_ID_AT, sizeof id);
    return le32toh(id);
}

static uint64_t key_of(const struct grantee *grantee)
{
    return (uint64_t)grantee->id << 1 | grantee->is_group;
}

/* False for the rows of the file's owner and group, the mask and others. */
static bool read_grantee(const uint8_t *row, const struct entry *entry, struct grantee *out)
{
    if (row[0] != TAG_NAMED_USER && row[0] != TAG_NAMED_GROUP)
        return false;
    *out = (struct grantee){.is_group = row[0] == TAG_NAMED_GROUP, .id = row_id(row)};
    for (struct cursor in = cursor_over(entry->acl_names); in.left && !out->name.size;) {
        uint64_t key = cursor_varint(&in);
        struct slice name = cursor_sized(&in);
        if (key == key_of(out))
            out->name = name;
    }
    return true;
}

status acl_record_names(struct entry *entry, grantee_lookup find_name, void *context,
                        struct buffer *names)
{
    buffer_clear(names);
    entry->acl_names = (struct slice){0};
    for (size_t kind = 0; kind < COUNT_OF(acl_xattrs); kind++) {
        struct slice acl = acl_of(entry, kind);
        for (size_t i = 0; i < count_rows(acl); i++) {
            struct grantee grantee;
            if (!read_grantee(row_at(acl, i), entry, &grantee) || grantee.name.size)
                continue;
            TRY(find_name(context, &grantee));
            if (!grantee.name.size)
                continue;
            size_t before = names->size;
            buffer_put_varint(names, key_of(&grantee));
            buffer_put_sized(names, grantee.name.data, grantee.name.size);
            TRY(buffer_status(names));
            if (names->size > ENTRY_MAX_ACL_NAME_BYTES)
                names->size = before;
            entry->acl_names = buffer_slice(names);
        }
    }
    return OK;
}

struct acl_row {
    uint8_t bytes[ACL_ROW_BYTES];
    bool is_renumbered;
};

static int compare_grantees(const struct acl_row *a, const struct acl_row *b)
{
    int order = ORDER(a->bytes[0], b->bytes[0]);
    return order ? order : ORDER(row_id(a->bytes), row_id(b->bytes));
}

static int compare_rows(const void *first, const void *second)
{
    const struct acl_row *a = first, *b = second;
    int order = compare_grantees(a, b);
    return order ? order : ORDER(b->is_renumbered, a->is_renumbered);
}

/* Appends the ACL as a sized value. Rows go in order of tag and id. If a name's new number is also
 * in a row that kept its number, that row was meant for someone else, and is left out. */
static status put_renumbered(struct buffer *out, struct slice acl, const struct entry *entry,
                             grantee_lookup find_id, void *context)
{
    size_t count = count_rows(acl), kept = 0;
    struct acl_row *rows = calloc(count, sizeof *rows);
    status code = rows ? OK : error_memory();
    for (size_t i = 0; code == OK && i < count; i++) {
        struct grantee grantee;
        memcpy(rows[i].bytes, row_at(acl, i), ACL_ROW_BYTES);
        if (!read_grantee(rows[i].bytes, entry, &grantee))
            continue;
        uint32_t saved_id = grantee.id;
        code = find_id(context, &grantee);
        rows[i].is_renumbered = grantee.id != saved_id;
        memcpy(rows[i].bytes + ACL_ID_AT, &(uint32_t){htole32(grantee.id)}, sizeof grantee.id);
    }
    if (code == OK) {
        qsort(rows, count, sizeof *rows, compare_rows);
        for (size_t i = 0; i < count; i++)
            if (kept == 0 || compare_grantees(&rows[kept - 1], &rows[i]) != 0)
                rows[kept++] = rows[i];
        buffer_put_varint(out, ACL_HEADER_BYTES + kept * ACL_ROW_BYTES);
        buffer_put(out, acl.data, ACL_HEADER_BYTES);
        for (size_t i = 0; i < kept; i++)
            buffer_put(out, rows[i].bytes, ACL_ROW_BYTES);
    }
    free(rows);
    return code;
}

status acl_follow_names(struct entry *entry, grantee_lookup find_id, void *context,
                        struct buffer *xattrs)
{
    if (!entry->acl_names.size)
        return OK;
    buffer_clear(xattrs);
    for (struct cursor in = cursor_over(entry->xattrs); in.left;) {
        struct slice name = cursor_sized(&in), value = cursor_sized(&in);
        bool is_acl = slice_compare(name, text_slice(ACCESS_ACL)) == 0 ||
                      slice_compare(name, text_slice(DEFAULT_ACL)) == 0;
        buffer_put_sized(xattrs, name.data, name.size);
        if (is_acl && count_rows(value))
            TRY(put_renumbered(xattrs, value, entry, find_id, context));
        else
            buffer_put_sized(xattrs, value.data, value.size);
    }
    TRY(buffer_status(xattrs));
    entry->xattrs = buffer_slice(xattrs);
    entry->acl_names = (struct slice){0};
    return OK;
}

bool acls_are_equal(const struct entry *a, const struct entry *b)
{
    for (size_t kind = 0; kind < COUNT_OF(acl_xattrs); kind++)
        if (slice_compare(acl_of(a, kind), acl_of(b, kind)) != 0)
            return false;
    return true;
}
