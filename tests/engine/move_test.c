/* What a move writes to its new disk. */
#include "format/container/record.h"
#include "support/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    OTHER_DISK = 0,
    OLD_DISK = 1,
    NEW_DISK = 4
};

static const char rot[] = "rotten fragment";

/* The caller frees it. */
static uint8_t *read_container(const char *path, size_t *size)
{
    struct stat info;
    assert_int_equal(stat(path, &info), 0);
    *size = (size_t)info.st_size;
    uint8_t *bytes = malloc(*size + 1);
    FILE *file = fopen(path, "rb");
    ASSERT(bytes && file);
    assert_int_equal(fread(bytes, 1, *size, file), *size);
    assert_int_equal(fclose(file), 0);
    return bytes;
}

/* Headers and tables stay sound, so that only a fragment's own checksum can tell. */
static void spoil_fragments(const char *path, void *context)
{
    (void)context;
    size_t size;
    struct record_header header;
    uint8_t *bytes = read_container(path, &size);
    FILE *file = fopen(path, "r+b");
    ASSERT(file);
    for (size_t at = 0; at < size; at += record_size(&header)) {
        assert_ok(record_take_header((struct slice){bytes + at, size - at}, &header));
        if (header.kind != RECORD_BLOCKS || header.column_size < KIB)
            continue;
        size_t middle = at + record_metadata_size(&header) + header.column_size / 2;
        assert_int_equal(fseek(file, (long)middle, SEEK_SET), 0);
        assert_int_equal(fwrite(rot, sizeof rot, 1, file), 1);
    }
    assert_int_equal(fclose(file), 0);
    free(bytes);
}

static void look_for_rot(const char *path, void *found)
{
    size_t size;
    uint8_t *bytes = read_container(path, &size);
    if (memmem(bytes, size, rot, sizeof rot))
        *(bool *)found = true;
    free(bytes);
}

static bool holds_rot(struct rig *rig, unsigned disk)
{
    bool found = false;
    rig_for_each_container(rig, disk, look_for_rot, &found);
    return found;
}

/* It looks after every step, since a later repair would hide a bad copy. */
static void a_move_never_copies_a_damaged_fragment(void **state)
{
    (void)state;
    const struct dag dag = {1, 40, 20000, 0};
    struct rig rig;
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, dag, NULL));
    rig_close(&rig);
    rig_for_each_container(&rig, OLD_DISK, spoil_fragments, NULL);
    assert_true(holds_rot(&rig, OLD_DISK));

    /* Nothing reads the blocks before the move, so no damage has been noted. */
    assert_ok(rig_open(&rig));
    assert_ok(rig_add_disk(&rig, NEW_DISK));
    assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){OLD_DISK}, 1, 1}));
    Pb__RebuildProgress progress = {.scope = REBUILD_ALL};
    for (unsigned step = 1; !progress.done; step++) {
        assert_ok(admin_rebuild_step(rig.store, &progress));
        if (holds_rot(&rig, NEW_DISK))
            fail_msg("step %u copied a damaged fragment to the new disk", step);
    }

    /* Every block now needs its fragment on the new disk. */
    rig_for_each_disk(&rig, bit(OLD_DISK) | bit(OTHER_DISK), rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, dag));
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_move_never_copies_a_damaged_fragment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
