#!/usr/bin/env bash
# Backups of trees that hold mounts, and of file systems and devices with quirks.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/devices.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/devices.sh"
use_private_mounts "$@"

# ---- Mounts ----

test_one_file_system_names_what_it_leaves_out_and_keeps_bind_mounts() {
    new_store
    mkdir -p elsewhere tree/plain/other
    mount_tmpfs 'tree/an other' 1M
    mount_tmpfs tree/other 1M
    mount_as tree/bound --bind elsewhere
    touch elsewhere/file tree/{'an other',other,plain/other}/file
    expect 0 sherd backup --json --one-file-system tree
    assert_json ".mounts_left_out == [\"$PWD/tree/an other\", \"$PWD/tree/other\"]"
    assert_contains "$err" "left out $PWD/tree/other, which is another file system"
    assert_paths tree 'an other' bound bound/file other plain plain/other plain/other/file
    assert_json '.[0].mode == "1777"'
    expect 0 sherd backup --json --one-file-system --name named tree tree/other
    assert_json '.files == 3 and (.mounts_left_out | length == 1)'
    expect 0 sherd backup --json tree
    assert_json '.files == 4 and .mounts_left_out == []'
}

test_one_file_system_saves_subvolumes() {
    new_store
    truncate -s 120M image
    mkfs.btrfs --quiet image >/dev/null
    attach image
    mount_as tree "$device"
    btrfs subvolume create tree/alice
    echo precious >tree/alice/file
    mount_as tree/mounted -o subvol=alice "$device"
    expect 0 sherd backup --one-file-system tree
    assert_empty "$err"
    assert_paths tree alice alice/file mounted mounted/file
}

test_our_own_mount_is_left_out_unless_it_is_named() {
    new_store
    mkdir tree
    echo data >tree/file
    ln tree/{file,twin.log}
    touch -d 2020-01-01 tree/file
    sherd backup tree --name linked
    sherd backup tree --exclude '*.log'
    mount_store tree/snapshots
    sherd backup --name again tree/snapshots/linked/latest
    sherd restore again again
    [[ again/file -ef again/twin.log ]]
    expect 0 sherd backup --exclude '*.log' tree
    assert_contains "$err" "a mount of Sherd's own"
    assert_paths tree file snapshots
    expect 0 sherd backup --name copy tree/snapshots/tree/latest
    assert_equal "$(sherd get copy file)" data
    unmount tree/snapshots
}

leaves_the_mount_alone() {
    expect 0 timeout -s KILL 60 sherd backup --one-file-system tree
    assert_paths tree file remote
    expect 0 timeout -s KILL 60 sherd backup --one-file-system --locality tree
    local pattern
    for pattern in remote remote/ "$PWD/tree/remote/"; do
        expect 0 timeout -s KILL 60 sherd backup --exclude "$pattern" --exclude '!*.c' tree
        assert_empty "$err"
        assert_paths tree file
    done
}

test_a_hung_or_dead_mount_that_is_left_out_is_not_touched() {
    new_store
    mount_bindfs elsewhere tree/remote
    echo data >tree/file
    kill -STOP "$server"
    leaves_the_mount_alone
    kill -9 "$server"
    wait "$server" || true
    leaves_the_mount_alone
    expect 3 sherd backup tree
}

# ---- Owners ----

test_an_owner_whose_name_was_not_known_has_not_changed() {
    new_store
    mkdir tree
    chown 54321 tree 2>/dev/null || skip "it needs the right to change owners"
    cp /etc/passwd passwd
    ln -s /etc/passwd accounts
    [[ ${SHERD_TEST_MAY_MOUNT:-} ]] || skip "it needs the right to mount a file system"
    mount --bind passwd accounts
    unmount_afterwards accounts
    sherd backup --name nameless tree
    local name
    for name in ann bob; do
        echo "$name:x:54321:0:::" >passwd
        sherd backup --name $name tree
    done
    assert_equal "$(sherd diff --json nameless ann | jq length)" 0
    assert_equal "$(sherd diff --json ann bob | jq -r '.[].change')" metadata
}

# ---- Devices ----

test_a_named_block_device_is_saved_as_a_file_and_always_read() {
    new_store
    random_file image 1M
    attach image
    ln -s "$device" disk
    sherd backup disk
    sherd get disk disk | cmp - image
    printf changed 1<>image
    blockdev --flushbufs "$device"
    sherd backup disk
    sherd restore disk copy
    [[ -f copy/disk ]]
    cmp copy/disk image
    truncate -s 0 image
    losetup --set-capacity "$device"
    expect_error 1 "nothing in it" sherd backup disk
}

# ---- The cache ----

test_made_up_inode_numbers_cause_no_reading() {
    need_fuse
    new_store
    truncate -s 16M image
    mkfs.exfat image >/dev/null
    attach image
    mount_as tree -t exfat-fuse "$device"
    mkdir tree/photos
    random_file tree/photos/large 100K
    random_file tree/photos/small 1K
    touch -d 2020-01-01 tree/photos/*
    wait_until reads_nothing tree
    local before
    before=$(stat -c %i tree/photos/large)
    touch tree/earlier
    umount tree
    mount -t exfat-fuse "$device" tree
    reads_nothing tree
    [[ $(stat -c %i tree/photos/large) != "$before" ]]
}

test_a_swap_is_noticed_where_inode_numbers_are_made_up() {
    need_fuse
    new_store
    make_coarse_image image
    attach image
    mount_as disk -o ro "$device"
    mount_bindfs disk tree
    wait_until reads_nothing --exclude lost+found tree
    umount tree
    wait_until umount disk
    printf '%s\n' 'ln a c' 'unlink a' 'ln b a' 'unlink b' 'ln c b' 'unlink c' | debugfs -w "$device"
    mount -o ro "$device" disk
    mount_bindfs disk tree
    sherd backup --exclude lost+found tree
    assert_equal "$(sherd get tree a)" other-text
}

# Its times are whole seconds. It holds two files whose sizes and times are the same.
make_coarse_image() {
    mkdir content
    echo first-text >content/a
    echo other-text >content/b
    ln content/a content/also-a
    mkfs.ext2 -q -I 128 -d content "$1" 1M >/dev/null
    printf 'set_inode_field %s @1000\n' {a,b}\ {c,m}time | debugfs -w "$1" >/dev/null
}

test_a_swap_is_noticed_by_real_inode_numbers() {
    new_store
    make_coarse_image image
    attach image
    mount_as tree -o ro "$device"
    wait_until reads_nothing --exclude lost+found tree
    umount tree
    printf '%s\n' 'ln a c' 'unlink a' 'ln b a' 'unlink b' 'ln c b' 'unlink c' | debugfs -w "$device"
    mount -o ro "$device" tree
    sherd backup --exclude lost+found tree
    assert_equal "$(sherd get tree a)" other-text
}

test_files_that_share_a_made_up_inode_number_are_not_joined() {
    new_store
    make_coarse_image one
    LC_ALL=C sed s/first-text/third-text/ one >two
    local image
    for image in one two; do
        attach $image
        mount_as disks/$image -o ro "$device"
    done
    mount_bindfs disks tree
    assert_equal "$(stat -c %i tree/one/a)" "$(stat -c %i tree/two/a)"
    sherd backup --exclude also-a tree
    sherd restore tree copy
    assert_equal "$(cat copy/{one,two}/a)" $'first-text\nthird-text'
}

# mount_overlay FOLDER: as "tree", with its upper layer in FOLDER.
mount_overlay() {
    mkdir -p lower "$1"/{upper,work}
    mount_as tree -t overlay -o "lowerdir=lower,upperdir=$1/upper,workdir=$1/work" overlay
    random_file tree/file 1000
}

test_an_overlay_is_not_read_again_if_its_layers_are_on_a_disk() {
    is_on_disk || skip "it needs a folder on a disk"
    new_store
    mount_overlay layers
    wait_until reads_nothing tree
}

is_a_second_old() {
    (($(stat -c %Z "$1") < EPOCHSECONDS - 1))
}

test_an_overlay_in_memory_is_always_read() {
    new_store
    mount_tmpfs layers 1M
    mount_overlay layers
    wait_until is_a_second_old tree/file
    sherd backup tree
    expect 0 sherd backup --json tree
    assert_json '.read_bytes == 1000'
}

test_a_full_cache_disk_is_reported_once_and_left_clean() {
    new_store
    mount_tmpfs cache 4K
    mkdir tree
    random_file tree/one 20M
    cp tree/one tree/two
    expect 0 sherd backup tree
    assert_contains "$err" "cannot keep the cache"
    assert_equal "$(wc -l <"$err")" 1
    assert_equal "$(find cache -name '*.new')" ""
}

run_tests "$@"
