#!/usr/bin/env bash
# A cluster as a site: its keys, its syncs in the background, and reads that it passes on.
# label: threads
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "$0")/../../support/sites.sh"
use_private_machine "$@"

holds() {
    at "$1" snapshots --json | jq -e --arg name "$2" 'any(.name == $name and .here)' >/dev/null
}

test_a_cluster_syncs_by_itself_and_relays_what_it_has_evicted() {
    expect 0 at laptop init --no-passphrase --width 4
    new_cluster --nodes 2 --width 4 --supernodes 2 --like laptop
    expect 0 at attic init --no-passphrase --width 4 --like "$SHERD_STORE"
    expect 0 sherd key add laptop --role site --out laptop.key
    expect 0 sherd key add writer --role write --out writer.key
    expect 0 at laptop site add office "$SHERD_STORE" --site-key-file laptop.key
    expect 0 sherd site add attic attic
    expect 0 sherd site set --sync-every 1s

    random_text 2M >notes
    expect 0 at laptop put notes notes
    expect 0 at laptop sync
    sed -i '1~200s/^./!/' notes
    expect 0 at laptop put notes notes
    expect 0 at laptop sync --json
    assert_json '.sent_snapshots == 1 and .sent_bytes < 700000'
    put_random report 1M
    wait_until holds attic report
    expect 0 sherd site set --sync-every never
    expect 0 sherd sync
    expect 0 sherd evict report
    expect 0 sherd gc
    expect 0 at laptop sync
    assert_lists laptop "[report] notes notes"
    # The laptop has no way of its own to the attic.
    assert_gets_at laptop report
    assert_gets_at attic notes

    expect 1 sherd forget notes@ --key-file laptop.key
    expect 1 sherd site set --deletions ignore --key-file laptop.key
    expect 1 sherd sync --key-file writer.key
    signal_member KILL proxy-1
    expect 1 at laptop get report
    assert_contains "$err" "the data is at the site 'office' or 'attic'"
}

run_tests "$@"
