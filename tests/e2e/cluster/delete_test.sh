#!/usr/bin/env bash
# Deleting on a cluster, under its backups.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

assert_audit_is_clean() {
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0 and .unreachable_blocks == 0'
}

# The node that wrote the first supernode last, and so runs the collector.
collector() {
    grep -H 'writing supernode 0*\*' "$cluster"/node-*/log |
        sed -E 's|.*/(node-[0-9]+)/log.* term ([0-9]+).*|\2 \1|' | sort -n | tail -n 1 | cut -d ' ' -f 2
}

has_logged() {
    (($(cat "$cluster"/node-*/log | grep -c "$1") > $2))
}

test_a_stream_survives_a_node_killed_in_each_step_of_a_run() {
    new_cluster --nodes 5 --supernodes 4
    expect 0 sherd tune --settle 1h
    put_size=12M begin_put stream
    local step node before
    for step in counting waiting recounting recording; do
        expect 0 sherd put twin stream
        expect 0 sherd forget twin
        node=$(collector)
        before=$(cat "$cluster"/node-*/log | grep -c "collector: $step" || true)
        sherd gc >gc.out 2>&1 &
        until has_logged "collector: $step" "$before"; do sleep 0.005; done
        signal_member KILL "$node"
        wait $! || fail "gc failed while $step: $(<gc.out)"
        expect 0 sherd cluster start "$cluster" "$node"
    done
    finish_put stream
    assert_gets stream
    expect 0 sherd gc
    assert_audit_is_clean
}

test_a_node_that_was_away_brings_nothing_back_and_space_is_freed_on_schedule() {
    new_cluster
    expect 0 sherd tune --settle 1h
    put_random gone 4M
    put_random kept 1M
    signal_member TERM node-1
    expect 0 sherd forget gone
    expect 0 sherd gc
    put_random brief 1M
    expect 0 sherd forget brief
    expect 0 sherd tune --gc-every 1s
    wait_until has_logged 'collected [1-9]' 1
    expect 0 sherd tune --gc-every 1d
    expect 0 sherd cluster start "$cluster" node-1
    assert_snapshot_count 1
    expect 0 sherd rebuild
    ! holds_more_than 900000 "$cluster/node-1/disk" || fail "the node has kept what is dead"
    expect 0 sherd put gone gone --json
    assert_json '.sent_bytes > 4000000'
    assert_gets gone kept
    assert_audit_is_clean
}

test_only_an_admin_deletes_and_never_what_is_locked() {
    new_cluster
    expect 0 sherd key add writer --role write --out writer.key
    expect 0 sherd key add reader --role read --out reader.key
    expect 0 sherd put open --key-file writer.key -- echo open
    expect 0 sherd put locked --retain-for 1d --key-file writer.key -- echo locked
    expect_error 1 "cannot delete" sherd forget open --key-file reader.key
    expect_error 1 "write key" sherd forget open --key-file writer.key
    expect_error 1 "cannot collect" sherd gc --key-file writer.key
    expect_error 1 "cannot lock" sherd retain open 1d --key-file reader.key
    expect_error 1 "locked until" sherd forget locked
    expect 0 sherd forget open
    expect 0 sherd key revoke reader
    expect 0 sherd log --json
    assert_json '[.[] | .who + " " + .action] == ["admin event", "admin event", "writer retain", "admin forget", "admin event"]'
}

test_a_job_that_outsleeps_its_lease_is_refused_clearly() {
    new_cluster
    put_size=12M begin_put_on_disks stream
    # Until it hears that its blocks are durable, it could send them again.
    sleep 2
    kill -STOP "${put_pids[stream]}"
    expect 0 sherd gc
    assert_contains "$err" "waiting for a backup"
    kill -CONT "${put_pids[stream]}"
    release_put stream
    ! wait "${put_pids[stream]}" || fail "it was saved without its first part"
    assert_contains stream.err "lease ran out"
    assert_snapshot_count 0
}

run_tests "$@"
