/* Owners' names and chattr flags in a restore, and folders that change under it. */
#include "snapshot/history/root.h"
#include "snapshot/os/folder_fds.h"
#include "snapshot/restore/restore.h"
#include "snapshot/restore/target_flags.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static struct content write_folder(struct draft_rig *rig, const struct entry *entries, size_t count)
{
    struct folder_writer writer;
    struct drafted drafted;
    folder_writer_open(&writer, rig->writer.spool);
    for (size_t i = 0; i < count; i++)
        assert_ok(folder_writer_add(&writer, &entries[i], NULL));
    assert_ok(folder_writer_finish(&writer, &drafted));
    folder_writer_close(&writer);
    return draft_rig_wait(rig, drafted);
}

/* Commits empty entries under a top folder, and enters the rig's folder. */
static struct snapshot commit(struct draft_rig *rig, const struct entry *entries, size_t count,
                              uint32_t top_flags)
{
    const struct entry top = {.type = ENTRY_FOLDER,
                              .mode = 0755,
                              .flags = top_flags,
                              .content = write_folder(rig, entries, count)};
    const struct ancestry ancestry = ancestry_first(0, 1);
    struct snapshot snapshot = {"test", .files = count};
    assert_ok(root_write(env_system(), rig->rig.store, rig->writer.job, (sherd_region){0},
                         &snapshot, &top, &ancestry, &(struct recorded_paths){0}));
    assert_int_equal(chdir(rig->rig.folder), 0);
    return snapshot;
}

/* Returns the number of problems. */
static uint64_t restore(struct draft_rig *rig, const struct snapshot *snapshot, bool numeric_owner)
{
    const struct restore_options options = {env_system(), "target", .numeric_owner = numeric_owner};
    struct restore_result result;
    assert_ok(snapshot_restore(rig->rig.store, snapshot, &options, &result));
    return result.problems;
}

static struct stat stat_of(const char *path)
{
    struct stat info;
    assert_int_equal(lstat(path, &info), 0);
    return info;
}

static void assert_owner(const char *path, uid_t uid, gid_t gid)
{
    assert_int_equal(stat_of(path).st_uid, uid);
    assert_int_equal(stat_of(path).st_gid, gid);
}

static void owners_follow_the_names_that_are_known_here(void **state)
{
    const struct entry entries[] = {
        {BYTES("folder"), ENTRY_FOLDER, 0755, 1234, 5678, .user = BYTES("root"),
         .group = BYTES("root")},
        {BYTES("half"), ENTRY_FILE, 0644, 1234, 5678, .user = BYTES("no such user"),
         .group = BYTES("root")},
        {BYTES("known"), ENTRY_FILE, 04755, 1234, 5678, .user = BYTES("root"),
         .group = BYTES("root")},
        {BYTES("nameless"), ENTRY_FILE, 0644, .uid = 1234, .gid = 5678},
    };
    const struct snapshot snapshot = commit(*state, entries, COUNT_OF(entries), 0);
    if (geteuid() != 0 || mkdir("probe", 0700) != 0 || chown("probe", 1234, 5678) != 0)
        skip();
    assert_int_equal(restore(*state, &snapshot, false), 0);
    assert_owner("target/folder", 0, 0);
    assert_owner("target/half", 1234, 0);
    assert_owner("target/known", 0, 0);
    assert_owner("target/nameless", 1234, 5678);
    assert_int_equal(stat_of("target/known").st_mode & 07777, 04755);

    assert_int_equal(restore(*state, &snapshot, true), 0);
    assert_owner("target/folder", 1234, 5678);
    assert_owner("target/known", 1234, 5678);
}

static uint32_t flags_of(const char *path)
{
    int fd = open(path, O_RDONLY);
    uint32_t flags = target_flags_get(fd);
    close(fd);
    return flags & (FLAGS_PROTECTING | FS_NODUMP_FL);
}

static void need_flags(uint32_t flags)
{
    int fd = open("probe", O_RDONLY | O_CREAT, 0600);
    bool can = target_flags_change(fd, flags, 0) == OK && flags_of("probe") == flags;
    close(fd);
    if (!can || geteuid() != 0)
        skip();
}

static void protecting_flags_stop_neither_links_nor_a_second_restore(void **state)
{
    const uint32_t frozen = FS_IMMUTABLE_FL | FS_NODUMP_FL;
    const struct entry entries[] = {
        {BYTES("a"), ENTRY_FILE, 0644, .flags = frozen, .mtime_s = 7, .linked = true},
        {BYTES("b"), ENTRY_FILE, 0644, .flags = frozen, .mtime_s = 7, .linked = true, BYTES("a")},
        {BYTES("folder"), ENTRY_FOLDER, 0755, .flags = frozen, .mtime_s = 7},
        {BYTES("log"), ENTRY_FILE, 0644, .flags = FS_APPEND_FL},
        {BYTES("plain"), ENTRY_FILE, .mode = 0644},
    };
    const struct snapshot snapshot = commit(*state, entries, COUNT_OF(entries), FS_IMMUTABLE_FL);
    need_flags(frozen);
    for (int round = 0; round < 2; round++) {
        assert_int_equal(restore(*state, &snapshot, false), 0);
        assert_int_equal(flags_of("target"), FS_IMMUTABLE_FL);
        assert_int_equal(flags_of("target/a"), frozen);
        assert_int_equal(flags_of("target/folder"), frozen);
        assert_int_equal(flags_of("target/log"), FS_APPEND_FL);
        assert_int_equal(flags_of("target/plain"), 0);
        assert_int_equal(stat_of("target/b").st_nlink, 2);
        assert_true(stat_of("target/b").st_mtime == 7 && stat_of("target/folder").st_mtime == 7);
    }
}

static void a_flag_that_cannot_be_set_is_reported_and_the_others_are_set(void **state)
{
    /* No file system folds the case of a regular file. */
    const struct entry entry = {BYTES("file"), ENTRY_FILE, 0644,
                                .flags = FS_CASEFOLD_FL | FS_NODUMP_FL};
    const struct snapshot snapshot = commit(*state, &entry, 1, 0);
    need_flags(FS_NODUMP_FL);
    assert_int_equal(restore(*state, &snapshot, false), 1);
    assert_int_equal(flags_of("target/file"), FS_NODUMP_FL);
}

static void a_folder_is_not_reopened_through_a_symlink_or_as_another(void **state)
{
    struct draft_rig *rig = *state;
    assert_true(chdir(rig->rig.folder) == 0 && mkdir("inner", 0700) == 0);
    const struct stat info = stat_of("inner");
    struct folder_fd top = {.fd = open(".", O_RDONLY)};
    struct folder_fd inner = {&top, "inner", .device = info.st_dev, .inode = info.st_ino,
                              .fd = open("inner", O_RDONLY)};
    struct folder_fds *fds;
    assert_ok(folder_fds_new(env_system(), 0, &fds));
    folder_fds_add(fds, &top);
    folder_fds_add(fds, &inner);
    folder_fds_done(fds, &inner);
    assert_int_equal(inner.fd, -1);

    assert_true(rename("inner", "moved") == 0 && symlink("moved", "inner") == 0);
    assert_int_not_equal(folder_fds_use(fds, &inner), OK);
    assert_true(unlink("inner") == 0 && mkdir("inner", 0700) == 0);
    assert_int_not_equal(folder_fds_use(fds, &inner), OK);
    assert_int_equal(rename("moved", "inner"), 0);
    assert_ok(folder_fds_use(fds, &inner));

    folder_fds_done(fds, &inner);
    folder_fds_done(fds, &top);
    folder_fds_free(fds);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, draft_rig_start, draft_rig_end)
    const struct CMUnitTest tests[] = {
        TEST(owners_follow_the_names_that_are_known_here),
        TEST(protecting_flags_stop_neither_links_nor_a_second_restore),
        TEST(a_flag_that_cannot_be_set_is_reported_and_the_others_are_set),
        TEST(a_folder_is_not_reopened_through_a_symlink_or_as_another),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
