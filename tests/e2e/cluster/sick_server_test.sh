#!/usr/bin/env bash
# A storage server that is running, and cannot do its work.
# shellcheck source=../../support/mount.sh
source "$(dirname "$0")/../../support/mount.sh"
# shellcheck source=../../support/devices.sh
source "$(dirname "$0")/../../support/devices.sh"
[[ ${SHERD_TEST_OWNS_NETWORK:-} ]] || use_private_mounts "$@"
use_private_machine "$@"

has_logged() {
    (($(grep -c "$2" "$cluster/node-1/log") == $1))
}

status_shows() {
    { sherd status 2>&1 || true; } >"$out"
    grep -q "$1" "$out"
}

# works_while NAME LOGGED SHOWN: all goes on. The log says one text once, and the status the other.
works_while() {
    put_random "$1" 2M
    wait_until has_logged 1 "$2"
    assert_gets before "$1"
    wait_until status_shows "storage server of node-1 $3"
}

await_return() {
    wait_until has_logged "$1" "serving again"
    wait_until status_is '.health == "healthy" and .pending_bytes == 0'
}

test_a_server_outlives_a_full_state_folder_a_hung_one_and_a_lack_of_descriptors() {
    new_cluster --nodes 4 --supernodes 4
    local state=cluster/node-1/state pid limit
    mount_tmpfs behind 100M
    signal_member KILL node-1
    mv "$state"/* behind
    mount_bindfs behind "$state"
    expect 0 sherd cluster start "$cluster" node-1
    pid=$(pid_of node-1)
    put_random before 2M
    # Each round of the scrub flushes the index.
    expect 0 sherd tune --scrub-every 1s

    fill behind
    wait_until has_logged 1 "in memory for now.*No space left"
    works_while full "in memory for now.*make room" "reports: its index is in memory"
    rm behind/filler
    await_return 1

    kill -STOP "$server"
    wait_until has_logged 1 "stepping down.*its index hangs"
    works_while hung "stepping down until" "has stepped down: its index hangs"
    assert_contains "$out" "its server then returns by itself"
    kill -CONT "$server"
    await_return 2

    expect 0 sherd tune --scrub-every 30d
    limit=$(prlimit --pid "$pid" --nofile --output SOFT --noheadings --raw)
    prlimit --pid "$pid" --nofile=10:
    works_while short "stepping down.*open files" "has stepped down: .*open files"
    prlimit --pid "$pid" --nofile="$limit":
    await_return 3

    assert_equal "$(pid_of node-1)" "$pid"
    signal_member KILL node-2
    assert_gets before full hung short
    expect 0 sherd cluster down "$cluster"
}

run_tests "$@"
