#!/usr/bin/env bash
# Many clients, and what dedup saves them.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

# This fails if a server renames a file meanwhile.
join_containers() {
    cat "$cluster"/node-*/disk/containers/* >joined
}

# Records are padded with zeros until they are packed, and racing clients make many small ones.
unpadded_bytes() {
    wait_until join_containers
    tr -d '\0' <joined | wc -c
}

test_eight_clients_at_once_store_what_they_share_once() {
    new_cluster --proxies 2
    random_file alone 24M
    empty=$(unpadded_bytes)
    expect 0 sherd put alone alone
    before=$(unpadded_bytes)

    random_file shared 24M
    mkfifo gate
    exec {gate}<>gate
    for client in {1..8}; do
        expect 0 sherd key add "client-$client" --role write --out "$client.key"
        XDG_CACHE_HOME=$PWD/cache-$client sherd put "client-$client" --key-file "$client.key" \
            --store "$(setting "proxy-$((client % 2 + 1))" listen)" \
            -- sh -c "touch $client.ready && read -r _ <gate && cat shared" &
        put_pids[$client]=$!
    done
    for client in {1..8}; do wait_until test -e "$client.ready"; done
    printf '\n%.0s' {1..8} >&"$gate"
    for client in {1..8}; do wait "${put_pids[$client]}"; done

    added=$(($(unpadded_bytes) - before))
    echo "one client added $((before - empty)) bytes, and eight added $added"
    ((added * 100 <= (before - empty) * 105 && added * 100 >= (before - empty) * 95))
    for client in {1..8}; do sherd get "client-$client" | cmp - shared; done
}

test_a_stream_sent_again_puts_under_a_hundredth_on_the_wire() {
    need_own_network
    new_cluster
    expect 0 sherd key add other --role write --prefix other --out other.key
    signal_member KILL proxy-1
    sed -i '/^listen/ a data_port = 7410' "$cluster/proxy-1/config.ini"
    expect 0 sherd cluster start "$cluster" proxy-1
    port="{ ${SHERD_STORE##*:}, 7410 }"
    nft -f - <<END
table ip wire {
    counter traffic {}
    chain out {
        type filter hook output priority 0
        tcp dport $port counter name traffic
        tcp sport $port counter name traffic
    }
}
END
    put_random data 16M
    (($(take_wire_bytes) > 16 << 20))
    expect 0 sherd put data data
    (($(take_wire_bytes) * 100 < 16 << 20))
    XDG_CACHE_HOME=$PWD/other expect 0 sherd put other data --key-file other.key
    (($(take_wire_bytes) * 100 < 16 << 20))
    sherd get other | cmp - data
    nft delete table ip wire
}

take_wire_bytes() {
    nft --json reset counter ip wire traffic | jq '.nftables[].counter.bytes // empty' | tee /dev/stderr
}

test_every_command_of_a_local_store_works_over_tcp() {
    SHERD_PASSPHRASE=old new_cluster --proxies 2
    make_tree tree
    expect 0 sherd backup tree --json
    first=$(json .snapshot)
    cp -a tree original
    echo more >>tree/docs/note-1
    expect 0 sherd backup tree --redundancy 5 --exclude empty
    expect 0 sherd diff "$first" tree --json
    assert_json '[.[] | select(.change != "metadata") | .path] == ["docs/note-1", "empty"]'
    assert_restores "$first" original
    expect 0 sherd restore tree part --include docs/deep
    assert_same_tree tree/docs/deep part/docs/deep
    expect 0 sherd ls tree docs/deep --json
    assert_json 'length == 1'
    sherd get tree random | sherd put copy
    sherd get copy | cmp - tree/random
    expect_error 1 "failed" sherd put broken -- false
    assert_snapshot_count 3
    expect 0 sherd scrub --json
    assert_json '.checked_bytes > 600000 and .damaged_fragments == 0'

    assert_running_proxies_follow_a_new_passphrase
    assert_a_proxy_that_missed_a_change_reads_its_file
    assert_restores "$first" original
}

# through PROXY ARGUMENT...
through() {
    sherd "${@:2}" --store "$(setting "$1" listen)"
}

assert_running_proxies_follow_a_new_passphrase() {
    put_size=12M begin_put running env SHERD_STORE="$(setting proxy-2 listen)"
    SHERD_NEW_PASSPHRASE=new expect 0 through proxy-1 key passphrase --reseal --json
    assert_json '.complete and .resealed_bytes > 600000'
    assert_contains "$err" passphrase_file
    finish_put running
    expect 0 through proxy-2 key reseal --json
    assert_json '.complete and .resealed_blocks == 0'
    through proxy-1 get running | cmp - running
    expect 0 through proxy-2 driver list --node node-1

    signal_member KILL proxy-1
    expect_error 1 passphrase sherd cluster start "$cluster" proxy-1
    echo new >"$cluster/passphrase"
}

# A proxy hands the keys to those that it has seen, so one that is new passes over one that is gone.
assert_a_proxy_that_missed_a_change_reads_its_file() {
    signal_member STOP proxy-2
    wait_until no_proxy_has_a_lease
    expect 0 sherd cluster start "$cluster" proxy-1
    SHERD_NEW_PASSPHRASE=newer expect 0 through proxy-1 key passphrase
    echo late | through proxy-1 put late
    signal_member CONT proxy-2
    expect 1 through proxy-2 get late --patience 1s
    assert_contains "$err" "put the new one in its passphrase_file"
    echo newer >"$cluster/passphrase"
    assert_equal "$(through proxy-2 get late)" late
    expect 0 through proxy-2 scrub --json
    assert_json '.damaged_fragments == 0'
}

no_proxy_has_a_lease() {
    etcdctl --endpoints "$(setting proxy-1 endpoint | head -n 1)" get --prefix --keys-only '' >leases
    grep -q /alive/ leases && ! grep -qE '/alive/[0-9]{10}' leases
}

run_tests "$@"
