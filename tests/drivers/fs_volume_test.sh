#!/usr/bin/env bash
# Writable volumes: what programs see, and what is stored.
# label: threads
# shellcheck source=../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/mount.sh"
use_private_mounts "$@"

test_rsync_tar_git_and_sqlite_work_and_restore() {
    new_store
    make_tree tree
    mount_store mnt --volume v
    run_programs tree mnt
    cp -a mnt copy
    unmount mnt
    assert_restores v copy
    mount_store mnt --volume v
    assert_same_tree copy mnt
    check_programs mnt
    unmount mnt
    expect 0 sherd snapshots --json
    assert_json ".[-1].bytes == $(find copy -type f -printf '%s\n' | jq --slurp add)"
}

# SHERD_TEST_SEED and SHERD_TEST_ROUNDS make it a longer search.
test_random_operations_match_a_plain_folder() {
    local seed=${SHERD_TEST_SEED:-1} round
    new_store
    mkdir plain
    setfattr -n user.probe plain 2>/dev/null || skip "it needs a file system with xattrs"
    setfattr -x user.probe plain
    for ((round = 0; round < ${SHERD_TEST_ROUNDS:-4}; round++)); do
        mount_store mnt --volume v
        # Without a look at it first, changes meet folders that are not loaded.
        ((round % 2)) || assert_same_contents plain mnt
        random-operations plain mnt $((seed * 1000 + round)) 600
        if ((round % 2)); then crash_mount mnt; else unmount mnt; fi
        # GC
        rm -rf restored
        expect 0 sherd restore v restored
        assert_same_contents plain restored
    done
}

# sent_by_put FILE
sent_by_put() {
    sherd put --json stream "$1" | jq .sent_bytes
}

test_files_are_cut_as_put_cuts_them_and_small_changes_stay_small() {
    new_store
    random_file one 24M
    random_file two 8M
    mount_store mnt --volume v
    dd if=one of=mnt/one bs=9973 status=none &
    dd if=two of=mnt/two bs=1M status=none
    wait $!
    sync mnt
    (($(sent_by_put one) < 1000 && $(sent_by_put two) < 1000))

    before=$(bytes_in store)
    for file in one mnt/one; do
        printf changed | dd of=$file bs=1 seek=11000000 conv=notrunc status=none
        echo more >>$file
    done
    sync mnt
    (($(bytes_in store) - before < 1500000))
    (($(sent_by_put one) < 1000))
    unmount mnt
    sherd get v one | cmp - one
}

test_a_huge_sparse_file_keeps_its_holes() {
    new_store
    mount_store mnt --volume v
    truncate -s 1T mnt/huge
    printf middle | dd of=mnt/huge bs=1 seek=500G conv=notrunc status=none
    cp mnt/huge before
    unmount mnt
    mount_store mnt --volume v
    cp mnt/huge after
    for file in before after mnt/huge; do
        assert_equal "$(stat -c %s $file) $(dd if=$file bs=1 skip=500G count=6 status=none)" \
            "$((1 << 40)) middle"
        (($(stat -c %b $file) < 1000))
    done
    unmount mnt
}

test_hard_links_survive_the_move_of_a_folder_that_was_never_opened() {
    new_store
    mkdir -p tree/{a,m,z}/deep
    echo old >tree/a/deep/first
    ln tree/a/deep/first tree/m/deep/second
    expect 0 sherd backup --name v tree
    mount_store mnt --volume v
    for top in tree mnt; do mv $top/a $top/z/deep/; done
    unmount mnt
    mount_store mnt --volume v
    for top in tree mnt; do echo new >>$top/m/deep/second; done
    unmount mnt
    expect 0 sherd restore v restored
    assert_same_contents tree restored
}

test_permissions_and_acls_act_as_in_a_plain_folder() {
    setpriv --reuid 65534 true 2>/dev/null || skip "it needs the right to be another user"
    new_store
    mkdir plain
    setfacl -m u:1:r plain 2>/dev/null || skip "it needs a file system with ACLs"
    setfacl -b plain
    mount_store mnt --volume v --allow-other
    for top in plain mnt; do (
        cd $top
        nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups)
        mkdir -m 2775 shared
        chgrp 7 shared
        setfacl -m d:u:65534:rw,u:65534:rwx shared
        mkdir shared/folder
        echo secret | tee private shared/file setuid >/dev/null
        chmod 600 private
        chmod 4777 setuid
        mknod device c 4 70000
        expect 1 "${nobody[@]}" cat private
        expect 1 "${nobody[@]}" touch new
        "${nobody[@]}" tee -a shared/file shared/own setuid <<<more >/dev/null
        chmod g-w shared/file
        expect 1 "${nobody[@]}" tee -a shared/file
    ); done
    assert_same_contents plain mnt
    (($(stat -f -c %a mnt) > 0))
    unmount mnt
    expect 0 sherd restore v restored
    assert_same_contents plain restored
}

run_tests "$@"
