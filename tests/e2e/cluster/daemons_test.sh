#!/usr/bin/env bash
# The daemons' command lines, configuration and logs, and setting a cluster up by hand.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

install_samples() {
    cp "$repository"/deploy/*.ini .
    "$repository/deploy/make-certificates" authority alpha.example beta.example
    cp -r authority/alpha.example tls
    echo secret >passphrase
}

# assert_mistake DAEMON SED_SCRIPT TEXT: the sample, so changed, is refused with the line changed.
assert_mistake() {
    local line
    sed "$2" "$1.ini" >changed.ini
    line=$(diff --unchanged-line-format= --old-line-format= --new-line-format='%dn' "$1.ini" changed.ini || true)
    expect 1 "sherd-$1" --config changed.ini --check
    assert_equal "$(wc -l <"$err")" 1
    assert_contains "$err" "sherd-$1: changed.ini:$line: "
    assert_contains "$err" "$3"
}

test_the_samples_are_valid_however_they_are_saved() {
    install_samples
    for daemon in storaged proxyd; do
        expect 0 "sherd-$daemon" --check --config $daemon.ini
        sed 's/$/\r/' $daemon.ini | iconv -t UTF-16 >windows.ini
        expect 0 "sherd-$daemon" --check --config=windows.ini
        assert_contains "$repository/deploy/systemd/sherd-$daemon.service" "--config /etc/sherd/$daemon.ini"
    done
}

test_a_mistake_is_named_with_its_line() {
    install_samples
    assert_mistake storaged 's/^state/stat/' "there is no setting 'stat'"
    assert_mistake storaged 's/^.log./[logs]/' "there is no section 'logs'"
    assert_mistake storaged 's/^listen.*/node = again/' "node is set on line"
    assert_mistake storaged 's/=4T/=lots/' "not a size"
    assert_mistake storaged 's/disk2/disk1/' "named twice"
    assert_mistake storaged 's/^state.*/state = host.invalid:x/' "write ./host.invalid:x"
    assert_mistake storaged 's/^disk.*disk2.*/disk = host.invalid:x/' "write ./host.invalid:x"
    assert_mistake storaged '/^address/ s/:7401//' "is not an address"
    assert_mistake storaged '/^address/ s/alpha.example/0.0.0.0/' "cannot reach"
    assert_mistake storaged 's|https://beta|http://beta|' "needs https://"
    assert_mistake proxyd 's/^cache.*/cache = big/' "not a size"
    assert_mistake proxyd 's/^level.*/level = loud/' "debug, info"
    assert_mistake proxyd 's/= passphrase/= absent/' "No such file"
    assert_mistake proxyd 's|tls/ca.crt|passphrase|' "no PEM certificate"
    assert_mistake proxyd 's|tls/host.key|authority/beta.example/host.key|' "is not the key"
    assert_mistake proxyd 's/^store.*/store = a\x1b[2J/' "a store's name"
    expect 1 sherd-proxyd --check --config storaged.ini
    assert_contains "$err" "no section 'server'"
}

test_a_tilde_in_the_configuration_is_the_home_folder() {
    install_samples
    mkdir home
    mv passphrase home/secret
    sed -i 's|= passphrase|= ~/secret|' proxyd.ini
    HOME=$PWD/home expect 0 sherd-proxyd --check --config proxyd.ini
    HOME=$PWD expect 1 sherd-proxyd --check --config=~/proxyd.ini
    assert_contains "$err" "cannot open $PWD/secret"
}

test_the_command_line_is_checked() {
    for daemon in sherd-storaged sherd-proxyd; do
        expect 0 $daemon --help
        assert_contains "$out" "usage: $daemon --config FILE"
        expect 0 $daemon --version
        assert_equal "$(<"$out")" "$daemon $(sherd --version | cut -d ' ' -f 2)"
        expect 2 $daemon
        assert_contains "$err" "--config FILE is missing"
        expect 2 $daemon --config
        expect 2 $daemon --chekc
        expect 1 $daemon --config $'a "b"\n\e'
        grep -qxE "time=[0-9T:.Z-]+ level=error program=$daemon pid=[0-9]+ message=\".*\"" "$err"
        assert_contains "$err" 'a \"b\"\\x0a\\x1b'
    done
}

test_a_proxy_that_waits_for_etcd_says_so_and_stops_when_told() {
    new_cluster --nodes 1
    expect 0 sherd cluster down "$cluster"
    for signal in TERM INT; do
        sherd-proxyd --config "$cluster/proxy-1/config.ini" 2>"$signal.log" &
        wait_until grep -qs 'level=warning.*waiting to start.*etcd' "$signal.log"
        kill "-$signal" $!
        wait $!
        assert_contains "$signal.log" 'message="stopped"'
    done
}

test_setting_up_in_the_wrong_order_is_refused_with_the_reason() {
    new_cluster --nodes 1
    proxy=$cluster/proxy-1/config.ini
    expect_error 1 "already" sherd cluster create --config "$proxy" --no-passphrase
    expect_error 2 "--no-passphrase" sherd cluster create --config "$proxy"
    expect 1 timeout 100 sherd-storaged --config "$cluster/node-1/config.ini"
    expect 1 timeout 100 sherd-proxyd --config "$proxy"
    assert_contains "$err" "in use"

    # These relative paths now name other folders.
    cp "$cluster/node-1/config.ini" stranger.ini
    expect 1 timeout 100 sherd-storaged --config stranger.ini
    assert_contains "$err" "enrol"
    sed -i 's/^store = .*/store = other/' stranger.ini
    expect_error 1 "cluster create" sherd cluster enrol --config stranger.ini
    expect 0 sherd status --json
    assert_json '.disks | length == 1'
}

run_tests "$@"
