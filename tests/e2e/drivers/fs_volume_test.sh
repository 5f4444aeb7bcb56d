#!/usr/bin/env bash
# Writable volumes: what programs see, and what is stored.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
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
    assert_snapshot_count 1
    assert_json ".[0].bytes == $(find copy -type f -printf '%s\n' | jq --slurp add)"
}

# SHERD_TEST_SEED and SHERD_TEST_ROUNDS make it a longer search.
test_random_operations_match_a_plain_folder() {
    local seed=${SHERD_TEST_SEED:-1} round
    new_store
    mkdir plain
    setfattr -n user.probe plain 2>/dev/null || skip "it needs a file system with xattrs"
    setfattr -x user.probe plain
    for ((round = 0; round < ${SHERD_TEST_ROUNDS:-3}; round++)); do
        mount_store mnt --volume v
        # Without a look at it first, changes meet folders that are not loaded.
        ((round % 2)) || assert_same_contents plain mnt
        random-operations plain mnt $((seed * 1000 + round)) 400
        assert_link_counts mnt
        if ((round % 2)); then crash_mount mnt; else unmount mnt; fi
        expect 0 sherd gc
        rm -rf restored
        expect 0 sherd restore v restored
        assert_same_contents plain restored
    done
}

# Unless it is asked for more, find prints the numbers that readdir gives.
list_inodes() {
    find mnt -mindepth 1 -printf '%i %p\n' | sort >"$1"
    find mnt -mindepth 1 -exec stat --cached=never -c '%i %n' {} + | sort | cmp - "$1"
}

assert_inodes_outlast_the_cache() {
    list_inodes before
    sync mnt
    forget_names mnt
    assert_link_counts mnt
    list_inodes after
    diff before after
    assert_equal "$(cut -d ' ' -f 1 after | uniq -d)" "$(find mnt -type f -links +1 -printf '%i\n' | sort -u)"
}

test_inode_numbers_last_as_long_as_the_mount() {
    new_store
    mkdir -p tree/{a/deep/deeper,b,c,d}
    touch tree/{a/deep,b,c}/{one,two,three}
    expect 0 sherd backup --name v tree
    mount_store mnt --volume v
    assert_inodes_outlast_the_cache
    numbers=$(stat -c %i mnt/a/deep/one mnt/b/{one,two} mnt/c/one)

    mv mnt/a mnt/b/moved
    mv mnt/b/one mnt/c/two
    mv mnt/b/two mnt/b/renamed
    ln mnt/c/one mnt/d/link
    exec 3<mnt/b/three
    rm mnt/b/three
    mkdir -p mnt/a/deep mnt/new/folder
    touch mnt/a/deep/one mnt/b/{one,two,three} mnt/new/folder/file
    for _ in 1 2; do assert_inodes_outlast_the_cache; done
    assert_lacks after "$(stat -L -c %i /dev/fd/3) "
    exec 3<&-
    rm mnt/c/one
    assert_inodes_outlast_the_cache
    assert_equal "$(stat -c %i mnt/b/moved/deep/one mnt/c/two mnt/b/renamed mnt/d/link)" "$numbers"
    unmount mnt
}

test_commits_replace_each_other_unless_kept_or_made_by_a_backup() {
    new_store
    echo backup | sherd put v
    mount_store mnt --volume v
    for text in one kept three four; do
        echo $text >mnt/data
        sync mnt
        [[ $text != kept ]] || expect 0 sherd retain v 1d
        # A commit that a command has just seen stays for a moment, and here outlives its mount.
        [[ $text != three ]] || expect 0 sherd ls v
    done
    crash_mount mnt
    mount_store mnt --volume v
    unmount mnt
    assert_snapshot_count 3
    assert_equal "$(json '.[].snapshot' | xargs -n 1 sherd get | paste -sd ' ')" "backup kept four"

    # Forgetting the last commit goes back to the one that was kept.
    expect 0 sherd forget "$(json '.[-1].snapshot')"
    mount_store mnt --volume v
    assert_equal "$(<mnt/data)" kept
    unmount mnt
}

test_a_collection_frees_deleted_files_and_spares_those_still_open() {
    new_store
    for name in deleted open nameless; do random_file $name 4M; done
    mount_store mnt --volume v
    cp deleted open mnt/
    sync mnt
    exec 3<mnt/open 4<>mnt/nameless
    rm mnt/{deleted,open,nameless}
    cat nameless >&4
    for text in one two; do
        echo $text >mnt/other
        expect 0 sherd gc
    done
    (($(bytes_in store/disk) < 14 << 20))
    dd if=/dev/fd/3 iflag=direct bs=1M status=none | cmp - open
    dd if=/dev/fd/4 iflag=direct bs=1M status=none | cmp - nameless
    exec 3<&- 4<&-
    unmount mnt
    expect 0 sherd gc
    (($(bytes_in store/disk) < 3 << 20))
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

test_a_tar_is_cut_as_put_cuts_it_through_commits_and_patches() {
    new_store
    mkdir tree
    head -c 8M /dev/urandom | split --bytes 20000 - tree/
    tar --format posix -cf tree.tar tree
    mount_store mnt --volume v
    # The first commit comes in the middle of a header.
    first=$((1536 + 100 * 22016 + 300))
    head -c $first tree.tar >mnt/tree.tar
    sync mnt
    tail -c +$((first + 1)) tree.tar | dd bs=9973 status=none >>mnt/tree.tar
    sync mnt
    (($(sent_by_put tree.tar) < 1000))

    # In a file, in a header, in its records, and across several files.
    for file in tree.tar mnt/tree.tar; do
        for offset in 10000 $((1536 + 200 * 22016 + 9)) $((1536 + 250 * 22016 + 520)); do
            printf changed | dd of=$file bs=1 seek=$offset conv=notrunc status=none
        done
        seq 20000 | dd of=$file bs=1M seek=7 iflag=fullblock conv=notrunc status=none
    done
    unmount mnt
    sherd get v tree.tar | cmp - tree.tar
    mount_store mnt
    cmp mnt/v/latest/tree.tar tree.tar
    unmount mnt
    (($(sent_by_put tree.tar) < 1000))
}

# assert_adds_little COMMAND...: to a store that the mount has just committed to. Differences take a
# quarter to half a megabyte, as the store's secret cut points fall; the smaller file whole takes 1.4.
assert_adds_little() {
    local before
    before=$(bytes_in store/disk)
    "$@"
    sync mnt
    (($(bytes_in store/disk) - before < 1000000))
}

# A few bytes change in nearly every leaf.
scatter() {
    local offset
    for ((offset = 100; offset < $(stat -c %s "$1"); offset += 50000)); do
        printf %s "$2" | dd of="$1" bs=1 seek=$offset conv=notrunc status=none
    done
}

replace_by_rename() {
    cp "$1" mnt/new
    mv mnt/new "mnt/$1"
}

test_scattered_changes_are_stored_as_differences() {
    new_store
    random_file large 3M
    random_file small 1M
    mount_store mnt --volume v
    cp large small mnt/
    sync mnt
    assert_adds_little scatter mnt/large first
    scatter large again
    assert_adds_little cp large mnt/large
    scatter small first
    assert_adds_little replace_by_rename small
    unmount mnt
    expect 0 sherd gc
    for file in large small; do sherd get v $file | cmp - $file; done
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
