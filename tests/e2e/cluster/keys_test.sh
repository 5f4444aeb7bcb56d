#!/usr/bin/env bash
# What each key may do, as its user meets it.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

# as KEY ARGUMENT...: runs sherd as another client, with a cache of its own.
as() {
    XDG_CACHE_HOME=$PWD/cache-$1 sherd --key-file "$1.key" "${@:2}"
}

add_key() {
    expect 0 sherd key add "$1" --out "$1.key" "${@:2}"
}

# assert_refused TEXT KEY ARGUMENT...
assert_refused() {
    expect_error 1 "$1" as "${@:2}"
}

assert_no_admin() {
    assert_refused "key, and cannot" "$1" scrub
    assert_refused "key, and cannot" "$1" key list
    assert_refused "key, and cannot" "$1" key revoke admin
    assert_refused "key, and cannot" "$1" key passphrase --no-passphrase
    assert_refused "key, and cannot" "$1" key add more --role admin --out more.key
    [[ ! -e more.key ]]
}

stored_bytes() {
    bytes_in "$cluster"/node-*/disk
}

test_each_role_does_its_work_and_no_other() {
    new_cluster
    add_key writer --role write
    add_key reader --role read
    make_tree tree
    sleep 0.1 # the cache trusts no file that has only just changed
    expect 0 as writer backup tree
    echo more >>tree/docs/note-1
    expect 0 as writer backup tree --json
    if is_on_disk; then assert_json '.read_bytes < 600000'; fi
    expect 0 as writer put stream tree/random
    expect 0 as writer status

    assert_refused "key, and cannot" writer get stream
    assert_refused "key, and cannot" writer ls tree
    assert_refused "key, and cannot" writer restore tree stolen
    [[ ! -e stolen ]]
    assert_no_admin writer

    expect 0 as reader restore tree restored
    assert_same_tree tree restored
    assert_refused "key, and cannot" reader put stream tree/random
    assert_refused "key, and cannot" reader backup tree
    assert_no_admin reader

    assert_refused "--min-redundancy" writer put weak tree/random --redundancy 1
    assert_refused "--max-lock" writer backup tree --retain-for 2y
    assert_snapshot_count 3
    add_key trusted --role write --min-redundancy 1 --max-lock 7y
    expect 0 as trusted put weak tree/random --redundancy 1 --retain-for 7y
    assert_refused "--max-lock" trusted put weak tree/random --retain-for 8y
    expect_error 2 "only a write key" sherd key add other --role read --max-lock 1d --out other.key
    expect 0 sherd key list --json
    assert_json '[.[1, 3] | .min_redundancy, .max_lock_seconds / 86400] == [null, 400, 1, 7 * 366]'
}

test_a_client_checks_its_backups_and_only_a_lost_one_loses_its_lock() {
    new_cluster
    add_key web --role write --prefix web- --min-redundancy 1
    random_file weak 300K
    random_file strong 300K
    expect 0 as web put web-weak weak --redundancy 1 --retain-for 1y
    expect 0 as web put web-strong strong --retain-for 1y
    expect 0 sherd put payroll strong
    expect 0 as web snapshots --check --json
    assert_json 'map([.name, .state, .bytes, .host, .retained_until != null]) ==
        [["web-strong", "ok", 307200, null, true], ["web-weak", "ok", 307200, null, true]]'
    expect_error 1 "lost no data" sherd forget web-weak

    signal_member KILL node-2
    wait_until status_is '.lost_blocks > 0'
    expect 4 as web snapshots --check --json
    assert_json 'map(.state) == ["ok", "damaged"]'
    expect 4 as web status
    assert_contains "$out" "web-weak@"
    expect 1 sherd forget web-weak
    assert_contains "$err" "disks that are away"

    wait_until sherd node remove node-2 --force
    assert_refused "key, and cannot" web forget web-weak
    expect_error 1 "lost no data" sherd forget web-strong
    expect 0 sherd forget --name web-weak --all
    assert_snapshot_count 3
    expect 0 sherd forget web-weak
    assert_contains "$out" "locked, but lost"
    expect 0 sherd gc --accept-loss
    expect 0 sherd rebuild
    expect 0 sherd status
    sherd get web-strong | cmp - strong
}

test_a_write_key_stores_differences_that_it_cannot_read() {
    local key before first
    new_cluster
    add_key plain --role write
    add_key web --role write --prefix web-
    for key in plain web; do
        mkdir $key
        random_text 3M | split --bytes 20000 - $key/
        random_text 3M >$key/large
        random_text 3M >stream
        before=$(stored_bytes)
        expect 0 as $key backup $key --name $key-tree
        expect 0 as $key put $key-stream stream
        first=$(($(stored_bytes) - before))

        sed -i '1~400s/^/edited /' $key/* stream
        expect 0 as $key backup $key --name $key-tree
        expect 0 as $key put $key-stream stream
        (($(stored_bytes) - before - first < first / 5)) || fail "$key: from $before by $first to $(stored_bytes)"
        assert_restores $key-tree $key
        sherd get $key-stream | cmp - stream
    done
}

test_a_prefix_limits_a_key_to_its_series() {
    new_cluster
    add_key writer --role write --prefix web-
    add_key reader --role read --prefix web-
    make_tree tree
    expect 0 sherd backup tree --name payroll --json
    payroll=$(json .snapshot)
    expect 0 as writer backup tree --name web-1
    echo more >>tree/docs/note-1
    expect 0 as writer backup tree --name web-1
    assert_refused "web-" writer backup tree --name payroll

    expect 0 as reader restore web-1 restored
    assert_same_tree tree restored
    expect 0 as reader snapshots --json
    assert_json '[.[].name] == ["web-1", "web-1"]'
    expect 1 as reader get "$payroll" random
    assert_empty "$out"
    expect 1 as reader get "${payroll#*@}" random
    assert_empty "$out"
}

test_revoking_reaches_a_running_backup_and_lasts() {
    new_cluster --proxies 2
    add_key laptop --role write
    begin_put data env SHERD_KEY_FILE=laptop.key SHERD_STORE="$(setting proxy-2 listen)"
    expect 0 sherd key revoke laptop --store "$(setting proxy-1 listen)"
    expect 1 as laptop status --store "$(setting proxy-1 listen)"
    wait_until is_revoked laptop status --store "$(setting proxy-2 listen)"
    release_put data
    expect 1 wait "${put_pids[data]}"
    assert_contains data.err "revoked"
    assert_snapshot_count 0

    expect 0 sherd key add laptop --role read --out new.key
    expect 0 sherd cluster down "$cluster"
    new_cluster
    assert_refused "revoked" laptop status
    expect 0 as new status
    expect 0 sherd key list --json
    assert_json '[.[] | "\(.name) \(.role) \(.state)"] ==
        ["admin admin active", "laptop write revoked", "laptop read active"]'
}

is_revoked() {
    ! as "$@" >/dev/null 2>"$err" && grep -q revoked "$err"
}

test_a_bad_key_or_request_for_one_is_named_and_changes_nothing() {
    new_cluster
    add_key $'odd "name"\e[2J' --role read
    add_key laptop --role write
    assert_equal "$(stat -c %a laptop.key)" 600
    cp laptop.key before
    expect_error 1 "laptop.key" sherd key add other --role read --out laptop.key
    cmp before laptop.key
    expect_error 1 "laptop" sherd key add laptop --role read --out second.key
    [[ ! -e second.key ]]
    expect_error 1 "no/such" sherd key add other --role read --out no/such/other.key
    expect_error 2 "write, read, site or admin" sherd key add other --role root --out other.key
    expect_error 2 "needs --out FILE" sherd key add other --role read
    expect_error 2 "prefix" sherd key add other --role admin --prefix a --out other.key
    expect_error 1 "nobody" sherd key revoke nobody
    expect 0 sherd key list
    assert_contains "$out" 'odd "name"\x1b[2J'
    assert_equal "$(wc -l <"$out")" 4

    expect_error 1 "SHERD_KEY_FILE" env -u SHERD_KEY_FILE sherd status
    assert_refused "absent.key" absent status
    sed 's/^secret = ./secret = /' laptop.key >short.key
    assert_refused "short.key:4: secret" short status
    sed "s/^secret = .*/secret = $(printf '7%.0s' {1..64})/" laptop.key >unknown.key
    assert_refused "unknown" unknown status
    expect_error 1 "is not an address" sherd status --store tcp://127.0.0.1
    expect_error 2 "--patience" sherd status --patience soon
    sed 's/$/\r/' laptop.key | iconv -t UTF-16 >windows.key
    expect 0 as windows status
}

test_the_passphrase_gives_a_new_admin_key() {
    new_cluster
    SHERD_NEW_PASSPHRASE=added expect 0 sherd key passphrase
    echo added >"$cluster/passphrase"
    signal_member KILL proxy-1
    expect 0 sherd cluster start "$cluster" proxy-1
    expect 0 sherd key revoke admin
    expect 1 sherd status
    expect 0 sherd cluster admin rescue --config "$cluster/proxy-1/config.ini" --out rescue.key
    expect 0 as rescue key list --json
    assert_json '[.[].state] == ["revoked", "active"]'
}

test_a_local_store_has_no_client_keys() {
    new_store
    expect_error 1 "local store" sherd key add laptop --role write --out laptop.key
    [[ ! -e laptop.key ]]
}

test_a_write_key_cannot_push_out_the_history() {
    new_cluster
    add_key writer --role write
    mkdir -p real other/real junk
    echo precious | tee real/file other/real/file junk/planted >/dev/null
    local day
    for day in 01 02 03; do
        expect 0 sherd backup real --time "2024-01-${day}T12:00:00Z"
        expect 0 as writer backup junk --name real --time "2024-01-${day}T12:00:01Z"
        expect 0 as writer backup junk --name real --time "2024-01-${day}T12:00:02Z"
    done
    expect 0 sherd forget --keep-daily 7
    expect 0 sherd snapshots real --json
    assert_json 'map(.key) == ["admin", "writer", "admin", "writer", "admin", "writer"]'

    # It is held to its series as any other key, and is not told whose that is.
    assert_refused "belongs to other paths or another host" writer backup other/real
    rm real/file
    assert_refused "is empty" writer backup real
}

run_tests "$@"
