# shellcheck shell=bash
# The group "nodes" of bench/cluster: how throughput grows with the number of nodes, when their
# disks are so slow that the machine's cores are not the limit.
# shellcheck disable=SC2154 # common.sh sets the folders

readonly DISK_MB_PER_SECOND=2 MEBIBYTES_PER_NODE=48

put_part() {
    sherd put "client-$1" "part-$1" >/dev/null
}

get_part() {
    sherd get "client-$1" | cmp - "part-$1"
}

lose_node_and_rebuild() {
    kill -KILL "$(<"store/node-$1/pid")"
    until [[ $(sherd status --json 2>/dev/null | jq 'any(.disks[]; .state != "ok")') == true ]]; do sleep 0.1; done
    speed parts-total rebuild_all
}

# It exits 3 if the nodes that are left give a smaller margin.
rebuild_all() {
    sherd rebuild 2>/dev/null || (($? == 3))
}

group_nodes() {
    local nodes client writing reading rebuilding
    [[ -e $bin/bench-slow-disk.so ]] || cmake --build "$bin/.." --target bench-slow-disk >&2
    row "#nodes" nodes write_MB/s read_MB/s rebuild_MB/s
    for nodes in ${node_counts:-4 8 12}; do
        for client in {1..8}; do
            noise $((100 * nodes + client)) $((nodes * MEBIBYTES_PER_NODE / 8)) >"part-$client"
        done
        truncate --size $((nodes * MEBIBYTES_PER_NODE))M parts-total
        drop_store
        LD_PRELOAD=$bin/bench-slow-disk.so SLOW_DISK_MB_PER_SECOND=$DISK_MB_PER_SECOND new_store "$nodes"
        writing=$(speed parts-total at_once put_part)
        reading=$(speed parts-total at_once get_part)
        rebuilding=$(lose_node_and_rebuild "$nodes")
        [[ $(sherd status --json 2>/dev/null | jq '[.classes[].rebuild_bytes] | add') == 0 ]] || die "the rebuild has left work"
        row nodes "$nodes" "$writing" "$reading" "$rebuilding"
    done
    rm part-? parts-total
}
