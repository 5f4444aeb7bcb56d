#!/usr/bin/env bash
# Volumes that have lost blocks, for good or for a while.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/sites.sh"
use_private_mounts "$@"

container_sizes() {
    find store/disk/containers -type f -printf '%s %p\n'
}

# doom ARGUMENT...: runs sherd, and notes which records it adds. A later backup of the same data
# shares their blocks, and so their fate.
doom() {
    container_sizes >before
    expect 0 sherd "$@"
    container_sizes >doomed
}

# Zeroes the fragments of those records, in every component.
lose_doomed() {
    local size path at table column
    while read -r size path; do
        at=$(awk -v path="$path" '$2 == path { size = $1 } END { print size + 0 }' before)
        while ((at < size)); do
            read -r table _ column < <(od -An -tu4 --endian=big -j $((at + 72)) -N 12 "$path")
            if (($(od -An -tu1 -j $((at + 10)) -N 1 "$path") == 1 && column)); then
                dd if=/dev/zero of="$path" bs="$column" count=1 seek=$((at + 84 + table)) \
                    oflag=seek_bytes conv=notrunc status=none
            fi
            at=$((at + (84 + table + column + 4095) / 4096 * 4096))
        done
    done <doomed
    expect 4 sherd scrub
}

new_small_store() {
    new_store --width 4 --supernodes 1
}

assert_unreadable() {
    expect 1 "$@"
    assert_contains "$err" "Input/output error"
}

# overwrite FILE OFFSET: with the file "patch".
overwrite() {
    dd if=patch of="$1" bs=8k seek="$2" oflag=seek_bytes conv=notrunc status=none
}

make_tree_with_doomed_file() {
    mkdir -p tree/folder
    random_file tree/folder/lost 10K
    new_small_store
    doom put doomed tree/folder/lost
}

test_a_lost_file_stays_lost_and_stops_no_other_change() {
    mkdir -p first tree/{x,y}
    random_file first/small 10K
    random_file first/large 300K
    new_small_store
    doom backup --name doomed first
    cp first/* tree/x/
    expect 0 sherd backup --name v tree
    expect 0 sherd forget doomed
    lose_doomed

    mount_store mnt --volume v
    for top in tree mnt; do
        echo new >$top/x/new
        echo other >$top/y/other
        mv $top/x/large $top/y/
    done
    sync mnt
    assert_unreadable cat mnt/x/small
    assert_unreadable cat mnt/y/large
    unmount mnt
    expect 0 sherd gc
    expect 4 sherd status
    label=$(sherd snapshots --json | jq -r '.[-1].snapshot')
    for path in x/small y/large; do assert_contains "$out" "$label $path:"; done
    expect 4 sherd restore v restored
    assert_equal "$(unnamed_losses tree restored "$err")$(wrong_files tree restored)" ""
    assert_equal "$(cat restored/x/new restored/y/other)" $'new\nother'
    expect 4 sherd get v x/small
    expect 0 sherd diff "$(sherd snapshots --json | jq -r '.[0].snapshot')" v

    # Once they are deleted or overwritten, nothing is lost any more.
    expect 0 sherd forget "$(sherd snapshots --json | jq -r '.[0].snapshot')"
    mount_store mnt --volume v
    for top in tree mnt; do
        rm $top/y/large
        echo fresh >$top/x/small
    done
    unmount mnt
    expect 0 sherd gc
    expect 0 sherd status
    expect 0 sherd restore v whole
    assert_same_contents tree whole
}

# Its disks are named, so that some can go away and return.
new_wide_store() {
    local disks=() i
    for i in {1..12}; do disks+=(--disk "disk-$i"); done
    new_store "${disks[@]}"
}

test_changes_to_unreadable_files_are_kept_and_all_returns_with_the_disks() {
    new_wide_store
    mkdir tree
    for name in large cut untouched; do random_file tree/$name 600K; done
    for name in packed-{1..3}; do random_file "tree/$name" 20K; done
    random_file patch 8K
    tar -cf archive.tar tree
    mv archive.tar tree/
    mount_store mnt --volume v
    cp tree/* mnt/
    unmount mnt

    mkdir away
    mv disk-{1..4} away/
    for round in 1 2; do
        mount_store mnt --volume v
        for top in tree mnt; do
            for name in large archive.tar; do overwrite $top/$name $((round * 40960)); done
            overwrite $top/packed-2 4096
            echo more >>$top/packed-3
            truncate --size=-12345 $top/cut
        done
        unmount mnt
    done
    mount_store mnt --volume v
    assert_unreadable cat mnt/large
    dd if=mnt/large bs=4k skip=10 count=2 status=none | cmp - patch
    unmount mnt

    # Only the last commit is left to keep the old leaves.
    mv away/* .
    expect 0 sherd rebuild
    expect 0 sherd gc
    assert_snapshot_count 1
    expect 0 sherd restore v restored
    assert_same_contents tree restored
}

test_commits_beside_a_loss_do_not_keep_each_other_alive() {
    make_tree_with_doomed_file
    expect 0 sherd backup --name v tree
    lose_doomed
    for _ in {1..4}; do
        mount_store mnt --volume v
        random_file mnt/folder/changing 1M
        unmount mnt
    done
    expect 0 sherd gc
    (($(bytes_in store/disk) < 4 << 20))
}

test_a_lost_page_becomes_a_subfolder_and_its_folder_can_change() {
    mkdir -p tree/{many,small}
    touch tree/many/a{1000..2100}
    new_small_store
    doom backup --name doomed tree/many
    touch tree/many/z{1000..2100}
    expect 0 sherd backup --name v tree
    expect 0 sherd forget doomed
    lose_doomed

    mount_store mnt --volume v
    for name in a1000 new z1500; do echo $name >mnt/many/$name; done
    rm mnt/many/z2100
    sync mnt
    lost=(mnt/many/lost-entries-*)
    assert_unreadable find "${lost[0]}"
    unmount mnt
    expect 4 sherd restore v restored
    assert_contains "$err" "${lost[0]#mnt/}: entries of this folder are lost"
    assert_equal "$(cat restored/many/{a1000,new,z1500} | paste -sd ' ')" "a1000 new z1500"
    [[ -e restored/many/z2099 && ! -e restored/many/z2100 ]]

    mount_store mnt --volume v
    rm -r mnt/many
    unmount mnt
    assert_paths v small
}

test_a_volume_whose_top_folder_is_lost_mounts() {
    mkdir tree
    touch tree/old
    new_small_store
    doom backup --name doomed tree
    expect 0 sherd fork doomed v
    lose_doomed
    mount_store mnt --volume v
    assert_contains mnt.log "stays until you forget it"
    echo new >mnt/new
    assert_unreadable find mnt/lost-entries-*
    unmount mnt
    assert_equal "$(sherd get v new)" new
}

test_forks_with_a_lost_file_merge() {
    make_tree_with_doomed_file
    expect 0 sherd backup --name base tree
    for name in ours theirs; do expect 0 sherd fork base $name; done
    lose_doomed
    for name in ours theirs; do
        mount_store mnt --volume $name
        echo $name >mnt/folder/$name
        unmount mnt
    done
    expect 0 sherd merge ours theirs
    assert_paths ours folder folder/lost folder/ours folder/theirs
    expect 4 sherd get ours folder/lost
}

test_a_site_that_has_the_lost_block_gets_whole_commits() {
    new_sites store away
    mkdir -p tree/folder
    random_file tree/folder/lost 10K
    doom put doomed tree/folder/lost
    expect 0 sherd backup --name v tree
    expect 0 sherd sync
    mv away out-of-reach
    lose_doomed
    mount_store mnt --volume v
    echo new | tee tree/folder/new >mnt/folder/new
    unmount mnt
    mv out-of-reach away
    expect 0 sherd sync
    expect 0 sherd --store away restore v restored
    assert_same_contents tree restored
}

run_tests "$@"
