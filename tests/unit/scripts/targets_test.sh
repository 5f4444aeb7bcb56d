#!/usr/bin/env bash
# The arithmetic that turns the benchmark's rows into a verdict.
# shellcheck source=../../support/test.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/test.sh"

# judge STATUS SHERD_ROW...
judge() {
    printf '%s\n' "tool step wall_s cpu_s peak_MB added_MB total_MB" \
        "restic tree-first 10 1 1 1 200" "borg tree-first 20 1 1 1 100" \
        "restic tree-next 9 1 1 60 1" "borg tree-next 3 1 1 90 1" "${@:2}" >rows
    judge_rows "$1" targets
}

judge_rows() {
    expect "$1" awk -f "$repository/bench/judge.awk" -f "$repository/bench/$2.awk" rows
    tr -s ' ' <"$out" >verdict
}

test_each_step_is_held_against_the_better_peer() {
    judge 0 "sherd tree-first 1.25 1 90 1 130" "sherd tree-next 1.5 1 140 18 1"
    assert_contains verdict "speed, tree-first 8.00 x at least 2.5 met"
    assert_contains verdict "speed, tree-next 2.00 x over 1 met"
    assert_contains verdict "geometric mean of 2 4.00 x at least 2.5 met"
    assert_contains verdict "added by tree-next 0.30 x at most 0.333 met"
    assert_contains verdict "after tree-first 1.30 x"
    assert_contains verdict "peak memory 140.00 MB"
}

test_each_missed_target_is_named() {
    judge 3 "sherd tree-first 5 1 151 1 133" "sherd tree-next 3 1 1 21 1"
    assert_equal "$(grep -c MISSED verdict)" 6
}

test_a_scrub_and_a_second_stream_have_targets_of_their_own() {
    judge 3 "borg tree-verify 3 1 1 0 1" "sherd tree-verify 2 1 1 0 1" \
        "borg stream-next 9 1 1 200 1" "sherd stream-next 1 1 1 26 1"
    assert_contains verdict "speed, tree-verify 1.50 x at least 2 MISSED"
    assert_contains verdict "added by stream-next 0.130 x at most 0.125 MISSED"
}

test_a_ratio_is_judged_only_if_it_has_a_target() {
    printf '%s\t%s\t%s\t%s\t%s\n' "dump, next" 1 8 "" "" "time, files" 26 2 "at most" 12 >rows
    judge_rows 3 ratios
    assert_equal "$(<verdict)" $'dump, next 0.125 x\ntime, files 13.00 x at most 12 MISSED'
}

test_a_floor_is_the_work_of_all_cores_or_of_the_disk() {
    printf '%s\n' "cores 2" "hash 1000" "cipher 1500" "disk 500" "zstd text 5 250 1000" \
        "work first save text 1000000000 0.8" "work back restore text 1500000000 1" \
        "borg first 9 1 1 1 1" "sherd first 6 1 1 400 1" "sherd back 4.5 1 1 0 1" >rows
    judge_rows 0 floors
    assert_contains verdict "first 1.00 4.00 0.20 0.80 0.80 3.00 6 2.0x"
    assert_contains verdict "back 1.50 1.50 0.20 1.00 3.00 3.00 4.5 1.5x"
}

test_a_cluster_is_judged_by_median_speeds_and_its_busiest_node() {
    printf 'speed random.bin %s\n' "local 900 800" "4 99 400" "local 300 800" "4 10 400" "local 90 1" "4 120 1" >rows
    printf '%s\n' "gc 4 100 95" "gc 4 50 10" "gc 4 200 200" "link tree backup 9 100 0.84" "nodes 4 8 8 8" "nodes 12 24 18 36" >>rows
    printf 'daemon 2-nodes %s\n' "node-1 11 40 90" "node-2 9 60 100" "proxy-1 50 - 256" >>rows
    judge_rows 3 cluster-targets
    assert_contains verdict "4 nodes over local, write 0.33 x at least 0.5 MISSED"
    assert_contains verdict "4 nodes over local, read 0.50 x at least 0.45 met"
    assert_contains verdict "beside gc, 4 0.95 x at least 0.9 met"
    assert_contains verdict "of the link, tree backup 0.84 x at least 0.85 MISSED"
    assert_contains verdict "of linear, write, 12 nodes 1.00 x at least 0.85 met"
    assert_contains verdict "of linear, read, 12 nodes 0.75 x at least 0.85 MISSED"
    assert_contains verdict "CPU, 2-nodes 1.10 x at most 1.15 met"
    assert_contains verdict "bytes, 2-nodes 1.20 x at most 1.15 MISSED"
    assert_contains verdict "256.00 MB under 256 MISSED"
}

run_tests "$@"
