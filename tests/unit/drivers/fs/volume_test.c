/* What a volume makes of stored entries that no mount can be asked to write. */
#include "drivers/fs/attributes.h"
#include "drivers/fs/folder.h"
#include "drivers/fs/volume.h"
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/folder_writer.h"
#include "support/draft_rig.h"

static struct content write_folder(struct draft_rig *rig, const struct entry *entries, size_t count)
{
    struct folder_writer writer;
    struct drafted drafted;
    folder_writer_open(&writer, rig->writer.spool);
    for (size_t i = 0; i < count; i++) {
        struct draft *draft = NULL;
        if (entries[i].content.form != CONTENT_NONE)
            assert_ok(draft_of_address(&entries[i].content.address, &draft));
        assert_ok(folder_writer_add(&writer, &entries[i], draft));
        draft_release(draft);
    }
    assert_ok(folder_writer_finish(&writer, &drafted));
    folder_writer_close(&writer);
    return draft_rig_wait(rig, drafted);
}

struct mounted {
    struct node_tree nodes;
    struct file_reader reader;
    struct volume volume;
};

/* Makes these entries the newest snapshot of the rig's series, and opens that as a volume. */
static void mount_entries(struct draft_rig *rig, const struct entry *entries, size_t count,
                          struct mounted *out)
{
    const struct entry top = {.type = ENTRY_FOLDER, .content = write_folder(rig, entries, count)};
    assert_ok(snapshot_writer_commit(&rig->writer, &top, NULL, &(struct backup_result){0}));
    *out = (struct mounted){.nodes.fetcher.store = rig->rig.store,
                            .reader.fetcher = &out->nodes.fetcher,
                            .volume = {&out->nodes, .reader = &out->reader}};
    chunker_init(&out->nodes.chunker, sherd_store_cut_seed(rig->rig.store));
    assert_ok(volume_open(&out->volume, "test"));
    assert_ok(folder_open(&out->nodes, out->volume.top));
}

static void unmount(struct mounted *mounted)
{
    volume_close(&mounted->volume);
    file_reader_close(&mounted->reader);
    node_tree_close(&mounted->nodes);
}

static void owners_names_stay_until_their_numbers_change(void **state)
{
    struct draft_rig *rig = *state;
    struct entry entries[2] = {{.name = BYTES("changed"),
                                .uid = 1,
                                .gid = 2,
                                .user = BYTES("alice"),
                                .group = BYTES("staff"),
                                .acl_names = BYTES("\002\003ann"),
                                .flags = 0x40}};
    entries[1] = entries[0];
    entries[1].name = BYTES("untouched");
    struct mounted mounted;
    mount_entries(rig, entries, COUNT_OF(entries), &mounted);
    struct fs_node *changed = name_find(mounted.volume.top, entries[0].name)->node;
    attributes_set_owner(&changed->entry, 7, 2);
    assert_int_equal(attribute_set(&changed->entry, "system.posix_acl_access", NULL, 0), 0);
    node_touch(changed);
    assert_ok(volume_commit(&mounted.volume));

    struct folder_reader reader = {0};
    folder_reader_open(&reader, &rig->fetcher, &mounted.volume.top->entry.content);
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        const struct entry *entry;
        assert_ok(folder_reader_next(&reader, &entry));
        assert_int_equal(entry->uid, i ? 1 : 7);
        assert_bytes(entry->user, i ? BYTES("alice") : BYTES(""));
        assert_bytes(entry->group, BYTES("staff"));
        assert_bytes(entry->acl_names, i ? entries[1].acl_names : BYTES(""));
        assert_int_equal(entry->flags, 0x40);
    }
    folder_reader_close(&reader);
    unmount(&mounted);
}

static void a_folder_is_read_for_its_link_count_only_if_that_is_not_recorded(void **state)
{
    struct draft_rig *rig = *state;
    const struct entry inner[] = {{.name = BYTES("a"), .type = ENTRY_FOLDER},
                                  {.name = BYTES("b")},
                                  {.name = BYTES("c"), .type = ENTRY_FOLDER}};
    struct entry entries[2] = {{.name = BYTES("new"),
                                .type = ENTRY_FOLDER,
                                .content = write_folder(rig, inner, COUNT_OF(inner))}};
    entries[1] = entries[0];
    entries[1].name = BYTES("old");
    entries[1].content.link_count = 0;
    struct mounted mounted;
    mount_entries(rig, entries, COUNT_OF(entries), &mounted);
    uint64_t read_before = mounted.nodes.fetcher.read_count;
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        struct fs_node *folder = name_find(mounted.volume.top, entries[i].name)->node;
        for (int again = 0; again < 2; again++)
            assert_int_equal(folder_link_count(&mounted.nodes, folder), 4);
        assert_int_equal(mounted.nodes.fetcher.read_count - read_before, i);
    }
    unmount(&mounted);
}

static void a_file_whose_index_block_is_lost_takes_a_write(void **state)
{
    struct draft_rig *rig = *state;
    /* A block that is no index block reads as a lost one. */
    const struct entry entry = {
        .name = BYTES("file"),
        .content = {CONTENT_INDEX, .size = 8,
                    .address = draft_rig_write(rig, BYTES("no index"), NULL, 0)}};
    struct mounted mounted;
    mount_entries(rig, &entry, 1, &mounted);
    struct fs_node *file = name_find(mounted.volume.top, entry.name)->node;
    assert_ok(volume_write(&mounted.volume, file, 3, BYTES("new")));
    assert_ok(volume_commit(&mounted.volume));
    uint8_t bytes[3];
    assert_int_equal(file->patches.list.count, 0);
    assert_ok(file_reader_read(&mounted.reader, file, 3, sizeof bytes, bytes));
    assert_bytes((struct slice){bytes, sizeof bytes}, BYTES("new"));
    assert_status(file_reader_read(&mounted.reader, file, 2, 1, bytes), ERR_CORRUPT);
    assert_status(file_reader_read(&mounted.reader, file, 6, 1, bytes), ERR_CORRUPT);
    unmount(&mounted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(owners_names_stay_until_their_numbers_change),
        cmocka_unit_test(a_folder_is_read_for_its_link_count_only_if_that_is_not_recorded),
        cmocka_unit_test(a_file_whose_index_block_is_lost_takes_a_write),
    };
    return cmocka_run_group_tests(tests, draft_rig_start, draft_rig_end);
}
