#!/usr/bin/env bash
# Leaving data to other sites, and reading and healing from them.
# label: threads
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "$0")/../../support/sites.sh"

test_an_evicted_snapshot_takes_no_space_and_is_still_read() {
    new_sites a b c
    make_tree tree
    random_file tree/large 4M
    expect 0 at a backup tree
    expect_error 1 "last whole copy ('b' does not have it" at a evict tree
    expect 0 at a sync
    expect 0 at a evict tree
    expect 0 at a gc
    (($(used_at a) < 1000000)) || fail "it still takes $(used_at a) bytes"
    expect 0 at a sync
    assert_lists a "[tree]"
    expect 0 at a scrub
    SHERD_STORE=a assert_restores tree tree
    mv b b.away
    SHERD_STORE=a assert_restores tree tree
    mv c c.away
    expect 1 at a restore tree nothing
    assert_contains "$err" "the site 'b' cannot be reached"
    assert_contains "$err" "the data is at the site 'b' or 'c'"
    assert_lacks "$err" lost
    mv b.away b
    expect 3 at a sync --fetch tree
    rm -r b
    SHERD_STORE=a assert_restores tree tree
    expect 0 at a log --json
    assert_json 'map(.action) == ["evict"]'
}

test_a_series_goes_on_after_its_newest_snapshot_was_evicted() {
    new_sites a b
    make_tree tree
    expect 0 at a backup tree
    expect 0 at a sync
    expect 0 at a evict tree
    expect 0 at a gc
    mv b b.away
    expect 0 at a backup tree
    SHERD_STORE=a assert_restores tree tree
}

test_the_last_copy_stays_even_when_both_evict_at_once() {
    new_sites a b
    local name
    for name in {1..6}; do put_at a "$name" 10K; done
    expect 0 at a retain 1 1d
    expect 0 at a sync
    expect_error 1 "is locked until" at b evict 1
    at a evict {2..6} >a.out 2>&1 &
    at b evict {2..6} >b.out 2>&1 || true
    wait $! || true
    expect 0 at a sync
    for name in a b; do expect 0 at $name gc; done
    assert_gets_at a {1..6}
    assert_gets_at b {1..6}
}

test_lost_blocks_are_read_and_healed_from_another_site() {
    expect 0 at a init --no-passphrase --width 4 --disk d1 --disk d2 --disk d3 --disk d4
    expect 0 at b init --no-passphrase --width 4 --like a
    expect 0 at a site add b b
    make_tree tree
    expect 0 at a backup tree
    expect 0 at a sync
    rm -r d[12]/containers/*
    mv b b.away
    expect 4 at a scrub
    expect 3 at a restore tree partial
    assert_contains "$err" "unavailable: tree@"
    assert_lacks "$err" "lost:"
    expect 1 at a get tree random
    mv b.away b
    SHERD_STORE=a assert_restores tree tree
    expect 0 at a scrub --json
    assert_json '.healed_blocks > 0 and .lost_blocks == 0'
    rm -r b
    SHERD_STORE=a assert_restores tree tree
}

test_a_copy_that_has_lost_blocks_is_not_counted_on() {
    new_sites a b
    put_at a file 1M
    expect 0 at a sync
    local container
    container=$(find b -path '*containers*' -type f -size +100k | head -n 3)
    xargs rm <<<"$container"
    expect 0 at b site remove a
    expect 4 at b scrub
    expect 1 at a evict file
    assert_contains "$err" "'b' has lost part of it"
}

run_tests "$@"
