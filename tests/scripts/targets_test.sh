#!/usr/bin/env bash
# The arithmetic that turns the benchmark's rows into a verdict.
# shellcheck source=../support/test.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/test.sh"

# judge STATUS SHERD_ROW...
judge() {
    printf '%s\n' "tool step wall_s cpu_s peak_MB added_MB total_MB" \
        "restic tree-first 10 1 1 1 200" "borg tree-first 20 1 1 1 100" \
        "restic tree-next 9 1 1 1 1" "borg tree-next 3 1 1 1 1" "${@:2}" >rows
    judge_rows "$1" targets
}

judge_rows() {
    expect "$1" awk -f "$repository/bench/judge.awk" -f "$repository/bench/$2.awk" rows
    tr -s ' ' <"$out" >verdict
}

test_each_step_is_held_against_the_better_peer() {
    judge 0 "sherd tree-first 1.25 1 90 1 130" "sherd tree-next 1.5 1 140 1 1"
    assert_contains verdict "speed, tree-first 8.00 x at least 2.5 met"
    assert_contains verdict "speed, tree-next 2.00 x over 1 met"
    assert_contains verdict "geometric mean of 2 4.00 x"
    assert_contains verdict "after tree-first 1.30 x"
    assert_contains verdict "peak memory 140.00 MB"
}

test_each_missed_target_is_named() {
    judge 3 "sherd tree-first 5 1 151 1 133" "sherd tree-next 3 1 1 1 1"
    assert_equal "$(grep -c MISSED verdict)" 5
}

test_a_cluster_is_judged_by_median_speeds_and_its_busiest_node() {
    printf 'speed data %s\n' "local 900" "4 99" "local 300" "4 10" "local 90" "4 120" >rows
    printf 'daemon 2-nodes %s\n' "node-1 11 40 90" "node-2 9 60 100" "proxy-1 50 - 256" >>rows
    judge_rows 3 cluster-targets
    assert_contains verdict "speed of local, data 0.33 x at least 0.333 MISSED"
    assert_contains verdict "CPU, 2-nodes 1.10 x at most 1.15 met"
    assert_contains verdict "bytes, 2-nodes 1.20 x at most 1.15 MISSED"
    assert_contains verdict "256.00 MB under 256 MISSED"
}

run_tests "$@"
