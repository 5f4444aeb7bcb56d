#!/usr/bin/env bash
# Bringing a local store back from its disks.
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"

test_the_folder_is_lost_and_the_disks_have_moved() {
    export SHERD_PASSPHRASE=secret
    expect 0 sherd init --disk=disks/{1..4}
    make_tree tree
    expect 0 sherd backup tree
    rm -r store cache
    mv disks moved
    SHERD_PASSPHRASE=wrong expect_error 1 passphrase sherd recover --disk=moved/{1..4}
    [[ ! -e store ]] || fail "a refusal left a folder behind"
    expect 0 sherd recover --disk=moved/{1..4} --json
    assert_json '.health == "healthy"'
    expect 0 sherd backup tree
    assert_restores tree tree
}

test_one_disk_leads_to_the_others() {
    new_store --disk=disks/{1..4}
    expect 0 sherd put numbers -- seq 1000
    rm -r store
    expect 0 sherd recover --disk disks/3
    assert_contains "$out" "4 of its 4"
    expect 0 sherd get numbers
}

test_moved_disks_that_were_missed_are_named_in_a_second_try() {
    new_store --disk=disks/{1..4}
    make_tree tree
    expect 0 sherd backup tree
    rm -r store
    mv disks moved
    expect 4 sherd recover --disk=moved/1
    assert_contains "$out" "1 of its 4 disks"
    expect 0 sherd recover --disk=moved/{1..4}
    assert_contains "$out" "4 of its 4 disks"
    expect 0 sherd rebuild
    rm -r moved/1
    assert_restores tree tree
}

test_only_the_index_or_the_label_is_lost() {
    new_store
    expect 0 sherd put numbers -- seq 1000
    rm -r store/index store/label*
    expect 0 sherd recover
    expect 0 sherd get numbers
}

test_each_half_of_a_mirror_goes_on_alone() {
    new_store --disk a --disk b --redundancy 6
    expect 0 sherd put both -- seq 1000
    mv b away
    expect 0 sherd put only-a -- seq 2000
    expect 3 sherd rebuild

    mv a away-a && mv away b
    expect 0 sherd recover --store second --disk b
    expect 0 sherd put --store second only-b -- seq 3000
    mv away-a a
    expect_error 1 "gone on apart" sherd recover --store third --disk a --disk b
    expect 0 sherd snapshots --json
    assert_json '[.[].name] == ["both", "only-a"]'
    expect 0 sherd snapshots --json --store second
    assert_json '[.[].name] == ["both", "only-b"]'
    expect 0 sherd get both --store second
    assert_equal "$(tail -n 1 "$out")" 1000
}

test_disks_that_were_given_up_may_return_unchanged() {
    new_store --disk=disks/{1..4}
    make_tree tree
    expect 0 sherd backup tree
    mkdir away && mv disks/{3,4} away
    expect 4 sherd recover
    assert_contains "$err" "if the other disks have moved"
    assert_contains "$out" "Files that are not listed above"
    expect 0 sherd put meanwhile -- seq 1000
    mv away/* disks
    expect 3 sherd status
    assert_contains "$out" "a disk missed writes while it was away"
    assert_contains "$out" "Next, run: sherd rebuild"
    expect 0 sherd rebuild
    rm -r disks/1
    assert_restores tree tree
    expect 0 sherd get meanwhile
}

test_what_is_no_disk_of_one_store_is_refused() {
    new_store --disk a
    expect 0 sherd init --store other --no-passphrase --disk b
    expect_error 1 "another store" sherd recover --store new --disk a --disk b
    expect_error 1 "another store's folder" sherd recover --store other --disk a
    expect_error 1 "no disk" sherd recover --store new
}

run_tests "$@"
