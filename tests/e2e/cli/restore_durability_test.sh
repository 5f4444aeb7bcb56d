#!/usr/bin/env bash
# A restore that meets a power cut, a failing or full disk, or a signal.
# shellcheck source=../../support/target.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/target.sh"
use_private_mounts "$@"

readonly RENAMES='?renameat,?renameat2'

# make_files FOLDER COUNT SIZE
make_files() {
    mkdir -p "$1"
    head -c $(($2 * $3)) /dev/urandom | split -d -a 4 -b "$3" - "$1/file-"
}

# Saves "tree", and makes "old" with other contents under the same names.
back_up_new_and_old() {
    new_store
    make_files tree "$@"
    make_files old "$@"
    sherd backup tree
}

mount_xfs() {
    need_root
    truncate -s 300M disk.img
    mkfs.xfs -q disk.img
    mount_image disk disk.img
}

# cut_power [-f]: with -f, names and inodes reach the disk first, and data does not.
cut_power() {
    xfs_io -x -c "shutdown $*" disk
    umount disk
    mount -o loop disk.img disk
}

test_what_was_restored_outlives_a_power_cut() {
    mount_xfs
    new_store
    make_tree tree
    setfacl -R -b tree # XFS shows them as one more xattr
    sherd backup tree
    expect 0 sherd restore tree disk/new/parents
    cut_power
    assert_same_tree tree disk/new/parents
}

test_every_file_system_below_the_target_is_synced() {
    mount_xfs
    new_store
    make_files tree/disk 3 100000
    sherd backup tree
    expect 0 sherd restore tree .
    cut_power
    assert_same_tree tree/disk disk
}

test_a_power_cut_while_replacing_leaves_each_file_old_or_new() {
    local file replaced=0
    mount_xfs
    back_up_new_and_old 10 100000
    cp -a old disk/target
    sync -f disk
    expect 137 injected "$RENAMES:signal=KILL:when=5" sherd restore tree disk/target
    cut_power -f
    for file in $(names old); do
        if cmp -s "tree/$file" "disk/target/$file"; then
            replaced=$((replaced + 1))
        else
            cmp "old/$file" "disk/target/$file"
        fi
    done
    assert_equal $replaced 4
}

test_nothing_of_any_kind_is_replaced_without_a_sync() {
    new_store
    mount_tmpfs target 4M
    mkdir -p tree/folder-over-file/inner target/file-over-folder
    echo new | tee tree/{file,file-over-link,file-over-folder} >tree/folder-over-file/inner/file
    ln tree/file tree/second-name
    ln -s new tree/link-over-file
    echo old | tee target/{file,second-name,link-over-file} >target/folder-over-file
    ln -s old target/file-over-link
    cp -a target before
    sherd backup tree
    for path in "" file folder-over-file link-over-file; do
        expect_error 1 "Input/output error" \
            injected syncfs:error=EIO sherd restore tree target ${path:+--include "$path"}
        assert_same_below before target
    done
    expect 0 sherd restore tree target
    assert_same_below tree target
}

test_a_disk_that_fails_during_write_back_fails_the_command() {
    back_up_new_and_old 2 3000000
    # The file system believes in more room than its image can get.
    mount_tmpfs backing 2M
    mount_ext4 disk 64M backing/image
    expect_error 1 "cannot sync" sherd restore tree disk/target
}

test_get_reports_a_failed_write_back() {
    back_up_new_and_old 1 3000000
    mount_tmpfs backing 2M
    mount_ext4 disk 64M backing/image
    expect_error 1 "cannot write the output" sh -c 'sherd get tree file-0000 >disk/file'
}

test_each_file_is_synced_where_syncfs_does_nothing() {
    mount_exfat disk
    back_up_new_and_old 3 1000
    local changed_folder
    for changed_folder in disk disk/new; do
        traced -y -z -e "trace=fsync,$RENAMES" sherd restore tree disk/new || (($? == 3))
        assert_equal "$(grep -F .sherd- trace | grep -oE 'fsync|rename' | paste -sd ' ')" \
            "fsync rename fsync rename fsync rename"
        assert_contains <(grep fsync trace) "/$changed_folder>"
        assert_contains <(grep fsync trace) "/disk/new>"
    done
    # Another process has the store, so that the only syncs to fail are those of the restore.
    mkfifo input
    sherd put holder <>input &
    wait_until test -S store/run/socket
    expect 1 injected fsync:error=EDQUOT sherd restore tree disk/new
    assert_contains "$err" "cannot write: Disk quota exceeded"
    assert_empty "$out"
}

test_many_small_files_share_their_syncs() {
    mount_tmpfs target 16M
    back_up_new_and_old 1000 10
    for _ in made replaced; do
        expect 0 traced --seccomp-bpf -y -e trace=fsync,fdatasync,syncfs sherd restore tree target
        (($(grep -c /target trace) < 50))
    done
    assert_same_below tree target
}

test_replacing_needs_room_for_only_one_more_file() {
    mount_tmpfs target 7680K
    back_up_new_and_old 6 $((1 << 20))
    cp old/* target
    expect 0 sherd restore tree target
    assert_same_below tree target
}

test_a_full_disk_keeps_the_old_file() {
    mount_tmpfs target 1536K
    back_up_new_and_old 1 $((1 << 20))
    cp old/* target
    expect_error 1 "No space left" sherd restore tree target
    diff -r old target
}

test_a_killed_restore_leaves_no_part_of_a_file() {
    mount_tmpfs target 16M
    back_up_new_and_old 2 1000000
    cp old/file-0000 target
    expect 137 injected pwritev:signal=KILL sherd restore tree target
    assert_equal "$(names target)" file-0000
    cmp {old,target}/file-0000
}

test_without_nameless_files_the_next_restore_removes_the_part() {
    mount_exfat disk
    back_up_new_and_old 1 1000000
    expect 137 injected pwritev:signal=KILL sherd restore tree disk
    [[ $(names disk) == .sherd-* ]]
    sherd restore tree disk || (($? == 3))
    diff -r tree disk
}

# Replacing a file with a folder or a symlink takes a temporary name.
prepare_temporaries() {
    new_store
    mount_tmpfs target 16M
    mkdir -p tree/folder/a/b
    random_file tree/folder/a/b/file 1M
    chmod 555 tree/folder/a
    ln -s new tree/alias
    echo old | tee target/alias >target/folder
    sherd backup tree
}

# Starts a restore, which stops at its first write. Sets `paused` to one of its threads.
pause_a_restore() {
    need_strace
    rm -f trace
    injected pwritev:signal=STOP:when=1 env --default-signal sherd restore tree target &
    wait_until grep -qs "stopped by SIGSTOP" trace
    paused=$(awk '{print $1; exit}' trace)
}

clean_up() {
    if [[ ${paused:-} ]]; then kill -KILL "$paused"; fi
}

# resume_restore STATUS
resume_restore() {
    kill -CONT "$paused"
    paused=
    expect "$1" wait $!
}

test_a_signal_that_can_be_caught_leaves_nothing_behind() {
    prepare_temporaries
    for signal in HUP INT TERM; do
        pause_a_restore
        kill -$signal "$paused"
        resume_restore $((128 + $(kill -l $signal)))
        # The thread that was writing may finish before the one that takes the signal has run.
        [[ $(names target) != *.sherd-* ]]
        [[ -L target/alias || $(<target/alias) == old ]]
        if [[ -d target/folder ]]; then diff -r {tree,target}/folder; else [[ $(<target/folder) == old ]]; fi
    done
}

test_the_next_restore_removes_temporaries_and_no_file_of_the_user() {
    local own=(.sherd-0123456789abcdef .sherd-00000001-00000001-00000001)
    prepare_temporaries
    expect 137 injected pwritev:signal=KILL sherd restore tree target
    [[ $(names target) == .sherd-*/a/b* ]]
    touch "${own[@]/#/target/}"
    expect 0 sherd restore tree target
    rm "${own[@]/#/target/}"
    assert_same_below tree target
}

test_a_restore_leaves_the_temporaries_of_a_running_one() {
    prepare_temporaries
    cp -a store second-store
    pause_a_restore
    local before=(target/.sherd-*)
    assert_equal ${#before[@]} 2
    expect 0 sherd restore --store second-store tree target --include alias
    assert_equal "$(echo target/.sherd-*) $(readlink target/alias)" "${before[*]} new"
    resume_restore 0
    assert_same_below tree target
}

run_tests "$@"
