#!/usr/bin/env bash
# Host names, IPv6, firewalls and long links.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

# Names come from the file `hosts`. For any other, the name server never answers.
use_own_names() {
    echo 'nameserver 127.0.0.2' >resolv.conf
    echo '127.0.0.1 localhost' >hosts
    mount --bind resolv.conf /etc/resolv.conf
    mount --bind hosts /etc/hosts
    nft add table inet names
    nft add chain inet names in '{ type filter hook input priority 0; }'
    nft add rule inet names in udp dport 53 drop
}

port_of() {
    setting "$1" "$2" | sed 's/.*://'
}

test_named_servers_of_both_families_outlive_the_name_server_and_one_of_their_own() {
    need_own_network
    [[ $(ip -6 address show lo) ]] || skip "it needs IPv6 on loopback"
    use_own_names
    new_cluster
    signal_member KILL node-{1..4} proxy-1
    printf '%s\n' '::1 n1.example proxy.example n2.example' '127.0.0.1 n2.example n3.example n4.example' >>hosts
    local number member
    for number in 1 2 3 4; do
        sed -i "/^address/ s/127.0.0.1/n$number.example/" "$cluster/node-$number/config.ini"
        expect 0 sherd cluster enrol --config "$cluster/node-$number/config.ini"
    done
    # The first of this server's two addresses refuses.
    sed -i "/^address/ a listen = tcp://127.0.0.1:$(port_of node-2 address)" "$cluster/node-2/config.ini"
    sed -i '/^listen/ s/127.0.0.1/*/' "$cluster/proxy-1/config.ini"
    for member in node-{1..4} proxy-1; do expect 0 sherd cluster start "$cluster" "$member"; done
    SHERD_STORE=${SHERD_STORE/127.0.0.1/proxy.example} put_random before 4M
    wait_until status_is 'all(.disks[]; .state == "ok")'

    echo '127.0.0.1 localhost' >hosts
    signal_member KILL node-4
    put_random after 4M
    assert_gets before after
}

test_a_firewall_that_lets_only_the_main_port_through_stops_nothing() {
    need_own_network
    new_cluster --nodes 1
    nft add table inet wall
    nft add chain inet wall in '{ type filter hook input priority 0; }'
    nft add rule inet wall in tcp flags == syn tcp dport != \
        "{ $(port_of node-1 address), $(port_of proxy-1 listen), $(port_of proxy-1 endpoint) }" counter drop
    put_random file 8M
    assert_gets file
    nft list table inet wall | grep -q 'counter packets [1-9]' || fail "no data link was tried"
    nft delete table inet wall
}

test_a_backup_and_a_restore_work_at_a_round_trip_of_two_seconds() {
    need_own_network
    [[ -w /dev/net/tun ]] || skip "it needs TUN devices"
    [[ ! $SHERD_SANITIZE ]] || skip "it takes a minute, nearly all of it waiting"
    new_cluster --nodes 1
    signal_member KILL proxy-1
    sed -i '/^listen/ s/127.0.0.1/*/' "$cluster/proxy-1/config.ini"
    expect 0 sherd cluster start "$cluster" proxy-1
    bench-link near far 1000 100000 &
    local link=$!
    unshare --net sh -c 'touch apart && exec sleep 600' &
    local holder=$!
    local afar=(nsenter --target "$holder" --net)
    wait_until test -e apart
    wait_until ip link set far netns "$holder"
    ip address add 10.78.0.1/24 dev near
    ip link set near up
    "${afar[@]}" sh -c 'ip address add 10.78.0.2/24 dev far && ip link set far up'

    put_random old 20K
    random_file new 20K
    afar+=(env "SHERD_STORE=${SHERD_STORE/127.0.0.1/10.78.0.1}")
    "${afar[@]}" sherd get old >restored 2>restore.err &
    local restore=$!
    expect 0 "${afar[@]}" sherd put new new
    wait "$restore" || fail "the restore failed: $(<restore.err)"
    assert_empty restore.err
    cmp restored old
    assert_gets new
    kill "$link" "$holder"
}

run_tests "$@"
