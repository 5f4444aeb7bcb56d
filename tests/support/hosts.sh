# shellcheck shell=bash
# Four hosts in network namespaces, set up from the samples in deploy/. Source cluster.sh first.

hosts=(alpha beta gamma delta)
declare -A address_of=([alpha]=10.77.0.1 [beta]=10.77.0.2 [gamma]=10.77.0.3 [delta]=10.77.0.4)
declare -A holder_of pid_on # by HOST, and by HOST/PROGRAM
daemons=()

on() {
    nsenter --net="/proc/${holder_of[$1]}/ns/net" "${@:2}"
}

has_own_network() {
    [[ $(readlink "/proc/$1/ns/net") != "$(readlink /proc/self/ns/net)" ]]
}

# The test's own namespace holds the switch.
make_network() {
    local host
    ip link add switch type bridge || skip "it needs bridges in the kernel"
    ip address add 10.77.0.254/24 dev switch
    ip link set switch up
    for host in "${hosts[@]}"; do
        unshare --net sleep infinity &
        holder_of[$host]=$!
        wait_until has_own_network $!
        ip link add "$host" type veth peer name wire netns $! || skip "it needs veth in the kernel"
        ip link set "$host" master switch up
        on "$host" ip -batch - <<<"link set lo up
            link set wire up
            address add ${address_of[$host]}/24 dev wire"
    done
}

configure() {
    local host=$1 other file edits=(-e "/^initial-cluster\|^endpoint/! s/alpha/$1/")
    for other in "${hosts[@]}"; do edits+=(-e "s/$other.example/${address_of[$other]}/g"); done
    edits+=(-e '/disk2/d' -e 's,/var/lib/\|/mnt/\|/etc/etcd/,,')
    mkdir "$host"
    for file in storaged.ini proxyd.ini etcd.yml; do
        # shellcheck disable=SC2154 # test.sh sets the repository
        sed "${edits[@]}" "$repository/deploy/$file" >"$host/$file"
    done
    cp -r "authority/${address_of[$host]}" "$host/tls"
    echo secret >"$host/passphrase"
}

# start HOST PROGRAM ARGUMENT...
start() {
    nsenter --net="/proc/${holder_of[$1]}/ns/net" --wd="$1" "${@:2}" 2>>"$1/$2.log" &
    # shellcheck disable=SC2034 # for the scripts that source this
    pid_on[$1/$2]=$!
    [[ $2 == etcd ]] || daemons+=($!)
}

start_daemons() {
    local host
    for host in "${hosts[@]}"; do start "$host" sherd-storaged --config storaged.ini; done
    for host in alpha beta; do start "$host" sherd-proxyd --config proxyd.ini; done
}

stop_daemons() {
    local pid
    kill "${daemons[@]}"
    for pid in "${daemons[@]}"; do wait "$pid"; done
    daemons=()
}

etcd_is_up() {
    etcdctl --endpoints "https://${address_of[alpha]}:2379" --cacert alpha/tls/ca.crt \
        --cert alpha/tls/host.crt --key alpha/tls/host.key endpoint health --cluster 2>/dev/null
}

# Alpha has a storage server, a proxy and an etcd member. So has beta, whose proxy the test uses.
make_cluster() {
    local host
    need_own_network
    make_network
    "$repository/deploy/make-certificates" authority "${address_of[@]}"
    for host in "${hosts[@]}"; do configure "$host"; done
    for host in alpha beta gamma; do start "$host" etcd --config-file etcd.yml; done
    wait_until etcd_is_up
    expect 0 sherd cluster create --config alpha/proxyd.ini
    for host in "${hosts[@]}"; do expect 0 sherd cluster enrol --config "$host/storaged.ini"; done
    start_daemons
    expect 0 sherd cluster admin admin --config alpha/proxyd.ini --out admin.key
    export SHERD_STORE=tcp://${address_of[beta]}:7400 SHERD_KEY_FILE=$PWD/admin.key
    # shellcheck disable=SC2034 # likewise
    on_alpha=(nsenter --net="/proc/${holder_of[alpha]}/ns/net" env SHERD_STORE=tcp://127.0.0.1:7400)
    put_random before 4M
}

clean_up() {
    local link
    for link in "${hosts[@]}" switch; do ip link delete "$link" 2>/dev/null || true; done
    shopt -s nullglob
    tail -n 12 /dev/null ./*/sherd-*.log
    assert_clean_logs ./*/sherd-*.log
}

# cut_alpha MATCH...: drops these packets on their way into alpha and out of it.
cut_alpha() {
    local match
    on alpha nft 'add table ip cut
        add chain ip cut in { type filter hook input priority 0; }
        add chain ip cut out { type filter hook output priority 0; }'
    for match; do
        on alpha nft "add rule ip cut in iif wire $match drop; add rule ip cut out oif wire $match drop"
    done
}

heal() {
    on alpha nft delete table ip cut
}
