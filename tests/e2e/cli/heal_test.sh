#!/usr/bin/env bash
# An operator's commands for the disks of a local store.
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"

# new_store_on COUNT [OPTION...]: with the folder `tree` backed up.
new_store_on() {
    local i disks=()
    for ((i = 1; i <= $1; i++)); do disks+=(--disk "disks/$i"); done
    new_store "${disks[@]}" "${@:2}"
    make_tree tree
    expect 0 sherd backup tree
}

# state_of NAME: of the last `status --json`.
state_of() {
    json "[.disks[] | select(.path | endswith(\"/$1\")) | .state] | join(\" \")"
}

test_three_are_lost_and_replaced_and_then_three_others_may_be() {
    new_store_on 12
    rm -r disks/{2,5,11}
    expect 3 sherd status --json
    assert_json '.pending_bytes > 0 and .classes[0].survives_disks == 0 and .classes[1].survives_disks == 3'
    for disk in 2 13 14; do expect 0 sherd disk add "disks/$disk"; done
    expect 3 sherd rebuild --json
    assert_json '.health == "degraded" and .survives_disks == 3 and .pending_bytes == 0'
    assert_equal "$(state_of 2)" "lost ok"
    expect 0 sherd disk remove disks/{2,5,11}
    expect 0 sherd status --json
    assert_json '.disks | length == 12 and all(.state == "ok")'
    rm -r disks/{1,7,12}
    assert_restores tree tree
}

test_one_command_replaces_a_dead_disk_or_a_working_one() {
    new_store_on 4
    rm -r disks/1
    expect 0 sherd disk add disks/5 --replace disks/1
    expect 0 sherd disk add disks/6 --replace disks/2 --json
    assert_json '.health == "healthy" and .survives_disks == 1 and (.disks | length == 4)'
    rm -r disks/{2,3}
    assert_restores tree tree
}

test_a_drained_disk_is_empty_and_not_missed() {
    new_store_on 5
    expect 0 sherd disk drain disks/3
    assert_equal "$(ls disks/3/containers)" ""
    rm -r disks/3
    expect 0 sherd status --json
    assert_equal "$(state_of 3)" drained
    rm -r disks/1
    assert_restores tree tree
}

test_a_step_that_would_lose_data_is_refused_with_what_it_would_lose() {
    new_store_on 2 --redundancy 3
    expect 1 sherd disk remove disks/1
    assert_contains "$err" "would lose"
    assert_contains "$out" "would be lost: tree@"
    assert_contains "$out" " random: "
    expect_error 1 "no disk would be left" sherd disk drain disks/1 disks/2
    expect_error 1 "no disk disks/9" sherd disk drain disks/9
    expect 0 sherd status --json
    assert_json '.disks | all(.state == "ok")'
}

test_a_drain_that_would_not_fit_is_refused() {
    new_store --disk disks/1=24M --disk disks/2=24M --redundancy 3
    random_file file 20M
    expect 0 sherd put file file
    expect_error 1 "have room for" sherd disk drain disks/1
}

test_folders_that_are_no_new_disk_are_refused() {
    new_store_on 4
    expect 0 sherd init --store other --no-passphrase
    expect_error 1 "another store" sherd disk add other/disk
    expect_error 1 "not empty" sherd disk add tree
    expect_error 1 "own folder" sherd disk add store
    cp -a disks/1 copy
    expect_error 1 "a copy of" sherd disk add copy
}

test_a_disk_is_known_by_its_id_at_a_new_path() {
    new_store_on 4
    mv disks/2 elsewhere
    expect 0 sherd disk add elsewhere --json
    assert_json '.health == "healthy" and .pending_bytes == 0 and (.disks | length == 4)'
    rm -r disks/1
    assert_restores tree tree
}

test_a_disk_that_returns_with_old_contents_is_named_and_filled() {
    new_store_on 4
    cp -a disks/2 old
    random_file tree/later 1M
    expect 0 sherd backup tree
    rm -r disks/2 && mv old disks/2
    expect 3 sherd status --json
    assert_equal "$(state_of 2)" stale
    expect 0 sherd rebuild
    rm -r disks/1
    assert_restores tree tree
}

test_a_rebuild_onto_a_full_disk_says_so_and_loses_nothing() {
    new_store --disk disks/1 --disk disks/2 --disk disks/3 --disk disks/4
    random_file file 30M
    expect 0 sherd put file file
    rm -r disks/1
    expect 0 sherd disk add disks/5=12M
    expect 0 sherd disk remove disks/1
    expect 1 sherd rebuild
    assert_contains "$err" "is full"
    expect 0 sherd get file
    cmp "$out" file
    expect 0 sherd disk add disks/5=1G
    expect 0 sherd rebuild
}

test_equal_disks_end_evenly_filled() {
    new_store
    random_file file 60M
    expect 0 sherd put file file
    expect 0 sherd disk add disks/{2..5}
    expect 0 sherd rebuild --json
    assert_json '.supernodes > 2 and ([.disks[].used_bytes] | max < 1.1 * min)'
    rm -r store/disk
    expect 0 sherd get file
    cmp "$out" file
}

test_a_scrub_repairs() {
    new_store_on 4
    overwrite_bytes 30000 disks/1/containers
    expect 0 sherd scrub --json
    assert_json '.repaired_fragments > 0 and .lost_blocks == 0 and .health == "healthy"'
    rm -r disks/2
    assert_restores tree tree
}

test_locate_shows_the_disks_of_a_file() {
    new_store_on 4
    expect 0 sherd locate tree random --json
    assert_json '(.disks | length == 4) and ([.disks[].bytes] | add | . > 819200 and . < 830000)'
    assert_json 'all(.disks[]; .found_by == "map")'
    expect_error 1 nowhere sherd locate tree nowhere
}

test_settings_are_kept() {
    new_store
    expect 0 sherd tune --settle 1h --rate 10M
    expect 0 sherd tune --json
    assert_json '.settle_seconds == 3600 and .rate_bytes == 10485760'
    expect 0 sherd tune --rate none --json
    assert_json '.settle_seconds == 3600 and .rate_bytes == null'
    expect_error 2 "at least" sherd tune --settle 0s
}

run_tests "$@"
