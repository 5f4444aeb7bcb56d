# shellcheck shell=bash
# The group "link" of bench/cluster: a client at the far end of a link of 100 ms and 100 Mbit/s.
# shellcheck disable=SC2154 # common.sh sets the folders

readonly LINK_MBIT=100

# Both ends are network namespaces of their own.
at_end() {
    ip netns exec "sherd-bench-$$-$1" "${@:2}"
}

make_link() {
    local end number=0
    ip netns add "sherd-bench-$$-near"
    ip netns add "sherd-bench-$$-far"
    ip netns exec "sherd-bench-$$-near" bench-link near far 50 $((LINK_MBIT * 1000)) 2>link.log &
    link_pid=$!
    until at_end near ip link set far netns "sherd-bench-$$-far" 2>/dev/null; do
        kill -0 "$link_pid" || die "cannot make the long link: $(<link.log)"
    done
    for end in near far; do
        at_end $end ip address add "10.77.0.$((++number))/24" dev $end
        at_end $end ip link set $end up
        at_end $end ip link set lo up
    done
}

drop_link() {
    [[ ${link_pid:-} ]] || return 0
    kill "$link_pid"
    link_pid=
    ip netns delete "sherd-bench-$$-near"
    ip netns delete "sherd-bench-$$-far"
}

# carried_bytes tx|rx: what the client's end has sent or received.
carried_bytes() {
    at_end far ip -json -stats link show far | jq ".[0].stats64.$1.bytes"
}

# over_link DATA STEP tx|rx BYTES COMMAND...: BYTES is the size of the data, or - if it compresses.
over_link() {
    local before started=$EPOCHREALTIME
    before=$(carried_bytes "$3")
    at_end far "${@:5}" >/dev/null || die "'${*:5}' failed"
    # shellcheck disable=SC2046 # three figures
    row link "$1" "$2" $(awk -v from="$started" -v to="$EPOCHREALTIME" -v bytes="$4" -v rate=$LINK_MBIT \
        -v carried=$(($(carried_bytes "$3") - before)) 'BEGIN {
            printf "%.1f %.1f %.3f", to - from, carried / 1e6, (bytes + 0 ? bytes : carried) * 8e-6 / (to - from) / rate }')
}

group_link() {
    ((EUID == 0)) || die "the group 'link' needs root, to make network namespaces"
    [[ -x $bin/bench-link ]] || cmake --build "$bin/.." --target bench-link >&2
    drop_store
    make_link
    at_end near sherd cluster up store --redundancy "$REDUNDANCY" >/dev/null
    sherd cluster down store >/dev/null
    sed -i '/^listen/ s/127.0.0.1/0.0.0.0/' store/proxy-1/config.ini
    at_end near sherd cluster up store >/dev/null
    # shellcheck disable=SC1091 # the cluster writes it
    source store/env
    SHERD_STORE=${SHERD_STORE/0.0.0.0/10.77.0.1}

    mkdir random
    cp "$corpus/random.bin" random
    row "#link" data step seconds carried_MB of_rate
    over_link random backup tx "$(stat -c %s random/random.bin)" sherd backup --name random random
    over_link random restore rx "$(stat -c %s random/random.bin)" sherd restore random restored
    diff -r random restored
    rm -r random restored
    over_link tree backup tx - sherd backup --name tree "$corpus/v1"
    over_link tree restore rx - sherd restore tree restored
    diff -r --no-dereference "$corpus/v1" restored
    rm -r restored
    drop_store
    drop_link
}
