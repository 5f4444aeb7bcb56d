/* When a backup may trust its cache, and files that change under it. */
#include "snapshot/backup/backup.h"
#include "snapshot/backup/scan.h"
#include "snapshot/cache/cache.h"
#include "snapshot/restore/restore.h"
#include "support/draft_rig.h"

#include "base/vfs.h"

#include <fcntl.h>
#include <glob.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    LARGE_BYTES = 300000,
    SMALL_BYTES = 1000,
    TREE_BYTES = LARGE_BYTES + 2 * SMALL_BYTES
};

/* A tree of "large", "small-1" and "small-2" as the current folder, and a store on six disks. */
struct scene {
    struct rig rig;
    struct env env;
    struct clock clock;
    int64_t now_ns;
    char *folder;
    char cache[PATH_MAX];
    struct backup_options options;
    uint64_t seed;
    void (*interfere)(struct scene *, const struct progress *);
    enum problem last_problem;
};

static int64_t scene_wall_ns(const struct clock *clock)
{
    return CONTAINER_OF(clock, struct scene, clock)->now_ns;
}

static void on_progress(void *context, const struct progress *progress)
{
    struct scene *scene = context;
    if (scene->interfere)
        scene->interfere(scene, progress);
}

static void on_problem(void *context, enum problem problem, const char *path, const char *reason)
{
    (void)path, (void)reason;
    ((struct scene *)context)->last_problem = problem;
}

/* Every file gets the same mtime, so only the ctime tells of a new content. */
static void write_file(struct scene *scene, const char *name, size_t size)
{
    struct stat before = {0}, after;
    uint8_t *data = malloc(size);
    int fd = open(name, O_WRONLY | O_CREAT, 0600);
    ASSERT(data && fd >= 0 && fstat(fd, &before) == 0);
    random_fill(&scene->seed, data, size);
    ASSERT(write(fd, data, size) == (ssize_t)size);
    do
        ASSERT(futimens(fd, (struct timespec[]){{1, 0}, {1, 0}}) == 0 && fstat(fd, &after) == 0);
    while (memcmp(&before.st_ctim, &after.st_ctim, sizeof after.st_ctim) == 0);
    close(fd);
    free(data);
}

static void let_files_settle(struct scene *scene)
{
    scene->now_ns = env_wall_ns(env_system()) + 3600 * SECOND_NS;
}

static int scene_start(void **state)
{
    static const char *const here = ".";
    struct scene *scene = calloc(1, sizeof *scene);
    ASSERT(scene);
    rig_start(&scene->rig, 1, 6, (struct store_settings){.width = 6, .redundancy = 1});
    scene->env = *env_system();
    scene->clock = *scene->env.clock;
    scene->clock.wall_ns = scene_wall_ns;
    scene->env.clock = &scene->clock;
    scene->folder = scratch_new_on_disk();
    assert_ok(path_join(scene->cache, scene->folder, "cache"));
    scene->options = (struct backup_options){
        .env = &scene->env,
        .name = "tree",
        .paths = &here,
        .path_count = 1,
        .cache_folder = scene->cache,
        .observer = {.context = scene, .progress = on_progress, .problem = on_problem},
    };
    ASSERT(chdir(scene->folder) == 0 && mkdir("tree", 0700) == 0 && chdir("tree") == 0);
    write_file(scene, "large", LARGE_BYTES);
    write_file(scene, "small-1", SMALL_BYTES);
    write_file(scene, "small-2", SMALL_BYTES);
    let_files_settle(scene);
    *state = scene;
    return 0;
}

static int scene_end(void **state)
{
    struct scene *scene = *state;
    ASSERT(chdir("/") == 0);
    rig_end(&scene->rig);
    scratch_remove(scene->folder);
    free(scene);
    return 0;
}

static struct backup_result back_up(struct scene *scene)
{
    struct backup_result result;
    assert_ok(snapshot_backup(scene->rig.store, &scene->options, &result));
    return result;
}

static void assert_holds(struct scene *scene, const struct snapshot *snapshot, const char *name)
{
    static uint8_t bytes[2][LARGE_BYTES];
    int fds[] = {memfd_create("copy", 0), open(name, O_RDONLY)};
    struct get_options options = {.env = &scene->env, .path = name, .fd = fds[0]};
    assert_ok(snapshot_get(scene->rig.store, snapshot, &options));
    struct slice contents[2];
    for (size_t i = 0; i < 2; i++) {
        contents[i] = (struct slice){bytes[i], (size_t)pread(fds[i], bytes[i], LARGE_BYTES, 0)};
        close(fds[i]);
    }
    assert_bytes(contents[0], contents[1]);
}

/* Backs up, checks that the snapshot equals the tree, and returns the bytes that were read. */
static uint64_t back_up_exactly(struct scene *scene)
{
    struct backup_result result = back_up(scene);
    assert_int_equal(result.snapshot.problems, 0);
    assert_holds(scene, &result.snapshot, "large");
    assert_holds(scene, &result.snapshot, "small-1");
    assert_holds(scene, &result.snapshot, "small-2");
    return result.read_bytes;
}

static void only_what_changed_is_read_even_with_the_same_size_and_mtime(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    assert_int_equal(back_up_exactly(scene), 0);
    write_file(scene, "large", LARGE_BYTES);
    assert_int_equal(back_up_exactly(scene), LARGE_BYTES);
    write_file(scene, "small-2", SMALL_BYTES);
    assert_int_equal(back_up_exactly(scene), 2 * SMALL_BYTES);
}

static void a_deleted_file_leaves_the_pack_of_its_neighbours(void **state)
{
    struct scene *scene = *state;
    write_file(scene, "small-3", SMALL_BYTES);
    (void)back_up_exactly(scene);
    ASSERT(unlink("small-3") == 0);
    assert_int_equal(back_up_exactly(scene), 2 * SMALL_BYTES);
}

static void stop_clock_at_ctime(struct scene *scene, const char *name)
{
    struct stat info;
    ASSERT(stat(name, &info) == 0);
    scene->now_ns = info.st_ctim.tv_sec * SECOND_NS + info.st_ctim.tv_nsec;
}

static void settle_after_one_file(struct scene *scene, const struct progress *progress)
{
    if (progress->done_files)
        let_files_settle(scene);
}

/* A second write within that tick would leave the stat as it is. */
static void a_file_read_in_the_tick_of_its_change_is_read_again_under_each_name(void **state)
{
    struct scene *scene = *state;
    ASSERT(link("large", "large-too") == 0);
    stop_clock_at_ctime(scene, "large");
    scene->interfere = settle_after_one_file;
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);

    struct excludes *excludes = excludes_new();
    assert_ok(excludes_add(excludes, "large"));
    scene->options.excludes = excludes;
    assert_int_equal(back_up(scene).read_bytes, LARGE_BYTES);
    excludes_free(excludes);
}

static void a_stronger_class_reuses_nothing_of_a_weaker(void **state)
{
    struct scene *scene = *state;
    (void)back_up_exactly(scene);
    scene->options.redundancy = 2;
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    scene->options.redundancy = 1;
    struct backup_result weaker = back_up(scene);
    assert_int_equal(weaker.read_bytes, 0);

    rig_close(&scene->rig);
    rig_unplug(&scene->rig, 0);
    rig_unplug(&scene->rig, 1);
    assert_ok(rig_open(&scene->rig));
    assert_holds(scene, &weaker.snapshot, "large");
}

/* The index block of "large" is stronger than its leaves, so it outlives them. */
static void data_lost_with_its_disks_is_written_anew(void **state)
{
    struct scene *scene = *state;
    struct snapshot first = back_up(scene).snapshot;
    rig_close(&scene->rig);
    rig_unplug(&scene->rig, 2);
    rig_unplug(&scene->rig, 4);
    assert_ok(rig_open(&scene->rig));
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    assert_holds(scene, &first, "large");
}

static void data_that_a_scrub_found_lost_is_written_anew(void **state)
{
    struct scene *scene = *state;
    (void)back_up(scene);
    rig_close(&scene->rig);
    rig_for_each_container(&scene->rig, 0, scribble, &scene->seed);
    rig_for_each_container(&scene->rig, 1, scribble, &scene->seed);
    assert_ok(rig_open(&scene->rig));
    (void)rig_scrub(&scene->rig);
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
}

/* Replaces the cache with one that gives "large" this content. Its snapshot is empty, and without
 * `commit` does not exist. */
static void plant_cache(struct scene *scene, struct slice data, bool stored, bool commit)
{
    struct draft_rig rig = {0};
    struct snapshot_writer *writer = &rig.writer;
    struct sources sources = {0};
    struct cache *cache;
    assert_ok(sources_resolve(&sources, scene->options.paths, 1));
    assert_ok(snapshot_writer_open(writer, &scene->env, scene->rig.store, "tree", 0, NULL));
    assert_ok(cache_open(writer, scene->cache, buffer_slice(&sources.identity), false, &cache));

    struct stat info;
    struct draft *draft;
    sherd_address address = draft_rig_write(&rig, data, NULL, 0);
    address.bytes[sherd_address_size(&address) / 2] ^= !stored;
    ASSERT(stat("large", &info) == 0);
    struct cache_record record = {
        .file_stat = file_stat_of(&info),
        .entry = {.mtime_s = 1, .content = {.form = CONTENT_BLOCK, .size = data.size}},
    };
    assert_ok(draft_of_address(&address, &draft));
    assert_ok(cache_add(cache, BYTES("large"), &record, draft));
    draft_release(draft);

    struct backup_result result;
    if (commit)
        assert_ok(
            snapshot_writer_commit(writer, &(struct entry){.type = ENTRY_FOLDER}, NULL, &result));
    cache_commit(cache);
    cache_close(cache);
    snapshot_writer_close(writer);
    sources_close(&sources);
}

static void a_cache_counts_only_while_its_snapshot_and_its_blocks_exist(void **state)
{
    struct scene *scene = *state;
    plant_cache(scene, BYTES("planted"), true, true);
    assert_int_equal(back_up(scene).read_bytes, 2 * SMALL_BYTES);
    plant_cache(scene, BYTES("planted"), true, false);
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    plant_cache(scene, BYTES("planted"), false, true);
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    assert_int_equal(back_up_exactly(scene), 0);
}

static void a_damaged_or_torn_cache_costs_only_time(void **state)
{
    struct scene *scene = *state;
    (void)back_up(scene);
    glob_t found;
    ASSERT(glob("../cache/*", 0, NULL, &found) == 0 && found.gl_pathc == 1);
    for (unsigned round = 0; round < 12; round++) {
        int fd = open(found.gl_pathv[0], O_RDWR);
        off_t at = lseek(fd, 0, SEEK_END) * round / 12;
        uint8_t byte;
        ASSERT(pread(fd, &byte, 1, at) == 1);
        byte ^= 1;
        ASSERT(round % 3 ? pwrite(fd, &byte, 1, at) == 1 : ftruncate(fd, at) == 0);
        close(fd);
        assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    }
    globfree(&found);
}

static void rewrite_large_once(struct scene *scene, const struct progress *progress)
{
    if (progress->done_bytes) {
        write_file(scene, "large", LARGE_BYTES);
        scene->interfere = NULL;
    }
}

static void a_file_that_changes_while_it_is_read_is_read_again(void **state)
{
    struct scene *scene = *state;
    scene->interfere = rewrite_large_once;
    assert_int_equal(back_up_exactly(scene), TREE_BYTES + LARGE_BYTES);
}

static void delete_large_and_a_small_file(struct scene *scene, const struct progress *progress)
{
    (void)progress;
    ASSERT(unlink("large") == 0 && unlink("small-1") == 0);
    scene->interfere = NULL;
}

static void files_that_vanish_before_or_while_they_are_read_are_reported(void **state)
{
    struct scene *scene = *state;
    scene->interfere = delete_large_and_a_small_file;
    scene->last_problem = PROBLEM_LOST;
    struct snapshot snapshot = back_up(scene).snapshot;
    assert_true(snapshot.problems == 2 && snapshot.files == 1);
    assert_int_equal(scene->last_problem, PROBLEM_SKIPPED);
    assert_holds(scene, &snapshot, "small-2");
}

static void rereading_trusts_nothing_and_leaves_a_good_cache(void **state)
{
    struct scene *scene = *state;
    plant_cache(scene, BYTES("planted"), true, true);
    scene->options.reread = true;
    assert_int_equal(back_up_exactly(scene), TREE_BYTES);
    scene->options.reread = false;
    assert_int_equal(back_up_exactly(scene), 0);
}

static struct timespec ctime_of(const char *name)
{
    struct stat info;
    ASSERT(stat(name, &info) == 0);
    return info.st_ctim;
}

/* The scene's clock says that every file has settled, and this makes it true. */
static void wait_for_next_tick(struct scene *scene)
{
    write_file(scene, "../tick", 1);
    write_file(scene, "../tick", 1);
}

/* The first write leaves the page dirty, so by itself the second would change no time. */
static void change_through_map_between_backups(struct scene *scene, const char *name)
{
    int fd = open(name, O_RDWR);
    volatile uint8_t *map = mmap(NULL, SMALL_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    ASSERT(map != MAP_FAILED && close(fd) == 0);
    map[0]++;
    wait_for_next_tick(scene);
    (void)back_up_exactly(scene);
    map[0]++;
    ASSERT(munmap((void *)map, SMALL_BYTES) == 0);
    (void)back_up_exactly(scene);
}

static void a_change_through_a_shared_map_is_saved(void **state)
{
    struct scene *scene = *state;
    change_through_map_between_backups(scene, "large");
    change_through_map_between_backups(scene, "small-2");
    assert_int_equal(back_up_exactly(scene), 0);
}

/* There the whole file system is synced once, instead of each file. */
static void a_change_through_a_map_is_saved_among_many_new_files(void **state)
{
    struct scene *scene = *state;
    for (unsigned i = 0; i < 200; i++) {
        char name[16];
        (void)snprintf(name, sizeof name, "early-%u", i);
        int fd = open(name, O_WRONLY | O_CREAT, 0600);
        ASSERT(write(fd, name, 1) == 1 && close(fd) == 0);
    }
    scene->now_ns = (ctime_of("large").tv_sec + 30) * SECOND_NS;
    change_through_map_between_backups(scene, "small-2");
}

static void a_change_through_a_map_is_saved_from_a_file_system_in_memory(void **state)
{
    struct scene *scene = *state;
    char folder[] = "/dev/shm/sherd-test.XXXXXX";
    if (!mkdtemp(folder))
        skip();
    ASSERT(chdir(folder) == 0 && mkdir("tree", 0700) == 0 && chdir("tree") == 0);
    write_file(scene, "large", LARGE_BYTES);
    write_file(scene, "small-1", SMALL_BYTES);
    write_file(scene, "small-2", SMALL_BYTES);
    change_through_map_between_backups(scene, "large");
    scratch_remove(strdup(folder));
}

/* As a file server does: it writes what its client has cached, and then gives the lease up. */
static void *yield_lease(void *context)
{
    int fd = *(const int *)context;
    while (fcntl(fd, F_GETLEASE) == F_WRLCK)
        (void)usleep(1000);
    ASSERT(write(fd, "late", 4) == 4 && fcntl(fd, F_SETLEASE, F_UNLCK) == 0);
    return NULL;
}

static void a_file_under_a_write_lease_is_saved_with_its_last_writes(void **state)
{
    struct scene *scene = *state;
    const char *const names[] = {"large", "small-1"};
    pthread_t holders[COUNT_OF(names)];
    int fds[COUNT_OF(names)];
    ASSERT(signal(SIGIO, SIG_IGN) != SIG_ERR);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        fds[i] = open(names[i], O_RDWR);
        if (fcntl(fds[i], F_SETLEASE, F_WRLCK) != 0)
            skip();
        ASSERT(pthread_create(&holders[i], NULL, yield_lease, &fds[i]) == 0);
    }
    (void)back_up_exactly(scene);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        ASSERT(pthread_join(holders[i], NULL) == 0 && close(fds[i]) == 0);
}

/* Makes "a/a/a/...", with a file at the bottom and a file "z" after the first two folders. */
static void make_deep_folder(struct scene *scene)
{
    char path[PATH_MAX] = "a";
    for (size_t depth = 1; depth < 100; depth++) {
        ASSERT(mkdir(path, 0700) == 0);
        memcpy(path + 2 * depth - 1, "/a", 3);
    }
    write_file(scene, path, SMALL_BYTES);
    write_file(scene, "a/z", SMALL_BYTES);
    write_file(scene, "a/a/z", SMALL_BYTES);
}

static void move_inner_folder_away(struct scene *scene, const struct progress *progress)
{
    (void)progress;
    ASSERT(rename("a/a/a", "../moved") == 0);
    write_file(scene, "../z", 1);
    scene->interfere = NULL;
}

static void a_deep_walk_finds_its_way_back_from_a_folder_that_was_moved(void **state)
{
    struct scene *scene = *state;
    make_deep_folder(scene);
    scene->interfere = move_inner_folder_away;
    struct snapshot snapshot = back_up(scene).snapshot;
    assert_true(snapshot.problems == 0 && snapshot.files == 6);
    assert_holds(scene, &snapshot, "a/a/z");
}

static void replace_outer_folder_too(struct scene *scene, const struct progress *progress)
{
    move_inner_folder_away(scene, progress);
    ASSERT(rename("a/a", "../outer") == 0 && mkdir("a/a", 0700) == 0);
}

static void a_folder_that_a_deep_walk_cannot_find_again_is_reported(void **state)
{
    struct scene *scene = *state;
    make_deep_folder(scene);
    scene->interfere = replace_outer_folder_too;
    struct snapshot snapshot = back_up(scene).snapshot;
    assert_true(snapshot.problems == 1 && snapshot.files == 5);
    assert_holds(scene, &snapshot, "a/z");
}

static void a_scan_tells_which_named_paths_have_data(void **state)
{
    struct scene *scene = *state;
    ASSERT(mkdir("bare", 0700) == 0 && mkdir("bare/inner", 0700) == 0 && mkdir("full", 0700) == 0);
    ASSERT(symlink("full", "link") == 0 && symlink("large", "pointer") == 0);
    write_file(scene, "full/file", 1);
    ASSERT(mknod("void", S_IFREG | 0600, 0) == 0);
    const char *const paths[] = {"void", "pointer", "link/", "bare", "./link", "full", "."};
    static const struct {
        const char *path;
        enum path_holding holding;
    } wanted[] = {{"tree", HOLDS_BYTES}, {"bare", HOLDS_NOTHING},  {"full", HOLDS_BYTES},
                  {"link", HOLDS_BYTES}, {"pointer", HOLDS_BYTES}, {"void", HOLDS_NOTHING}};
    struct sources sources = {0};
    struct snapshot_writer writer;
    struct cache *cache;
    struct entry *top;
    struct draft *draft;
    assert_ok(sources_resolve(&sources, paths, COUNT_OF(paths)));
    assert_ok(snapshot_writer_open(&writer, &scene->env, scene->rig.store, "tree", 0, NULL));
    assert_ok(cache_open(&writer, scene->cache, BYTES("paths"), false, &cache));
    assert_ok(scan_sources(&writer, cache, &sources, &scene->options, &top, &draft));
    assert_int_equal(sources.named.count, COUNT_OF(wanted));
    for (size_t i = 0; i < COUNT_OF(wanted); i++) {
        assert_string_equal(strrchr(sources.named.items[i].path, '/') + 1, wanted[i].path);
        assert_int_equal(sources.named.items[i].holding, wanted[i].holding);
    }
    draft_release(draft);
    free(top);
    cache_close(cache);
    snapshot_writer_close(&writer);
    sources_close(&sources);
}

#define SCENE(test) cmocka_unit_test_setup_teardown(test, scene_start, scene_end)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCENE(only_what_changed_is_read_even_with_the_same_size_and_mtime),
        SCENE(a_deleted_file_leaves_the_pack_of_its_neighbours),
        SCENE(a_file_read_in_the_tick_of_its_change_is_read_again_under_each_name),
        SCENE(a_stronger_class_reuses_nothing_of_a_weaker),
        SCENE(data_lost_with_its_disks_is_written_anew),
        SCENE(data_that_a_scrub_found_lost_is_written_anew),
        SCENE(a_cache_counts_only_while_its_snapshot_and_its_blocks_exist),
        SCENE(a_damaged_or_torn_cache_costs_only_time),
        SCENE(a_file_that_changes_while_it_is_read_is_read_again),
        SCENE(files_that_vanish_before_or_while_they_are_read_are_reported),
        SCENE(rereading_trusts_nothing_and_leaves_a_good_cache),
        SCENE(a_change_through_a_shared_map_is_saved),
        SCENE(a_change_through_a_map_is_saved_among_many_new_files),
        SCENE(a_change_through_a_map_is_saved_from_a_file_system_in_memory),
        SCENE(a_file_under_a_write_lease_is_saved_with_its_last_writes),
        SCENE(a_deep_walk_finds_its_way_back_from_a_folder_that_was_moved),
        SCENE(a_folder_that_a_deep_walk_cannot_find_again_is_reported),
        SCENE(a_scan_tells_which_named_paths_have_data),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
