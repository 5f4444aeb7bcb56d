#!/usr/bin/env bash
# One site's mistake or loss does not take the last good snapshot from another.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/sites.sh"

# save SITE TEXT: adds to the series db, and sets $saved.
save() {
    expect 0 at "$1" put db --json <<<"$2"
    saved=$(json .snapshot)
}

test_a_deletion_waits_two_weeks_and_is_announced() {
    new_sites a usb
    save a precious
    expect 0 at a sync
    expect 0 at a forget --name db --all
    expect 0 at a sync --json
    assert_json '.deleted_snapshots == 0 and .pending_deletions == 1'
    assert_json ".sites[0].deletions | map([.snapshot, .site, .state]) == [[\"$saved\", \"usb\", \"delayed\"]]"
    assert_json '(.sites[0].deletions[0].due | fromdate) - now | . > 13.9 * 86400 and . <= 14 * 86400'
    expect 0 at a sync
    assert_contains "$out" "To be deleted at usb after"
    expect 0 at usb sync
    assert_contains "$out" "To be deleted here after"
    assert_equal "$(at usb get db)" precious

    # A fork is a new snapshot, which the next sync brings back.
    expect 0 at usb fork db rescued
    expect 0 at a sync
    assert_equal "$(at a get rescued)" precious
}

test_a_clock_that_has_fallen_back_does_not_shorten_the_delay() {
    [[ -z ${SHERD_SANITIZE:-} ]] || skip "faketime cannot be loaded before a sanitizer"
    new_sites a usb
    save a precious
    expect 0 at a sync
    expect 0 at a forget db
    FAKETIME_DONT_FAKE_MONOTONIC=1 expect 0 faketime 2020-01-01 sherd sync --store a
    expect 0 at a sync --json
    assert_json '.deleted_snapshots == 0 and .pending_deletions == 1'
    FAKETIME_DONT_FAKE_MONOTONIC=1 expect 0 faketime -f +15d sherd sync --store a --json
    assert_json '.deleted_snapshots == 1 and .pending_deletions == 0'
}

test_a_sync_names_what_it_deletes() {
    new_sites a usb
    obey_deletions usb
    save a old
    expect 0 at a sync
    expect 0 at a forget "$saved"
    expect 0 at a sync
    assert_contains "$out" "Deleted at usb: $saved"
    expect 0 at a sync --json
    assert_json '.deleted_snapshots == 0 and .sites[0].deletions == []'
}

test_a_snapshot_whose_data_never_came_displaces_none() {
    new_sites a b
    save a good
    local good=$saved
    expect 0 at a sync
    save a newer
    expect 0 at a sync --logs-only
    rm -r a
    expect 0 at b forget --keep-daily 7
    expect 0 at b gc
    assert_equal "$(at b get "$good")" good
}

test_a_snapshot_that_is_about_to_go_displaces_none() {
    new_sites a b
    save a older
    save a mistake
    expect 0 at a sync
    expect 0 at a forget "$saved"
    expect 0 at a sync
    expect 0 at b forget --keep-last 1 --json
    assert_json '.forgotten == 0'
}

test_a_site_keeps_its_good_snapshot_until_one_as_good_has_arrived() {
    new_sites a b
    obey_deletions b
    save a good
    local good=$saved
    expect 0 at a put db --allow-empty /dev/null
    expect 0 at a sync
    save a successor
    expect 0 at a forget "$good"
    expect 0 at a sync --logs-only --json
    assert_json '.sites[0].deletions | map(.state) == ["awaits_successor"]'
    assert_equal "$(at b get "$good")" good
    expect 0 at a sync --json
    assert_json '.deleted_snapshots == 1'
}

test_two_sites_that_begin_one_default_name_keep_both_sources() {
    new_sites a b
    mkdir -p {alice,bob}/Documents
    echo text | tee {alice,bob}/Documents/file >/dev/null
    expect 0 at a backup alice/Documents
    expect 0 at b backup bob/Documents
    expect 0 at a sync
    expect 0 at b backup bob/Documents
    expect 0 at b forget --keep-last 1
    expect 0 at b snapshots --json
    assert_json "map(.paths[0]) == [\"$PWD/alice/Documents\", \"$PWD/bob/Documents\"]"
}

test_a_copy_keeps_the_arrival_of_the_original() {
    new_sites a b
    save a text
    expect 0 at a snapshots --json
    local arrival
    arrival=$(json '.[0].arrived | fromdate')
    # shellcheck disable=SC2317 # wait_until calls it
    is_later() { ((EPOCHSECONDS > arrival)); }
    wait_until is_later
    local options
    for options in --logs-only --json; do
        expect 0 at a sync $options
        expect 0 at b snapshots --json
        assert_json "(.[0].arrived | fromdate) == $arrival"
    done
}

run_tests "$@"
