#!/usr/bin/env bash
# Copying snapshots, deletions and locks between local stores.
# label: threads
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "$0")/../../support/sites.sh"

test_the_second_site_restores_alone_and_gets_only_what_is_new() {
    new_sites a b
    make_tree tree
    random_text 1M >tree/text
    cp -a tree first
    expect 0 at a backup tree --json
    local first
    first=$(json .snapshot)
    expect 0 at a status --json
    assert_json '.sites[0] | .name == "b" and .snapshots_to_send == 1 and .oldest_to_send != null'
    expect 0 at a sync --json
    assert_json '.sent_snapshots == 1 and .sent_bytes > 1500000'
    expect 0 at a sync --json
    assert_json '.sent_snapshots == 0 and .sent_bytes + .received_bytes < 10000'
    expect 0 at a sync
    assert_contains "$out" "Synced with b: sent 0 snapshots and fetched 0. Traffic: "

    sed -i '1~200s/^./!/' tree/text
    expect 0 at a status
    assert_contains "$out" "Site b: nothing to copy; last news "
    expect 0 at a backup tree
    expect 0 at b sync a --logs-only
    expect 0 at b status --json
    assert_json '.sites[0] | .snapshots_to_send == 0 and .snapshots_to_fetch == 1'
    expect 0 at b sync a --json
    assert_json '.fetched_snapshots == 1 and .received_bytes < 700000'
    expect 0 at a snapshots --json
    assert_json 'all(.here and .sites[0].name == "b" and .sites[0].as_of != null)'
    rm -r a
    SHERD_STORE=b assert_restores tree tree
    SHERD_STORE=b assert_restores "$first" first
    expect 0 at b gc --audit
    expect 0 at b status --json
    assert_json '.last_scrub == null and .daemons == [] and .sites[0].snapshots_to_fetch == 0'
    expect 0 at b scrub
    expect 0 at b status --json
    assert_json '.last_scrub != null'
}

test_a_stranger_is_refused_and_an_absent_site_is_passed_over() {
    new_sites a b c
    expect 0 at other init --no-passphrase --width 4
    expect_error 1 "it is unrelated" at a site add other other
    expect_error 1 "this store itself" at a site add me a
    expect_error 1 "is the site 'b' already" at a site add again b
    expect_error 2 "--site-key-file" at a site add far tcp://127.0.0.1:1
    expect_error 2 "--direction is" at a site add b b --direction up
    expect_error 2 "other --hash" at d init --no-passphrase --like a --hash sha256
    expect_error 1 "there is no site 'd'" at a sync d
    put_at a file 10K
    mv b drawer
    expect 3 at a sync
    assert_contains "$err" "cannot sync with the site 'b'"
    assert_lists c file
    expect 0 at b init --no-passphrase --width 4 --like a
    expect 1 at a sync b
    assert_contains "$err" "another store than the one that was added"
    expect 0 at a site remove b
    expect 0 at a site list --json
    assert_json 'map(.name) == ["c"]'
}

test_a_site_may_have_a_passphrase_of_its_own() {
    export SHERD_PASSPHRASE=first
    echo second >secret
    expect 0 at a init --width 4
    expect 0 at b init --width 4 --like a
    expect 0 at a site add b b
    expect 0 at b key passphrase --new-passphrase-file secret
    expect_error 1 "passphrase" at a site add b b
    expect 0 at a site add b b --site-passphrase-file secret
}

test_sites_keep_syncing_when_a_passphrase_changes() {
    export SHERD_PASSPHRASE=first
    expect 0 at a init --width 4
    expect 0 at b init --width 4 --like a
    expect 0 at a site add b b
    put_at b far 10K
    SHERD_NEW_PASSPHRASE=second expect 0 at a key passphrase --reseal
    assert_contains "$err" "the site 'b' still opens with an old passphrase"

    export SHERD_PASSPHRASE=second
    mv b drawer
    SHERD_NEW_PASSPHRASE=third expect 0 at a key passphrase
    assert_contains "$err" "the site 'b' may still open"
    mv drawer b
    export SHERD_PASSPHRASE=third
    expect 0 at a site add b b --direction send
    put_at a near 10K
    expect 0 at a sync
    assert_lists a "[far] near"
    assert_gets_at a far

    # Only the user knows what the other side has changed to.
    SHERD_PASSPHRASE=first SHERD_NEW_PASSPHRASE=other expect 0 at b key passphrase
    expect 1 at a sync
    assert_contains "$err" "give both the same, or add the site with --site-passphrase-file"
    SHERD_PASSPHRASE=other SHERD_NEW_PASSPHRASE=third expect 0 at b key passphrase --reseal
    expect 0 at a sync
    assert_gets_at b near
    expect 0 at a key passphrase --no-passphrase
    assert_contains "$err" "the site 'b' cannot be opened without the old passphrase"
}

test_policy_limits_the_data_and_never_the_log() {
    new_sites a b
    expect 0 at a site add b b --direction send --series 'db-*'
    put_at a db-1 10K
    put_at a home 10K
    put_at b db-2 10K
    expect 0 at a sync
    assert_lists a "[db-2] db-1 home"
    assert_lists b "[home] db-1 db-2"
    assert_gets_at b home
}

test_a_sync_that_is_killed_goes_on_from_there() {
    new_sites a b
    put_at a file 48M
    sherd sync --store a --rate 20M >/dev/null &
    # shellcheck disable=SC2317 # wait_until calls it
    has_some() { (($(du -sb b | cut -f 1) > 20000000)); }
    wait_until has_some
    kill -9 $! 2>/dev/null || true
    wait $! || true
    expect 0 at a sync --json
    assert_json '.sent_bytes < 44000000'
    rm -r a
    assert_gets_at b file
}

test_a_third_site_carries_the_log_and_one_that_was_away_revives_nothing() {
    new_sites a b c
    obey_deletions a b c
    put_at a old 10K
    expect 0 at a sync
    expect 0 at a forget old
    put_at a new 10K
    expect 0 at a sync b --logs-only
    expect 0 at c sync b
    assert_lists b "[new]"
    assert_lists c "[new]"
    expect 0 at c sync
    assert_lists a new
}

test_a_deletion_obeys_locks_delays_and_refusals() {
    new_sites a b c
    local name
    for name in plain locked; do put_at a $name 10K; done
    expect 0 at a sync
    expect 0 at b retain locked 1d
    expect 0 at c site set --deletions ignore
    expect 0 at b site set --deletions 1d --json
    assert_json '.deletion_delay_seconds == 86400'
    expect 0 at a forget plain locked
    expect 0 at a sync
    assert_lists a ""
    assert_lists b "locked plain"
    assert_json 'all(.forgotten_elsewhere)'
    expect 0 at b site set --deletions 1s
    # shellcheck disable=SC2317 # wait_until calls it
    has_gone() { at b sync a >/dev/null && ! at b ls plain >/dev/null 2>&1; }
    wait_until has_gone
    assert_lists b locked
    assert_lists c "locked plain"
    expect 1 at c forget locked
    expect 0 at c gc
    assert_gets_at c plain locked
}

test_a_store_put_back_from_an_old_copy_catches_up() {
    new_sites a b
    put_at a gone 10K
    expect 0 at a sync
    cp -a a a.old
    expect 0 at a forget gone
    put_at a later 10K
    expect 0 at a sync
    rm -r a
    mv a.old a
    put_at a last 10K
    expect 0 at a sync
    assert_lists a "gone last later"
    assert_lists b "gone last later"
}

test_a_fork_changed_at_two_sites_merges() {
    new_sites a b
    mkdir tree
    echo base | tee tree/{one,two,both} >/dev/null
    expect 0 at a backup tree
    expect 0 at a fork tree work
    expect 0 at a sync
    cp -a tree at-b
    echo from-a >tree/one
    echo from-b >at-b/two
    expect 0 at a backup --name work tree
    expect 0 at b backup --name work at-b
    expect 0 at a sync
    expect 0 at a merge work work
    expect 0 at a sync
    expect 0 at b restore work merged
    assert_equal "$(cat merged/{one,two,both} | paste -sd ' ')" "from-a from-b base"

    cp -a merged merged-b
    echo again-a >merged/both
    echo again-b >merged-b/both
    expect 0 at a backup --name work merged
    expect 0 at b backup --name work merged-b
    expect 0 at a sync
    expect 3 at b merge work work --json
    assert_json '.conflicts | map(.path) == ["both"]'
    expect 0 at b restore work result
    assert_equal "$(cat result/both* | paste -sd ' ')" "again-b again-a"
}

run_tests "$@"
