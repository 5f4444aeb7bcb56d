#include "snapshot/cache/region_table.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <errno.h>
#include <sys/stat.h>

/* No file has this path. */
#define REGIONS_KEY text_slice("/regions")

enum {
    BUCKET_SLOTS = 32,
    /* The table grows when its buckets hold this many on average. Then fewer than one bucket in a
     * million overflows. */
    FULL_SLOTS = 12,
    LENGTH_MASK = 0xff
};

/* In this machine's byte order. `region` has its length in its low byte; 0 marks a free slot. */
struct region_slot {
    uint64_t number, place, region;
};

struct bucket {
    struct region_slot slots[BUCKET_SLOTS];
};

static off_t offset_of(const struct cache_file *file, uint64_t index)
{
    return (off_t)(file->offset + index * sizeof(struct bucket));
}

/* A bucket that cannot be read counts as empty. */
static void read_bucket(const struct cache_file *file, uint64_t index, struct bucket *out)
{
    if (posix_read(file->fd, out, sizeof *out, offset_of(file, index)) != sizeof *out)
        *out = (struct bucket){0};
}

static void write_bucket(struct region_table *table, uint64_t index, const struct bucket *bucket)
{
    const struct cache_file *file = &table->new.file;
    if (posix_write(file->fd, bucket, sizeof *bucket, offset_of(file, index)) != 0)
        error_keep(&table->new.error, error_errno(errno, "cannot write"));
}

void region_table_open(struct region_table *table, struct cache_lists *lists)
{
    struct stat info;
    *table = (struct region_table){.lists = lists, .new.file.fd = -1, .new_buckets = 1};
    cache_lists_read(lists, REGIONS_KEY, &table->old);
    if (table->old.fd >= 0 && fstat(table->old.fd, &info) == 0)
        table->old_buckets = ((uint64_t)info.st_size - table->old.offset) / sizeof(struct bucket);
    cache_lists_write(lists, REGIONS_KEY, &table->new);
}

void region_table_close(struct region_table *table)
{
    posix_close(table->old.fd);
    cache_writer_close(&table->new);
}

void region_table_finish(struct region_table *table)
{
    cache_lists_finish(table->lists, &table->new);
}

static bool take_region(const struct region_slot *slot, sherd_region *out)
{
    sherd_region region = {slot->region & ~(uint64_t)LENGTH_MASK, slot->region & LENGTH_MASK};
    if (region.length == 0 || region.length > SHERD_MAX_REGION_BITS || region.bits << region.length)
        return false;
    *out = region;
    return true;
}

bool region_table_find(const struct region_table *table, uint64_t number, uint64_t place,
                       sherd_region *out)
{
    struct bucket bucket;
    bool found = false;
    if (table->old_buckets == 0)
        return false;
    read_bucket(&table->old, number % table->old_buckets, &bucket);
    for (const struct region_slot *slot = bucket.slots; slot < bucket.slots + BUCKET_SLOTS; slot++)
        if (slot->number == number && (!found || slot->place == place))
            found |= take_region(slot, out);
    return found;
}

/* False if the bucket is full. */
static bool put(struct bucket *bucket, struct region_slot slot)
{
    for (size_t i = 0; i < BUCKET_SLOTS; i++) {
        if (!bucket->slots[i].region) {
            bucket->slots[i] = slot;
            return true;
        }
    }
    return false;
}

static void double_buckets(struct region_table *table)
{
    uint64_t count = table->new_buckets;
    for (uint64_t index = 0; index < count; index++) {
        struct bucket bucket, halves[2] = {0};
        read_bucket(&table->new.file, index, &bucket);
        for (size_t i = 0; i < BUCKET_SLOTS; i++)
            (void)put(&halves[(bucket.slots[i].number & count) != 0], bucket.slots[i]);
        write_bucket(table, index, &halves[0]);
        write_bucket(table, index + count, &halves[1]);
    }
    table->new_buckets *= 2;
}

void region_table_add(struct region_table *table, uint64_t number, uint64_t place,
                      sherd_region region)
{
    struct bucket bucket;
    if (!cache_writer_is_open(&table->new))
        return;
    if (++table->new_count > table->new_buckets * FULL_SLOTS)
        double_buckets(table);
    uint64_t index = number & (table->new_buckets - 1);
    read_bucket(&table->new.file, index, &bucket);
    if (put(&bucket, (struct region_slot){number, place, region.bits | region.length}))
        write_bucket(table, index, &bucket);
}
