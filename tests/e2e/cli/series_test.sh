#!/usr/bin/env bash
# Which snapshot a name means, what a series accepts, and what a keep rule may put in another's place.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"
use_private_mounts "$@"

# save TEXT ARGUMENT...: backs up the folder data, whose one file holds TEXT.
save() {
    mkdir -p data
    echo "$1" >data/file
    expect 0 sherd backup --json data "${@:2}"
}

# assert_holds SERIES TEXT: the files of its snapshots, oldest first.
assert_holds() {
    local snapshot held=()
    expect 0 sherd snapshots "$1" --json
    for snapshot in $(json '.[].snapshot'); do held+=("$(sherd get "$snapshot" file 2>/dev/null || echo none)"); done
    assert_equal "${held[*]}" "$2"
}

# on_host NAME COMMAND...
on_host() {
    # shellcheck disable=SC2016 # the inner shell expands them
    unshare --map-root-user --uts sh -c 'hostname "$0" && exec "$@"' "$@"
}

test_a_short_word_is_never_taken_for_an_id() {
    new_store
    expect 0 sherd put photos --json -- echo precious
    local id words
    id=$(json '.snapshot | split("@")[1]')
    for words in "forget @" "get @" "ls @" "restore @ target" "retain @ 1d" "diff @ photos" "fork @ new" \
        "merge photos @" "locate @" "evict @"; do
        # shellcheck disable=SC2086 # the words are split on purpose
        expect_error 1 "needs 8 digits" sherd ${words/@/${id:0:7}}
    done
    assert_equal "$(sherd get "${id:0:8}") $(sherd get "photos@${id:0:1}")" "precious precious"
}

test_a_snapshot_says_where_it_came_from() {
    new_store
    mkdir one $'two\e[31m'
    echo text | tee one/file $'two\e[31m/file' >/dev/null
    expect 0 sherd backup --name both $'two\e[31m' ./one/ --time 2020-01-01
    expect 0 sherd put stream one/file
    expect 0 sherd snapshots --json
    assert_json "map(.paths) == [[\"$PWD/one\", \"$PWD/two\\u001b[31m\"], [\"$PWD/one/file\"]]"
    assert_json "all(.host == \"$(uname -n)\" and .user == \"$(id -un)\" and .key == \"user $EUID\")"
    assert_json 'map(.imported) == [true, false] and .[0].time < "2021" and .[0].arrived > "2021"'
    expect 0 sherd snapshots
    assert_contains "$out" "$(id -un)@$(uname -n): $PWD/one $PWD/two\\x1b[31m"
}

test_an_import_takes_its_place_by_its_date() {
    new_store
    save today
    save 2021 --time 2021-06-01
    save 2020 --time 2020-06-01
    save 2021-again --time 2021-06-01
    assert_holds data "2020 2021 2021-again today"
    assert_equal "$(sherd get data file)" today
    expect 0 sherd forget --keep-last 2
    assert_equal "$(grep -c '  (last)$' "$out")" 2
    assert_holds data "2021-again today"
}

test_an_import_does_not_become_the_head_of_a_fork() {
    new_store
    save first
    expect 0 sherd fork data work
    save changed --name work
    save old --name work --time 2020-06-01
    expect 0 sherd merge work data --json
    assert_json '.committed | not'
    assert_equal "$(sherd get work file)" changed
}

test_a_default_name_belongs_to_its_first_paths() {
    new_store
    mkdir -p {alice,bob}/Documents
    echo alice >alice/Documents/file
    echo bob >bob/Documents/file
    expect 0 sherd backup alice/Documents
    expect_error 1 "belongs to $PWD/alice/Documents on $(uname -n)" sherd backup bob/Documents
    assert_contains "$err" "--name Documents-bob"
    expect 0 sherd backup bob/Documents --name Documents-bob
    expect_error 1 "--name Documents-bob-2" sherd backup bob/Documents
    (cd alice/Documents && expect 0 sherd backup .)

    # Whoever insists on the name shares the series, and still thins out nothing of the owner's.
    expect 0 sherd backup bob/Documents --name Documents
    expect_error 1 "belongs to" sherd backup bob/Documents
    expect 0 sherd forget --keep-last 1
    assert_holds Documents "alice bob"
}

test_a_default_name_belongs_to_its_first_host() {
    on_host probe true 2>/dev/null || skip "it needs the right to rename the host"
    new_store
    save first
    expect_error 1 "--name data-laptop" on_host laptop sherd backup data
    expect 0 on_host laptop sherd backup data --name data-laptop
}

test_a_name_that_was_given_is_taken_by_default_only_for_the_same_paths() {
    new_store
    mkdir -p elsewhere/data
    echo old >elsewhere/data/file
    expect 0 sherd backup elsewhere/data --name data --time 2020-01-01
    save given --name data
    mkdir -p third/data
    expect_error 1 "belongs to $PWD/data" sherd backup third/data
    save default
    assert_holds data "old given default"
}

test_a_source_that_has_become_empty_is_refused() {
    new_store
    save precious
    rm data/file
    mkdir -p data/lost+found data/mount/point
    expect_error 1 "$PWD/data is empty" sherd backup data
    assert_contains "$err" --allow-empty
    mkdir other-mount
    expect_error 1 "is empty" sherd backup --name data other-mount
    echo hidden >data/file
    expect_error 1 "is empty" sherd backup data --exclude file
    : >data/file
    expect_error 1 "is empty but for links or files of 0 bytes" sherd backup data
    rm data/file
    assert_snapshot_count 1

    expect 0 sherd backup data --allow-empty
    expect 0 sherd backup data
    expect 0 sherd forget --keep-last 1
    assert_holds data "precious none"
    expect 0 sherd backup other-mount
}

test_the_other_paths_are_saved_beside_an_empty_one() {
    new_store
    mkdir etc home never
    echo one | tee etc/file home/file >/dev/null
    expect 0 sherd backup --name all etc home never --json
    local whole
    whole=$(json .snapshot)
    rm home/file
    for _ in 1 2; do
        expect 3 sherd backup --name all etc home never --json
        assert_json ".problems | map([.kind, .path]) == [[\"empty\", \"$PWD/home\"]]"
    done
    expect 0 sherd restore all copy
    assert_contains "$err" "is partial: a path was empty"
    expect 0 sherd forget --keep-last 1 --dry-run --json
    assert_json '.snapshots | map(.reasons) == [["last"], [], ["last"]]'
    expect 0 sherd forget --keep-last 1
    assert_contains "$out" "$whole  (last; no newer one can replace it)"
    assert_contains "$out" "  (last; partial)"
    assert_snapshot_count 2
    assert_equal "$(sherd get all etc/file) $(sherd get "$whole" home/file)" "one one"
    # A backup without the path does not make the series forget what it held.
    expect 0 sherd backup --name all etc
    expect 3 sherd backup --name all etc home
    expect 0 sherd backup --name all etc home --allow-empty
    expect 0 sherd backup --name all etc home
}

test_a_disk_that_is_no_longer_mounted_below_a_path_is_missed() {
    new_store
    mount_tmpfs data/disk 1M
    mount_tmpfs data/scratch 1M
    echo text | tee data/{disk,scratch}/file >/dev/null
    save mounted
    rm data/scratch/file
    umount data/disk
    touch data/disk/.not-mounted
    for _ in 1 2; do
        expect 3 sherd backup data --json
        assert_json ".problems | map([.kind, .path]) == [[\"empty\", \"$PWD/data/disk\"]]"
    done
    expect 0 sherd forget --keep-last 1
    assert_equal "$(sherd get "$(sherd snapshots --json | jq -r '.[0].snapshot')" disk/file)" text
    save gone --allow-empty
    save gone
}

test_a_source_that_drops_out_of_a_series_keeps_its_last_snapshot() {
    new_store
    save first --name shared
    save last --name shared
    local day
    for day in monday tuesday; do
        mkdir $day
        echo $day >$day/file
        expect 0 sherd backup --name shared $day
    done
    expect 0 sherd forget --keep-last 1
    assert_holds shared "last tuesday"
}

test_a_stream_whose_producer_failed_is_refused() {
    new_store
    expect 0 sherd put db -- echo dump
    local filter
    for filter in cat gzip xz; do
        $filter </dev/null >nothing
        expect 1 sherd put db <nothing
        assert_contains "$err" "the input is empty"
    done
    for filter in cat gzip; do
        tar --create --files-from /dev/null | $filter >nothing
        expect 1 sherd put db <nothing
        assert_contains "$err" "the input is empty"
    done
    assert_snapshot_count 1
    printf x | gzip >something
    expect 0 sherd put other -- echo dump
    expect 0 sherd put other something
    expect 0 sherd put db --allow-empty -- true
    expect 0 sherd put db -- true
    expect 0 sherd forget --name db --keep-last 1
    expect 0 sherd snapshots db --json
    assert_json 'map([.bytes, .empty]) == [[5, false], [0, true]]'
}

test_a_snapshot_that_has_lost_data_displaces_none() {
    new_store --width 4 --disk=disks/{1..4}
    save strong --redundancy 3
    random_file data/weak 100K
    save weak --redundancy 1
    rm -r disks/{1,2}/containers/*
    expect 4 sherd status
    expect 0 sherd forget --keep-last 1 --dry-run --json
    assert_json '.forgotten == 0'
}

run_tests "$@"
