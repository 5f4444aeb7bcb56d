#!/usr/bin/env bash
# Bringing a cluster back from its disks.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

lose_etcd_and_proxies() {
    signal_member KILL etcd-1 proxy-1
    rm -r "$cluster/etcd-1/data"
    expect 0 sherd cluster start "$cluster" etcd-1
}

recover() {
    sherd recover --config "$cluster/proxy-1/config.ini" "$@"
}

create() {
    sherd cluster create --no-passphrase --config "$cluster/proxy-1/config.ini"
}

etcd_control() {
    etcdctl --endpoints "$(setting proxy-1 endpoint)" "$@"
}

etcd_has_leases() {
    [[ $(etcd_control get --prefix --keys-only "$(setting proxy-1 store)/alive/") ]]
}

test_etcd_and_all_proxies_are_lost_while_the_nodes_run() {
    new_cluster
    put_random first 2M
    expect 0 sherd key add kept --role read --out kept.key
    expect 0 sherd key add gone --role read --out gone.key
    expect 0 sherd key revoke gone
    expect_error 1 "nothing to recover" recover --disk "$cluster/node-1/disk"
    expect 0 etcd_control get "$(setting proxy-1 store)/map" --write-out json
    jq -r '.kvs[0].value' "$out" >old-map
    expect 0 sherd tune --settle 40s
    lose_etcd_and_proxies
    wait_until grep -q "lost this store's map; 'sherd recover'" "$cluster/node-1/log"
    wait_until etcd_has_leases
    expect_error 1 "'sherd recover' restores" create
    expect 0 recover --disk "$cluster/node-1/disk"
    wait_until grep -q "etcd is back" "$cluster/node-1/log"

    # As if etcd had been restored from a backup.
    expect 0 curl -sf --noproxy '*' "$(setting proxy-1 endpoint)/v3/kv/put" \
        -d "{\"key\": \"$(printf %s/map "$(setting proxy-1 store)" | base64)\", \"value\": \"$(<old-map)\"}"
    expect 0 recover --disk "$cluster/node-1/disk"
    expect 0 sherd cluster start "$cluster" proxy-1
    put_random second 2M
    assert_gets first second
    expect 0 sherd get first --key-file kept.key
    expect 1 sherd get first --key-file gone.key
    assert_contains "$err" revoked
}

test_every_index_is_lost_too_and_nothing_runs() {
    new_cluster
    put_random first 2M
    expect 0 sherd cluster down "$cluster"
    rm -r "$cluster"/etcd-1/data "$cluster"/node-*/state/index
    expect 0 sherd cluster start "$cluster" etcd-1
    # With nothing running, this mistake cannot be seen. It must not stand in the way.
    expect 0 create
    expect_error 1 "run 'sherd recover'" sherd cluster enrol --config "$cluster/node-1/config.ini"
    expect 0 recover --disk="$cluster"/node-{1..4}/disk
    new_cluster
    put_random second 2M
    assert_gets first second
}

test_its_disks_alone_make_a_local_store() {
    new_cluster
    put_random first 2M
    export SHERD_STORE=$PWD/store
    expect_error 1 "in use" sherd recover --disk "$cluster/node-1/disk"
    expect 0 sherd cluster down "$cluster"
    rm -r "$cluster/node-2/disk"
    expect 0 sherd recover --disk "$cluster/node-1/disk"
    put_random second 2M
    assert_gets first second
    assert_snapshot_count 2
}

assert_none_is_roots() {
    expect 0 find "$@" -user 0
    assert_empty "$out"
}

test_what_root_makes_in_the_folders_of_a_service_goes_to_its_user() {
    mkdir home own-disk roots-disk
    chown 54321 home own-disk 2>/dev/null || skip "it needs the right to change owners"
    new_cluster --nodes 1
    printf '[server]\nnode = new\naddress = tcp://127.0.0.1:7401\nstate = home/state\n' >new.ini
    printf 'disk = %s\n' own-disk new/disk roots-disk >>new.ini
    sed -n '/^\[etcd/,$p' "$cluster/proxy-1/config.ini" >>new.ini
    expect_error 1 "roots-disk is root's" sherd cluster enrol --config new.ini
    sed -i /roots-disk/d new.ini
    expect 0 sherd cluster enrol --config new.ini
    assert_none_is_roots home own-disk new
    sherd-storaged --config new.ini 2>log &
    wait_until grep -q "serving on" log
    kill $!
    wait $!
    assert_none_is_roots home own-disk new
    chown 54321 "$cluster"
    expect_error 1 "belongs to another user" sherd cluster start "$cluster" 1
    expect 0 sherd cluster down "$cluster"

    unset SHERD_KEY_FILE
    export SHERD_STORE=$PWD/store
    install -d -o 54321 store
    expect 0 sherd init --no-passphrase --disk a --disk b
    expect 0 sherd disk add c
    expect_error 1 "roots-disk is root's" sherd disk add roots-disk
    rm -r store
    expect 0 sherd recover --disk a
    assert_none_is_roots store a b c
}

run_tests "$@"
