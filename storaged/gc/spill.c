#include "storaged/gc/spill.h"

#include <string.h>

enum {
    LINES_PER_BATCH = 4096
};

static struct kv_spill *spill_of(struct spill *spill)
{
    return CONTAINER_OF(spill, struct kv_spill, spill);
}

static struct slice key_of(const uint8_t *address)
{
    return (struct slice){address, SHEET_ADDRESS_BYTES};
}

/* Only this process reads what it wrote, so a line is stored as it lies in memory. */
static struct slice value_of(const struct line *line)
{
    return (struct slice){(const uint8_t *)line, offsetof(struct line, address)};
}

static status take_value(struct slice value, struct line *line)
{
    if (value.size != offsetof(struct line, address))
        return error_new(ERR_IO, "a count's scratch file is damaged");
    memcpy(line, value.data, value.size);
    return OK;
}

static status put(struct spill *base, const struct line *lines, size_t count)
{
    struct kv_spill *spill = spill_of(base);
    if (!spill->kv) {
        TRY(kv_destroy(spill->path));
        /* A full store must be able to count, whatever memory that takes. */
        status code = kv_open(spill->path, &spill->kv);
        TRY(code == ERR_FULL ? kv_open(NULL, &spill->kv) : code);
    }
    for (size_t first = 0; first < count; first += LINES_PER_BATCH) {
        struct kv_batch *batch = kv_batch_new();
        for (size_t i = first; i < MIN(count, first + LINES_PER_BATCH); i++)
            kv_batch_put(batch, key_of(lines[i].address), value_of(&lines[i]));
        status code = kv_write(spill->kv, batch);
        kv_batch_free(batch);
        TRY(code);
    }
    return OK;
}

static status get(struct spill *spill, struct line *line)
{
    struct buffer value = {0};
    bool found;
    status code = kv_get(spill_of(spill)->kv, key_of(line->address), &value, &found);
    if (code == OK && found)
        code = take_value(buffer_slice(&value), line);
    buffer_free(&value);
    return code;
}

struct scanner {
    line_visit visit;
    void *context;
};

static status visit_entry(void *context, struct slice key, struct slice value, bool *stop)
{
    const struct scanner *scanner = context;
    struct line line = {0};
    memcpy(line.address, key.data, MIN(key.size, SHEET_ADDRESS_BYTES));
    TRY(take_value(value, &line));
    return scanner->visit(scanner->context, &line, stop);
}

static status scan(struct spill *spill, const uint8_t from[SHEET_ADDRESS_BYTES], line_visit visit,
                   void *context)
{
    return kv_scan(spill_of(spill)->kv, key_of(from), 0, false, visit_entry,
                   &(struct scanner){visit, context});
}

status kv_spill_begin(struct kv_spill *spill, const char *folder)
{
    static const struct spill_ops ops = {put, get, scan};
    spill->spill.ops = &ops;
    spill->kv = NULL;
    return path_join(spill->path, folder, "count");
}

void kv_spill_end(struct kv_spill *spill)
{
    kv_close(spill->kv);
    spill->kv = NULL;
    (void)kv_destroy(spill->path);
}
