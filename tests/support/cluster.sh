# shellcheck shell=bash
# What tests with real daemons share. A script that sources this calls use_private_machine "$@".
# shellcheck source=tests/support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/store.sh"

# Where that is allowed, the script gets a network and processes of its own. Then no daemon outlives
# it, however it ends.
use_private_machine() {
    local unshare=(unshare --net --pid --fork --kill-child --mount-proc)
    ((EUID == 0)) || unshare+=(--map-root-user)
    PATH=$PATH:/usr/sbin
    if [[ ${SHERD_TEST_OWNS_NETWORK:-} ]]; then
        trap 'exit 130' INT TERM
        ip link set lo up
    elif "${unshare[@]}" ip link set lo up 2>/dev/null; then
        SHERD_TEST_OWNS_NETWORK=1 exec "${unshare[@]}" bash "$0" "$@"
    fi
}

need_own_network() {
    [[ ${SHERD_TEST_OWNS_NETWORK:-} ]] || skip "it needs the right to make network namespaces"
    nft list tables >/dev/null || skip "it needs nftables in the kernel"
}

# new_cluster OPTION...: starts a trial cluster in $cluster, and becomes its admin.
# shellcheck disable=SC2120 # its arguments are optional
new_cluster() {
    cluster=${cluster:-$PWD/cluster}
    expect 0 sherd cluster up "$cluster" "$@"
    # shellcheck disable=SC1091 # the cluster writes it
    source "$cluster/env"
}

# A daemon's crash or sanitizer report shows only in its log.
assert_clean_logs() {
    local log
    for log; do
        if grep -qE 'Sanitizer|runtime error|internal error' "$log"; then
            fail "$log: $(grep -v '^time=' "$log" | head -n 60)"
        fi
    done
}

clean_up() {
    [[ ${cluster:-} && -e $cluster/cluster.ini ]] || return 0
    sherd cluster down "$cluster" >/dev/null 2>"$err"
    tail -n 12 "$cluster"/{node,proxy}-*/log 2>/dev/null || true
    shopt -s nullglob
    assert_clean_logs "$cluster"/{node,proxy}-*/log
    assert_empty "$err"
}

pid_of() {
    cat "$cluster/$1/pid"
}

# signal_member SIGNAL MEMBER...: after KILL, it returns only when they can change no more files.
signal_member() {
    local member pid pids=()
    for member in "${@:2}"; do pids+=("$(pid_of "$member")"); done
    kill "-$1" "${pids[@]}"
    [[ $1 == KILL ]] || return 0
    for pid in "${pids[@]}"; do wait_until has_ended "$pid"; done
}

# copy_live FOLDER COPY: a running server renames files, and a copy that misses one starts again.
copy_live() {
    wait_until copy_afresh "$@"
}

copy_afresh() {
    rm -rf "$2" && cp -a "$1" "$2"
}

# The first thread may be dead while others still hold files and ports open.
has_ended() {
    ! grep -qs '^State:.[^Z]' "/proc/$1"/task/*/status /dev/null
}

# setting MEMBER NAME: prints each value of that setting.
setting() {
    sed -n "s/^$2 = //p" "$cluster/$1/config.ini"
}

# status_is FILTER [OPTION...]: whatever `status` exits with, FILTER is true of its JSON.
status_is() {
    { sherd status --json "${@:2}" 2>"$err" || true; } | jq --slurp --exit-status ".[0] | $1" >/dev/null
}

# bytes_in FOLDER...
bytes_in() {
    find "$@" -ignore_readdir_race -type f ! -name ballast -printf '%s\n' | awk '{ sum += $1 } END { printf "%d\n", sum }'
}

holds_more_than() {
    (($(bytes_in "${@:2}") > $1))
}

declare -A put_pids put_gates

# begin_put NAME [COMMAND_PREFIX...]: makes the random file NAME, and starts to save it. Returns
# when the first part was taken, and gives the rest only after release_put.
begin_put() {
    local name=$1 gate
    random_file "$name" "${put_size:-24M}"
    mkfifo "$name.gate"
    exec {gate}<>"$name.gate"
    put_gates[$name]=$gate
    # shellcheck disable=SC2016 # the inner shell expands these
    "${@:2}" sherd put "$name" -- sh -c \
        'head -c -8M "$0" && touch "$0.begun" && read -r _ <"$0.gate" && tail -c 8M "$0"' "$name" \
        >"$name.out" 2>"$name.err" {gate}>&- &
    put_pids[$name]=$!
    wait_until test -e "$name.begun"
}

release_put() {
    echo >&"${put_gates[$1]}"
}

await_put() {
    wait_until has_ended "${put_pids[$1]}"
    wait "${put_pids[$1]}" || fail "the put of $1 failed: $(<"$1.err")"
}

finish_put() {
    release_put "$1"
    await_put "$1"
}

# assert_gets NAME...: each series gives back the file of the same name.
assert_gets() {
    local name
    for name; do
        expect 0 timeout 100 sherd get "$name"
        cmp "$out" "$name"
    done
}

# put_random NAME SIZE
put_random() {
    random_file "$1" "$2"
    expect 0 timeout 100 sherd put "$1" "$1"
}

# The same as begin_put, and returns only when some of the data is on the trial cluster's disks.
begin_put_on_disks() {
    local before
    before=$(bytes_in "$cluster"/node-*/disk)
    begin_put "$@"
    wait_until holds_more_than $((before + 1000000)) "$cluster"/node-*/disk
}

# begin_put_through PROXY NAME: the client knows both proxies, and only that one is there at first.
begin_put_through() {
    local other=proxy-$((3 - ${1#proxy-}))
    signal_member KILL "$other"
    begin_put_on_disks "$2"
    expect 0 sherd cluster start "$cluster" "$other"
}

etcd_leader() {
    local number=0 endpoint
    for endpoint in $(setting proxy-1 endpoint); do
        number=$((number + 1))
        if [[ $(etcdctl --endpoints "$endpoint" endpoint status) == *true* ]]; then
            echo "etcd-$number"
            return
        fi
    done
    fail "etcd has no leader"
}
