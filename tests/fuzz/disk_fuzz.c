/* What lies on a disk: containers, their records, and labels. */
#include "fuzz/fuzz.h"

#include "cluster/map/balance.h"
#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"
#include "format/block/keyring.h"
#include "format/container/record_filter.h"
#include "sim/operator.h"
#include "sim/paths.h"
#include "storaged/disk/disk.h"
#include "storaged/disk/label.h"

#include <stdlib.h>
#include <string.h>

enum parser {
    RECORDS,
    LABEL,
    CONTAINER_IN_A_STORE,
    PARSERS
};

enum {
    MOST_STEPS = 50,
    USES_OF_AN_INDEX = 1000
};

static struct restored_file start;
static struct map *start_map;

static void sow_records(struct slice bytes)
{
    struct record record;
    for (size_t size; record_take(bytes, &record) == OK; bytes.data += size, bytes.size -= size) {
        size = record_size(&record.header);
        if (size > 2 * RECORD_ALIGNMENT)
            continue;
        fuzz_sow_with(RECORDS, (struct slice){bytes.data, record_metadata_size(&record.header) +
                                                              record.header.column_size});
        fuzz_sow_with(CONTAINER_IN_A_STORE, (struct slice){bytes.data, size});
    }
}

static void place_file(struct platter *platter, const char *path, struct slice bytes)
{
    struct inode *inode = platter_create(platter, path, false);
    inode_write(inode, bytes.data, bytes.size, 0);
    platter_cut_power(platter, CUT_KEEPS_ALL);
}

static status read_label(struct slice bytes, struct label *out)
{
    struct platter *platter = &machine_of(simulation_process(stage.simulation))->files.platter;
    platter_free(platter);
    platter_create(platter, "/disk", true);
    place_file(platter, "/disk/label", bytes);
    return label_read(env_system(), "/disk", out);
}

void fuzz_begin(void)
{
    struct label label;
    start.path = path_named("collect");
    machine_begin(&start.machine, "local");
    machine_run(&start.machine, subject_prepare, &start);
    machine_run(&start.machine, subject_take_path, &start);
    const struct platter *platter = &start.machine.files.platter;
    for (size_t i = 0; i < platter->seen.count; i++)
        if (path_below(platter->seen.items[i].path, "/disk-0/containers"))
            sow_records(buffer_slice(&platter->seen.items[i].inode->seen));
    struct slice bytes = buffer_slice(&platter_find(platter, "/disk-0/label")->seen);
    fuzz_sow_with(LABEL, bytes);
    require(read_label(bytes, &label));
    start_map = label.map;
}

static void use_map(struct map *map)
{
    bool *up = malloc(map_disk_count(map) + 1), moved;
    struct disk_capacity *capacities = calloc(map_disk_count(map) + 1, sizeof *capacities);
    char path[PATH_MAX];
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        capacities[disk].serves = up[disk] = disk > 0;
        (void)map_disk_path(map, disk, "/store", path);
    }
    (void)keyring_inspect(slice_of_field(map_settings(map)->keyring), &moved);
    (void)map_same_store(map, start_map);
    (void)map_has_committed(map, 1);
    (void)load_is_settled(map);
    if (map_supernode_count(map)) {
        Pb__Supernode *supernode = map_supernode(map, map_route(map, UINT64_MAX / 3));
        (void)supernode_writer_disk(supernode);
        (void)placement_repair(map, supernode, up, supernode->term + 1, 1, &moved);
        (void)balance(map, capacities, MIB, &moved);
    }
    free(up);
    free(capacities);
}

static struct index *some_index(void)
{
    static struct index *index;
    static unsigned uses;
    if (uses++ % USES_OF_AN_INDEX == 0) {
        index_close(index);
        (void)kv_destroy("/state/index");
        require(
            index_open(env_system(), "/state/index", start_map, (struct index_policy){0}, &index));
    }
    return index;
}

static void use_record(struct slice bytes)
{
    struct record record;
    struct buffer thinned = {0};
    struct ranges dead = {&(struct range){0, 100}, 1, 1};
    if (record_take(bytes, &record) != OK || record.header.width != map_width(start_map))
        return;
    (void)index_add_table(some_index(), &record.header, record.table);
    if (record_filter(&record, &(struct row_filter){{0, 1}, &dead, NULL}, &thinned) == OK)
        require(record_take(buffer_slice(&thinned), &record));
    buffer_free(&thinned);
}

/* Any of it may fail. */
static void use_store(void *argument)
{
    const struct restored_file *subject = argument;
    Pb__ScrubProgress scrub = {0};
    Pb__RebuildProgress rebuild = {.scope = REBUILD_ALL}, repair = {0};
    Pb__GcProgress gc = {0};
    sherd_store *store;
    if (operator_open(STORE_FOLDER, NULL, NULL, 1, &store) != OK)
        return;
    (void)operator_status(store, &(struct status_summary){0});
    (void)dag_read(store, &subject->model.items[2].dag);
    for (unsigned i = 0;
         i < MOST_STEPS && !scrub.done && admin_scrub_step(store, &scrub, &repair) == OK;)
        i++;
    for (unsigned i = 0;
         i < MOST_STEPS && !rebuild.done && admin_rebuild_step(store, &rebuild) == OK;)
        i++;
    for (unsigned i = 0; i < MOST_STEPS && gc.stage != GC_DONE && admin_gc_step(store, &gc) == OK;)
        i++;
    sherd_close(store);
}

static void open_with_container(struct slice bytes)
{
    struct restored_file *subject = subject_copy(&start, INDEX_BEHIND);
    place_file(&subject->machine.files.platter, "/disk-0/containers/00000000000000aa", bytes);
    machine_run(&subject->machine, use_store, subject);
    subject_discard(subject);
}

void fuzz_one(struct slice input)
{
    struct cursor in = cursor_over(input);
    enum parser parser = cursor_u8(&in) % PARSERS;
    struct label label;
    if (parser == RECORDS) {
        use_record(cursor_rest(&in));
    } else if (parser == CONTAINER_IN_A_STORE) {
        open_with_container(cursor_rest(&in));
    } else if (read_label(cursor_rest(&in), &label) == OK) {
        use_map(label.map);
        map_release(label.map);
    }
}
