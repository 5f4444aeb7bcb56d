#!/usr/bin/env bash
# The read-only mount, and the command that makes it.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/sites.sh"
use_private_mounts "$@"

test_snapshots_show_as_they_were_backed_up() {
    new_store
    make_tree tree
    mkdir tree/many
    touch tree/many/{1..1500} tree/$'odd\n\xff'
    expect 0 sherd backup --json tree
    id=$(json '.snapshot | sub(".*@"; "")')
    mount_store mnt
    assert_equal "$(ls mnt) $(readlink mnt/tree/latest)" "tree $id"
    assert_same_tree tree "mnt/tree/$id"
    assert_same_contents tree mnt/tree/latest/
    assert_link_counts mnt
    (($(stat -c %b mnt/tree/latest/sparse) < 100))
    cp mnt/tree/latest/sparse copy
    cmp copy tree/sparse
    (($(stat -c %b copy) < 100))
    expect 1 touch mnt/tree/latest/new
    assert_contains "$err" "Read-only"

    find mnt -printf '%p %i\n' >inodes
    assert_equal "$(awk '{ print $NF }' inodes | sort | uniq -d)" \
        "$(stat -c %i mnt/tree/latest/random)"
    unmount mnt
    mount_store mnt
    find mnt -printf '%p %i\n' | cmp - inodes
    unmount mnt
}

# Such a folder has several pages, and the merge does not read those that neither side has changed.
test_a_merged_folder_has_the_right_link_count() {
    new_store
    mkdir -p tree/many/{1000..2500}
    expect 0 sherd backup --name ours tree
    expect 0 sherd fork ours theirs
    mkdir tree/many/{0,both}
    expect 0 sherd backup --name ours tree
    rmdir tree/many/{0,2499,2500}
    expect 0 sherd backup --name theirs tree
    expect 0 sherd merge ours theirs
    mount_store mnt
    assert_equal "$(stat -c %h mnt/ours/latest/many)" $((2 + 1501 + 2 - 2))
    unmount mnt
}

holds() {
    [[ $(cat "$1" 2>/dev/null) == "$2" ]]
}

test_new_snapshots_appear_while_it_is_mounted() {
    new_store
    mount_store mnt
    [[ ! -e mnt/notes ]]
    for text in one two; do
        echo "$text" | sherd put notes
        wait_until holds mnt/notes/latest/data "$text"
    done
    assert_equal "$(cat mnt/notes/[0-9a-f]*/data | sort | paste -sd ' ')" "one two"
    assert_equal "$(stat --cached=never -c %h mnt mnt/notes | paste -sd ' ')" "3 4"
    unmount mnt
}

test_a_lost_block_fails_only_its_own_range() {
    new_store
    random_file data 12M
    # The tail has more leaves than any index block, so its last shares none with a lost one.
    { cat data && head -c 66M <(yes); } | sherd put data
    # The same place in each fragment of a few leaves.
    find store/disk/containers -type f -size +400k \
        -exec dd if=/dev/zero of={} bs=4k seek=70 count=2 conv=notrunc status=none ';'
    mount_store mnt
    expect 1 cat mnt/data/latest/data
    assert_contains "$err" "Input/output error"
    dd if=mnt/data/latest/data of=rescued bs=4k count=3072 conv=noerror,sync 2>errors || true
    lost=$(grep -c 'Input/output error' errors)
    ((lost > 0 && lost < 256))
    assert_equal "$(cmp -l data rescued | awk '$3 != 0' | wc -l)" 0
    (($(cmp -l data rescued | wc -l) <= lost * 4096))
    unmount mnt
}

test_the_command_returns_when_the_mount_is_usable_and_holds_no_pipe() {
    need_fuse
    new_store
    mkdir mnt
    unmount_afterwards mnt
    sherd --store store mount --json --volume v mnt 2>&1 3>&1 | timeout 60 cat >"$out"
    pid=$(json .pid)
    echo one >mnt/file
    # Neither the next command nor the next mount may overtake the last commit.
    fusermount3 -u mnt
    assert_equal "$(sherd get v file)" one
    expect 0 sherd mount --json --volume v mnt
    pid=$(json .pid)
    echo two >>mnt/file
    kill -TERM "$pid"
    wait_until eval '! is_mounted mnt'
    assert_equal "$(sherd get v file)" $'one\ntwo'
    wait_until has_ended "$pid"
}

test_bad_places_and_names_are_refused() {
    new_store
    touch file
    expect_error 1 "No such file" sherd mount nowhere
    expect_error 1 "Not a directory" sherd mount file
    expect_error 1 "would hide" sherd mount .
    expect_error 2 "--volume" sherd mount --volume a/b .
    expect 1 sherd --store nothing mount .
    assert_snapshot_count 0
}

test_an_evicted_snapshot_is_read_from_its_site() {
    new_sites home away
    make_tree tree
    expect 0 at home backup tree
    expect 0 at home sync
    expect 0 at home evict tree
    expect 0 at home gc
    mount_store mnt --store home
    assert_same_contents tree mnt/tree/latest/
    unmount mnt
}

run_tests "$@"
