#!/usr/bin/env bash
# Safeguards whose absence shows only after a second fault. scripts/plant-bugs takes each one out.
# shellcheck source=../../support/target.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/target.sh"

# ---- Syncs ----

# Reads the trace, and prints "synced PATH" or "unsynced PATH" for each container that was written.
# A sync covers the writes that had ended when it began, whichever threads made the calls. strace
# splits a call that another interrupts over two lines, and only the first has the path.
container_states() {
    awk '
        $2 != "<..." {
            path[$1] = match($0, /disks\/[0-9]+\/containers\/[^>]+/) ? substr($0, RSTART, RLENGTH) : ""
            is_sync[$1] = $2 ~ /^f(data)?sync/
            began[$1] = NR
        }
        !path[$1] || /<unfinished \.\.\.>$/ { next }
        !is_sync[$1] { written[path[$1]] = NR }
        is_sync[$1] && / = 0$/ && began[$1] > synced[path[$1]] { synced[path[$1]] = began[$1] }
        END {
            for (file in written)
                print (synced[file] > written[file] ? "synced" : "unsynced"), file
        }' trace
}

# The simulated disks cannot see whether the real ones are ever asked to sync.
test_a_put_has_the_kernel_sync_every_container_after_its_last_write() {
    local disk
    new_store --redundancy 3 --disk=disks/{1..4}
    random_file data 500K
    need_strace
    expect 0 traced -y -s 0 -e 'trace=/^p?write,fsync,fdatasync' sherd put data data
    container_states >states
    assert_lacks states unsynced
    for disk in disks/{1..4}; do assert_contains states "synced $disk/containers/"; done
}

# ---- The class of a delta's base ----

# put_edition NUMBER REDUNDANCY: changes a line in every few kilobytes of "text", and saves it.
put_edition() {
    sed -i "$1~100s/^./#/" text
    expect 0 sherd put --json --redundancy "$2" text text
}

start_weak_series() {
    new_store --redundancy 1 --disk=disks/{1..12}
    random_text 4M >text
    put_edition 1 1
    whole_bytes=$(json .stored_bytes)
}

# Without deltas, these tests would pass whatever the rule for bases.
assert_stored_as_deltas() {
    assert_json ".stored_bytes < $whole_bytes / 2"
}

assert_newest_survives_four_disks() {
    rm -r disks/{2,5,8,11}
    expect 0 sherd get text
    cmp "$out" text
}

test_a_strong_snapshot_outlives_the_weak_one_that_it_resembles() {
    start_weak_series
    put_edition 2 4
    put_edition 3 4
    assert_stored_as_deltas
    assert_newest_survives_four_disks
}

test_a_strong_snapshot_outlives_the_weak_base_of_the_deltas_that_it_resembles() {
    start_weak_series
    put_edition 2 1
    assert_stored_as_deltas
    put_edition 3 4
    assert_newest_survives_four_disks
}

run_tests "$@"
