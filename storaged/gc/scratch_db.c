#include "storaged/gc/scratch_db.h"

#include <string.h>

enum {
    ENTRIES_PER_BATCH = 4096
};

static struct scratch_db *scratch_of(struct scratch_store *scratch)
{
    return CONTAINER_OF(scratch, struct scratch_db, scratch);
}

static struct slice key_of(const uint8_t *address)
{
    return (struct slice){address, COUNT_TABLE_ADDRESS_BYTES};
}

/* Only this process reads what it wrote, so an entry is stored as it lies in memory. */
static struct slice value_of(const struct count_entry *entry)
{
    return (struct slice){(const uint8_t *)entry, offsetof(struct count_entry, address)};
}

static status take_value(struct slice value, struct count_entry *entry)
{
    if (value.size != offsetof(struct count_entry, address))
        return error_new(ERR_IO, "a count's scratch file is damaged");
    memcpy(entry, value.data, value.size);
    return OK;
}

static status put(struct scratch_store *base, const struct count_entry *entries, size_t count)
{
    struct scratch_db *scratch = scratch_of(base);
    if (!scratch->kv) {
        status code = kv_destroy(scratch->path);
        if (code == OK)
            code = kv_open(scratch->env, scratch->path, &scratch->kv);
        /* A store whose folder is full or read-only must be able to count, whatever memory that
         * takes. */
        TRY(code == ERR_FULL || code == ERR_IO ? kv_open(scratch->env, NULL, &scratch->kv) : code);
    }
    for (size_t first = 0; first < count; first += ENTRIES_PER_BATCH) {
        struct kv_batch *batch = kv_batch_new();
        for (size_t i = first; i < MIN(count, first + ENTRIES_PER_BATCH); i++)
            kv_batch_put(batch, key_of(entries[i].address), value_of(&entries[i]));
        TRY(kv_commit(scratch->kv, batch, OK));
    }
    return OK;
}

static status get(struct scratch_store *scratch, struct count_entry *entry)
{
    SCOPED_BUFFER value = {0};
    bool found;
    TRY(kv_get(scratch_of(scratch)->kv, key_of(entry->address), &value, &found));
    if (found)
        TRY(take_value(buffer_slice(&value), entry));
    return OK;
}

static status scan(struct scratch_store *scratch, const uint8_t from[COUNT_TABLE_ADDRESS_BYTES],
                   count_entry_visit visit, void *context)
{
    struct kv_cursor at = kv_scan(scratch_of(scratch)->kv, key_of(from), 0);
    while (kv_next(&at)) {
        struct count_entry entry = {0};
        memcpy(entry.address, at.key.data, MIN(at.key.size, COUNT_TABLE_ADDRESS_BYTES));
        if ((at.code = take_value(at.value, &entry)) == OK)
            at.code = visit(context, &entry, &at.stop);
    }
    return kv_cursor_end(&at);
}

static void clear(struct scratch_store *base)
{
    struct scratch_db *scratch = scratch_of(base);
    kv_close(scratch->kv);
    scratch->kv = NULL;
    (void)kv_destroy(scratch->path);
}

status scratch_db_init(struct scratch_db *scratch, const struct env *env, const char *folder)
{
    scratch->scratch = (struct scratch_store){put, get, scan, clear};
    scratch->env = env;
    scratch->kv = NULL;
    return path_join(scratch->path, folder, "count");
}
