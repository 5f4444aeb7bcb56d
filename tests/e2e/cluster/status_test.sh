#!/usr/bin/env bash
# What `status` and the console say of a cluster's daemons, and that they answer whatever has failed.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_mounts "$@"
use_private_machine "$@"

start_console() {
    sherd console --listen 127.0.0.1:0 --refresh 1s 2>console.log &
    wait_until grep -qs "serving on" console.log
    url=$(sed -n 's/.*serving on //p' console.log)
}

# serves PATH TEXT
serves() {
    curl -s --noproxy '*' -o served "$url$1" && grep -qF -- "$2" served
}

# daemon_is KIND NAME STATE
daemon_is() {
    status_is ".daemons | any(.kind == \"$1\" and .name == \"$2\" and .state == \"$3\")"
}

test_dead_daemons_show_everywhere() {
    new_cluster --nodes 2 --proxies 2 --etcd-members 3
    local endpoints version
    mapfile -t endpoints < <(setting proxy-1 endpoint)
    version=$(sherd --version)
    start_console
    wait_until status_is '.health == "healthy"'
    expect 0 sherd status
    assert_contains "$out" "etcd members: 3 of 3 up, with version 3."
    assert_contains "$out" "Storage servers: 2 of 2 up, with version ${version#sherd }."
    assert_contains "$out" "Proxies: 2 of 2 up, with version ${version#sherd }."

    status_is '.last_collection == null and .last_scrub == null'
    expect 0 sherd gc
    expect 0 sherd tune --scrub-every 1s
    wait_until status_is '.last_collection and .last_scrub and (.disks | all(.last_scrub))'
    expect 0 sherd tune --scrub-every 30d

    expect_error 1 "is running" sherd proxy remove proxy-2
    expect_error 1 "no proxy proxy-3" sherd proxy remove proxy-3
    signal_member KILL proxy-2
    wait_until daemon_is proxy proxy-2 down
    expect 3 sherd status
    assert_contains "$out" "run: sherd proxy remove proxy-2"
    assert_lacks "$out" "sherd rebuild"
    wait_until serves metrics 'sherd_daemon_up{kind="proxy",name="proxy-2",address=""} 0'
    expect 0 sherd proxy remove proxy-2
    wait_until status_is '.health == "healthy" and (.daemons | length) == 6'

    # A proxy that is told of only one member still watches the others.
    signal_member KILL proxy-1
    sed -i "\#${endpoints[1]}#d; \#${endpoints[2]}#d" "$cluster/proxy-2/config.ini"
    expect 0 sherd cluster start "$cluster" proxy-2
    signal_member KILL etcd-2
    wait_until status_is '.etcd_has_quorum and (.daemons | any(.name == "proxy-1" and .state == "down"))'
    daemon_is etcd "${endpoints[1]}" down
    daemon_is etcd "${endpoints[2]}" ok

    signal_member STOP etcd-3
    wait_until status_is '.etcd_has_quorum == false and .health == "degraded"'
    expect 3 sherd status
    assert_contains "$out" "etcd has no quorum"
    assert_contains "$out" "Proxies: 1 of 2 up, with version ${version#sherd }; 1 not known without etcd."
    wait_until serves metrics "sherd_etcd_usable 0"
    local metric
    while read -r metric; do assert_contains served "TYPE $metric "; done \
        < <(grep -oE 'sherd_(etcd|daemon|[a-z]*_interval)[a-z_]+' "$repository/deploy/alerts.yml")
    serves "" "etcd has no quorum"
    serves health degraded

    signal_member KILL node-1 node-2 etcd-3
    wait_until status_is '.health == "unavailable" and .unassessed_supernodes == .supernodes' --timeout 2s
    expect 4 sherd status --timeout 2s
    assert_contains "$out" "Storage servers: 0 of 2 up."
    assert_contains "$out" "Not known: which files are affected"
}

# It is so only until the proxy gives the server up, so this may take more than one try.
is_unknown_while_a_node_hangs() {
    local code=0
    signal_member STOP node-3
    sherd status --json --timeout 1s >"$out" 2>"$err" || code=$?
    signal_member CONT node-3
    ((code == 1)) && jq --exit-status '.health == "unknown"' "$out" >/dev/null
}

test_it_says_what_it_cannot_learn_and_counts_what_it_cannot_name() {
    new_cluster
    mkdir tree
    for name in {1..300}; do echo "$name" >"tree/$name"; done
    expect 0 sherd backup tree
    wait_until is_unknown_while_a_node_hangs
    assert_json '.unassessed_supernodes > 0 and .survives_nodes == 0 and .etcd_is_usable'
    assert_json '.problems | any(.what | test("no answer in time.*node-3"))'
    wait_until status_is '.health == "healthy"'

    signal_member TERM node-1 node-2
    wait_until status_is '.health == "unavailable"'
    expect 4 sherd status
    (($(wc -l <"$out") < 150)) || fail "it floods: $(head -n 30 "$out")"
    assert_contains "$out" "Snapshots affected: 1 of 1."
    status_is '.lost | length > 100'
}

etcd_post() {
    curl -sf --noproxy '*' --cacert tls/ca.crt --cert tls/host.crt --key tls/host.key \
        "https://127.0.0.1:2379/v3/$1" -d "$2" >/dev/null
}

start_etcd() {
    etcd --data-dir etcd-data --listen-client-urls https://127.0.0.1:2379 \
        --advertise-client-urls https://etcd.example:2379 --client-cert-auth \
        --trusted-ca-file tls/ca.crt --cert-file tls/host.crt --key-file tls/host.key 2>>etcd.log &
    etcd_pid=$!
}

test_etcd_with_authentication_and_a_name_that_stops_resolving() {
    [[ ${SHERD_TEST_OWNS_NETWORK:-} && ${SHERD_TEST_MAY_MOUNT:-} ]] || skip "it needs namespaces"
    mkdir etc
    echo "127.0.0.1 localhost etcd.example" >etc/hosts
    mount --bind etc/hosts /etc/hosts
    ln -s /etc/hosts hosts
    unmount_afterwards hosts
    expect 0 "$repository/deploy/make-certificates" authority etcd.example
    mv authority/etcd.example tls
    start_etcd
    wait_until etcd_post auth/role/add '{"name": "root"}'
    etcd_post auth/user/add '{"name": "root", "password": "secret"}'
    etcd_post auth/user/grant '{"user": "root", "role": "root"}'
    etcd_post auth/enable '{}'

    printf '[proxy]\nlisten = tcp://127.0.0.1:7400\n' >proxy.ini
    printf '[server]\nnode = one\naddress = tcp://127.0.0.1:7401\nstate = state\ndisk = disk\n' >server.ini
    printf '%s\n' '[etcd]' 'endpoint = https://etcd.example:2379' 'ca_file = tls/ca.crt' \
        'certificate_file = tls/host.crt' 'key_file = tls/host.key' | tee -a proxy.ini >>server.ini
    expect_error 1 "set user and password_file" sherd cluster create --no-passphrase --config proxy.ini
    echo secret >password
    printf 'user = root\npassword_file = password\n' | tee -a proxy.ini >>server.ini
    expect 0 sherd cluster create --no-passphrase --config proxy.ini
    expect 0 sherd cluster enrol --config server.ini
    sherd-storaged --config server.ini 2>server.log &
    sherd-proxyd --config proxy.ini 2>proxy.log &
    expect 0 sherd cluster admin admin --config proxy.ini --out admin.key
    export SHERD_STORE=tcp://127.0.0.1:7400 SHERD_KEY_FILE=$PWD/admin.key
    wait_until status_is '.health == "healthy" and .etcd_is_usable'
    daemon_is proxy 127.0.0.1:7400 ok

    # A restart ends every connection and every token.
    echo "127.0.0.1 localhost" >etc/hosts
    kill -9 "$etcd_pid"
    wait_until grep -q "going on without etcd" server.log
    start_etcd
    wait_until grep -q "etcd is back" server.log
    wait_until status_is '.health == "healthy" and .etcd_is_usable'
    put_random file 1M
    assert_gets file
    assert_clean_logs server.log proxy.log
}

run_tests "$@"
