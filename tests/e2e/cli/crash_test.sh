#!/usr/bin/env bash
# Processes that die, wait for each other, or lose what can be rebuilt.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# Gives each backup something new to write, and records it for assert_nothing_is_lost.
change_tree() {
    random_file tree/changing "$1"
    sha256sum <tree/changing >>versions
}

note_if_acknowledged() {
    grep -o '^Saved [^:]*' "$out" | cut -d ' ' -f 2 >>acknowledged || true
}

# Every acknowledged snapshot is listed, and every listed one is whole.
assert_nothing_is_lost() {
    local snapshot
    expect 0 sherd scrub
    expect 0 sherd snapshots --json
    json '.[].snapshot' | sort >listed
    assert_equal "$(sort acknowledged | comm -23 - listed)" ""
    while read -r snapshot; do
        assert_contains versions "$(sherd get "$snapshot" changing | sha256sum)"
    done <listed
    expect 0 sherd backup tree
    rm -r disks/{1,5,9}
    assert_restores tree tree
}

start_history() {
    new_store --disk=disks/{1..12}
    make_tree tree
    change_tree "$1"
    expect 0 sherd backup tree
    note_if_acknowledged
}

test_a_kill_at_any_moment_loses_nothing_acknowledged() {
    local moments=12 killed=0 started=${EPOCHREALTIME/./}
    start_history 6M
    local span_us=$(((${EPOCHREALTIME/./} - started) / 2))
    for ((moment = 0; moment < moments; moment++)); do
        change_tree 6M
        # The kill may come before the child has opened its output.
        : >"$out"
        sherd backup tree >"$out" &
        sleep $((span_us * moment / moments))e-6
        kill -9 $! 2>/dev/null || true
        wait $! || { (($? == 137)) && killed=$((killed + 1)); } || fail "a backup failed by itself"
        note_if_acknowledged
        # Every other backup is itself the command that comes after a kill.
        ((moment % 2)) || expect 0 sherd status
    done
    ((killed > 0))
    assert_nothing_is_lost
}

test_a_kill_between_any_two_writes_loses_nothing_acknowledged() {
    strace -o /dev/null true || skip "it needs the right to trace a process"
    local killed=0
    start_history 200K
    for call in pwrite64 fdatasync fsync rename; do
        for count in 1 2 3 5 8; do
            change_tree 200K
            # The leak checker cannot run in a traced process.
            ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 strace -f -o /dev/null -e trace=/^$call \
                -e inject=/^$call:signal=KILL:when=$count sherd backup tree >"$out" ||
                { (($? == 137)) && killed=$((killed + 1)); } || fail "a backup failed by itself"
            note_if_acknowledged
        done
        expect 0 sherd status
    done
    ((killed > 0))
    assert_nothing_is_lost
}

test_the_index_and_the_cache_can_be_deleted() {
    start_history 1M
    rm -r store/index cache
    assert_restores tree tree
    rm -r store/index
    expect 0 sherd backup --json tree
    assert_json '.read_bytes > 1000000 and .sent_bytes < 20000'
    assert_nothing_is_lost
}

test_a_damaged_index_and_cache_lose_nothing() {
    start_history 1M
    overwrite_bytes 100000 store/index cache
    assert_restores tree tree
    assert_nothing_is_lost
}

# Starts a put that holds the store until descriptor 3 is closed.
hold_store() {
    new_store
    mkfifo input
    sherd put held -- sh -c 'touch holding; exec cat' <input >/dev/null &
    holder=$!
    exec 3>input
    wait_until test -e holding
}

test_a_command_waits_for_a_stopped_one_and_says_so() {
    hold_store
    kill -STOP $holder
    sherd snapshots --json >listing 2>notice 3>&- &
    waiter=$!
    wait_until grep -qi wait notice
    assert_empty listing
    kill -CONT $holder
    wait $waiter
    assert_equal "$(jq -c . listing)" "[]"
    exec 3>&-
    wait $holder
}

test_a_dead_command_leaves_no_lock_even_if_its_child_lives() {
    hold_store
    kill -9 $holder
    expect 137 wait $holder
    expect 0 timeout 60 sherd snapshots --json
    assert_json '. == []'
    assert_empty "$err"
}

run_tests "$@"
