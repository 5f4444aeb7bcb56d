#!/usr/bin/env bash
# Drivers come and go on running servers.
# label: threads
# shellcheck source=../../support/outsider.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/outsider.sh"
use_private_machine "$@"

# build_scribe FILE OPTION...
build_scribe() {
    compile "$1" -shared -fPIC "${@:2}" "$repository/tests/e2e/library/scribe_driver.c"
}

# assert_drivers 'NAME:STATE ...' OPTION...
assert_drivers() {
    expect 0 sherd driver list --json "${@:2}"
    assert_equal "$(json 'map("\(.name):\(.state)") | join(" ")')" "$1"
}

has_logged() {
    grep -qF "$2" "$cluster/$1/log"
}

# restart_with MEMBER LINE...: adds a [drivers] section.
restart_with() {
    local pid
    pid=$(pid_of "$1")
    printf '%s\n' "[drivers]" "${@:2}" >>"$cluster/$1/config.ini"
    kill "$pid"
    wait_until has_ended "$pid"
    expect 0 sherd cluster start "$cluster" "$1"
}

check_a_backup_is_not_disturbed() {
    put_size=12M begin_put steady
    expect 0 sherd driver load sample prefix=none
    wait_until has_logged proxy-1 "driver sample: roots: 0"
    expect 0 sherd driver load scribe name=note text=hello
    assert_drivers "sample:running scribe:running"
    assert_contains "/proc/$proxy/maps" scribe.so
    expect 0 sherd driver unload scribe
    assert_lacks "/proc/$proxy/maps" scribe.so
    release_put steady
    expect 0 sherd driver unload sample
    await_put steady
    assert_empty steady.err
    assert_drivers ""
    printf hello >note
    assert_gets steady note
}

# The scribe refuses to start if a function of its own is replaced by Sherd's of the same name.
check_internal_symbols_stay_with_our_own_drivers() {
    assert_lacks "/proc/$proxy/maps" libsherd-internal.so
    expect 0 sherd driver load console listen=127.0.0.1:0
    assert_contains "/proc/$proxy/maps" "$prefix/lib/sherd/libsherd-internal.so"
    expect 0 sherd driver load scribe
    expect 0 sherd driver unload scribe
    expect 0 sherd driver unload console
}

check_refusals() {
    build_scribe "$folder/future.so" -DBUILT_FOR=99
    build_scribe "$folder/plain.so" -Dsherd_driver_entry=other
    echo text >"$folder/text.so"
    install -m 666 "$folder/scribe.so" "$folder/loose.so"
    cp "$folder/scribe.so" "$folder/../outside.so"
    expect_error 1 "absent.so: No such file" sherd driver load absent
    expect_error 1 "built for version 99" sherd driver load future
    expect_error 1 "does not define sherd_driver_entry" sherd driver load plain
    expect_error 1 "text.so: file too short" sherd driver load text
    expect_error 1 "anyone may change" sherd driver load loose
    expect_error 2 "a driver's name" sherd driver load ../outside
    expect_error 1 "no option 'colour'" sherd driver load sample colour=red
    expect_error 1 "failed to start: seconds must be" sherd driver load sample seconds=soon
    expect_error 1 "no driver 'sample' is loaded" sherd driver unload sample
    expect_error 1 "no node 'nowhere'" sherd driver list --node nowhere
    expect_error 2 "name just one" sherd driver list --store "$SHERD_STORE,$SHERD_STORE"
    for role in read write; do
        expect 0 sherd key add "$role" --role "$role" --out "$role.key"
        expect_error 1 "cannot manage drivers" sherd driver load sample --key-file "$role.key"
    done
    assert_drivers ""
}

check_drivers_that_end_by_themselves() {
    expect 0 sherd driver load sample rounds=1
    expect 0 sherd driver load scribe trip
    wait_until has_logged proxy-1 "driver sample has ended"
    assert_drivers "sample:ended scribe:failed"
    assert_json '.[1].detail == "it has tripped"'
    expect_error 1 "loaded already" sherd driver load sample
    expect 0 sherd driver unload sample
    expect 0 sherd driver unload scribe
    expect 0 sherd driver load scribe grudge
    expect_error 1 "it bears a grudge" sherd driver unload scribe
    assert_drivers ""
}

# One cluster serves all the checks, since starting it is most of the time.
test_a_proxy_loads_refuses_and_unloads_drivers_and_goes_on() {
    install_sherd
    folder=$(pkg-config --variable driverdir sherd)
    build_scribe "$folder/scribe.so"
    new_cluster --nodes 1
    proxy=$(pid_of proxy-1)
    check_a_backup_is_not_disturbed
    check_internal_symbols_stay_with_our_own_drivers
    check_refusals
    check_drivers_that_end_by_themselves

    expect 0 sherd driver load sample
    kill "$proxy"
    wait_until has_ended "$proxy"
    tail -n 2 "$cluster/proxy-1/log" >last
    assert_contains last "driver sample is unloaded"
    assert_contains last "stopped"
}

test_a_driver_on_a_storage_server_has_only_the_rights_of_its_key() {
    install_sherd
    mkdir drivers
    build_scribe drivers/scribe.so
    new_cluster --nodes 1
    expect_error 1 "set store and key_file" sherd driver load sample --node node-1
    expect 0 sherd key add node --role write --prefix node. --out node.key
    assert_contains "$out" "for series that start with 'node.'."
    restart_with node-1 "folder = $PWD/drivers" "store = $SHERD_STORE" "key_file = $PWD/node.key"

    expect_error 1 "No such file" sherd driver load sample --node node-1
    expect_error 1 "only for names that start with 'node.'" \
        sherd driver load scribe name=other --node node-1
    expect 0 sherd driver load scribe name=node.note text=hello --node node-1
    assert_drivers "scribe:running" --node "$(setting node-1 address)"
    assert_drivers ""
    expect 0 sherd driver unload scribe --node node-1
    assert_drivers "" --node node-1
    printf hello >node.note
    assert_gets node.note
}

test_a_local_store_has_no_server_to_load_into() {
    new_store
    expect_error 1 "is a local store" sherd driver load sample
}

run_tests "$@"
