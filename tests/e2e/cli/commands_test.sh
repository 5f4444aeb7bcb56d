#!/usr/bin/env bash
# What each command does and prints on a healthy store.
# label: threads
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

test_init_and_status_say_that_one_disk_may_not_fail() {
    new_store
    assert_contains "$out" "may fail without loss: none"
    expect 0 sherd status
    assert_contains "$out" "may fail without loss: none"
    expect 0 sherd status --json
    assert_json '.survives_disks == 0 and (.disks | length) == 1'
}

test_status_describes_each_disk() {
    new_store --json --disk=disks/{1..11} --disk disks/a=b/=1.5GiB --supernodes 2
    assert_json '.store == env.SHERD_STORE and .width == 12 and .redundancy == 3 and
        .supernodes == 2 and .survives_disks == 3'
    head -c 1M /dev/urandom | sherd put data
    expect 0 sherd status
    assert_contains "$out" "may fail without loss: any 3."
    expect 0 sherd status --json
    assert_json '.health == "healthy" and .survives_disks == 3 and .survives_nodes == 0 and
        .supernodes == 2 and .pending_bytes == 0 and .lost_blocks == 0 and .lost == []'
    assert_json '.disks | length == 12 and
        all(.state == "ok" and .node != "" and .used_bytes > 100000 and .capacity_bytes > 0)'
    assert_json '.disks[11] | .path == env.PWD + "/disks/a=b" and .capacity_bytes == 1610612736'
}

test_another_shape_and_hash_restores_too() {
    new_store --disk=disks/{1..3} --width 6 --redundancy 2 --hash sha256
    make_tree tree
    expect 0 sherd backup tree
    expect 0 sherd status --json
    assert_json '.width == 6 and .redundancy == 2 and .survives_disks == 1'
    rm -r disks/2
    assert_restores tree tree
}

test_backup_and_restore_count_their_work() {
    new_store
    mkdir -p tree/sub
    random_file tree/sub/a 300000
    random_file tree/b 200000
    expect 0 sherd backup --json --name daily tree
    assert_json '(.snapshot | test("^daily@[0-9a-f]+$")) and .files == 2 and .folders == 1 and
        .bytes == 500000 and .read_bytes == 500000 and .sent_bytes >= 500000 and
        .stored_bytes > 500000 * 12 / 9 and .problems == []'
    assert_empty "$err"
    snapshot=$(json .snapshot)
    expect 0 sherd restore --json daily copy
    assert_json ".snapshot == \"$snapshot\" and .target == \"copy\" and .files == 2 and
        .folders == 1 and .bytes == 500000 and .problems == []"
    assert_same_tree tree copy
}

test_unchanged_files_are_not_read_and_known_data_is_not_sent() {
    is_on_disk || skip "it needs a folder on a disk"
    new_store
    make_tree tree
    # A file that changed just before a backup is read again by the next, to be safe.
    wait_until reads_nothing tree
    assert_json '.sent_bytes < 2000'
    cp -a tree twin
    expect 0 sherd backup --json twin
    assert_json '.read_bytes > 600000 and .sent_bytes < 20000'
    assert_restores tree tree
}

test_a_series_is_named_after_its_paths() {
    new_store
    mkdir photos 'me@home'
    (cd photos && sherd backup .)
    sherd backup photos/ me@home
    expect 0 sherd snapshots --json
    assert_json 'map(.name) == ["photos", "photos+me_home"]'
}

test_snapshots_are_listed_and_found_by_name_or_id() {
    new_store
    assert_snapshot_count 0
    first=$(echo one | sherd put --json b | jq -r .snapshot)
    second=$(echo second | sherd put --json b | jq -r .snapshot)
    mkdir a
    sherd backup a
    expect 0 sherd snapshots --json
    assert_json 'map([.name, .kind, .bytes, .files]) ==
        [["a", "tree", 0, 0], ["b", "stream", 4, 1], ["b", "stream", 7, 1]]'
    assert_json 'all(.snapshot == .name + "@" + .id and .state == "ok" and .redundancy == 1 and
        .folders == 0 and .problems == 0 and (now - (.time | fromdate) | fabs) < 3600)'
    expect 0 sherd snapshots b
    assert_equal "$(awk '/^[0-9]/ { print $NF }' "$out" | paste -sd ' ')" "$first $second"
    assert_equal "$(sherd get b) $(sherd get "$first") $(sherd get "${first:2:15}")" "second one one"
}

test_ls_shows_each_entry() {
    new_store
    mkdir -p tree/sub
    printf 12345 >tree/sub/file
    chmod 4750 tree/sub/file
    touch -d '2001-02-03 04:05:06.5' tree/sub/file
    ln -s sub/file tree/link
    sherd backup tree
    expect 0 sherd ls tree --json
    assert_json 'map([.path, .type, .target]) ==
        [["link", "symlink", "sub/file"], ["sub", "folder", null]]'
    expect 0 sherd ls tree sub --json
    assert_json ". == [{path: \"sub/file\", type: \"file\", bytes: 5, mode: \"4750\", uid: $EUID,
        gid: $(id -g), user: \"$(id -un)\", group: \"$(id -gn)\", flags: [],
        mtime: \"2001-02-03T04:05:06.500000000Z\", target: null}]"
    expect 0 sherd ls tree --recursive
    assert_contains "$out" "link -> sub/file"
    grep -qE '^-rwsr-x--- .* 5 B 2001-02-03 04:05:06 sub/file$' "$out"
}

test_diff_names_each_kind_of_change() {
    new_store
    mkdir -p tree/in
    for name in content metadata removed same type; do echo "$name" >tree/in/$name; done
    before=$(sherd backup --json tree | jq -r .snapshot)
    echo more >>tree/in/content
    chmod 400 tree/in/metadata
    rm tree/in/removed tree/in/type
    mkdir tree/in/type
    echo new >tree/in/added
    sherd backup tree
    expect 0 sherd diff "$before" tree --json
    assert_json 'map(select(.path != "in")) | length == 5 and all(.path == "in/" + .change)'
    expect 0 sherd diff "$before" tree
    assert_contains "$out" "removed  in/removed"
    expect 0 sherd diff tree tree --json
    assert_json '. == []'
}

test_one_path_is_restored_or_printed_alone() {
    new_store
    make_tree tree
    sherd backup tree
    expect 0 sherd restore tree part --include docs/deep --include nothing
    assert_equal "$(find part -type f | sort | paste -sd ' ')" "part/docs/deep/numbers part/nothing"
    assert_same_tree tree/docs/deep part/docs/deep
    sherd get tree sparse | cmp - tree/sparse
    expect_error 1 docs sherd get tree docs
}

test_scrub_reads_everything_and_finds_nothing() {
    new_store --disk=disks/{1..12}
    head -c 900000 /dev/urandom | sherd put data
    expect 0 sherd scrub --json
    assert_json '.health == "healthy" and .survives_disks == 3 and .checked_bytes >= 1200000 and
        .damaged_fragments == 0 and .damaged_tables == 0 and .repaired_fragments == 0 and
        .lost_blocks == 0 and .lost == []'
}

test_the_demo_of_the_readme_passes() {
    make_tree tree
    SHERD_BIN=$(dirname "$(command -v sherd)") expect 0 "$repository/scripts/demo" tree
    assert_contains "$out" "identical"
}

run_tests "$@"
