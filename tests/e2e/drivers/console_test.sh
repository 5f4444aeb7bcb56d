#!/usr/bin/env bash
# The status page, in a real browser, and what Prometheus reads.
# label: threads
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

hostile='<img src=x onerror=alert(1)>"\&lt;'

# start_console OPTION...: sets $url and $console.
start_console() {
    : >console.log
    sherd console --refresh 1s --listen 127.0.0.1:0 "$@" 2>console.log &
    console=$!
    wait_until grep -q 'serving on' console.log
    url=$(grep -o 'http://.*' console.log)
}

stop_console() {
    kill "$console"
    wait "$console" || fail "the console failed: $(<console.log)"
}

# ask PATH CURL_OPTION...: prints the status, and keeps the body in the file `answer`.
ask() {
    curl --silent --noproxy '*' --output answer --write-out '%{http_code}' "${@:2}" "$url$1"
}

says() {
    ask "$1" "${@:3}" >/dev/null && grep -qE -- "$2" answer
}

# browse NAME: keeps the page as the browser has understood it in NAME.html. With
# SHERD_TEST_PICTURES set to a folder, it puts screenshots there.
browse() {
    local size browser=(chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update --no-proxy-server --hide-scrollbars
        '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' "--user-data-dir=$PWD/browser")
    ((EUID != 0)) || browser+=(--no-sandbox)
    expect 0 timeout 100 "${browser[@]}" --dump-dom "$url"
    mv "$out" "$1.html"
    for size in ${SHERD_TEST_PICTURES:+1080,900 390,1500}; do
        expect 0 "${browser[@]}" "--window-size=$size" "--screenshot=$SHERD_TEST_PICTURES/$1-${size%,*}.png" "$url"
    done
}

test_a_browser_shows_a_cluster_healthy_and_then_without_a_node() {
    [[ -z ${SHERD_SANITIZE:-} ]] || skip "the other tests take the console through the sanitizers"
    new_cluster
    expect 0 sherd key add page --role read --out page.key
    start_console --key-file page.key
    put_random "$hostile" 2M
    wait_until says metrics '^sherd_series_snapshots.* 1$'
    browse healthy
    assert_contains healthy.html "<h1>The store is healthy, and no device may fail without loss.</h1>"
    assert_contains healthy.html "1 node"
    assert_contains healthy.html '<bdi>&lt;img src=x onerror=alert(1)&gt;"\&amp;lt;</bdi>'
    assert_lacks healthy.html "<img"
    assert_equal "$(grep -o '<h3><bdi>node-[1-4]' healthy.html | wc -l)" 4
    # Each supernode has one writer and twelve components.
    expect 0 sherd status --json
    assert_equal "$(grep -o 'class="writer"' healthy.html | wc -l)" "$(json .supernodes)"
    assert_equal "$(grep -oP '\d+(?=</text>)' healthy.html | jq --slurp add)" "$(json '12 * .supernodes')"

    signal_member KILL node-2
    wait_until says health degraded
    browse degraded
    assert_contains degraded.html "everything can still be restored, and no further device may fail"
    assert_contains degraded.html "1 of 4 disks is away"
    assert_equal "$(grep -o 'class="disk away"' degraded.html | wc -l)" 1
    assert_equal "$(ask health)" 503

    signal_member KILL proxy-1
    wait_until says metrics '^sherd_up 0'
    assert_lacks answer sherd_health
    says "" "is not known"
    stop_console
}

test_a_proxy_hosts_it() {
    new_cluster --nodes 1
    expect 1 sherd driver load console listen=0.0.0.0:0
    expect 0 sherd driver load console listen=127.0.0.1:0
    url=$(grep -oP 'console: serving on \Khttp://[^"]*' "$cluster/proxy-1/log")
    wait_until says health healthy
    expect 0 sherd driver unload console
    assert_equal "$(ask health)" 000
}

test_metrics_pass_promtool_and_follow_the_store() {
    new_store --disk=disk-{a,b,c} --disk $'disk-"\\\n\xff'
    expect 0 sherd init --store usb --no-passphrase --like store
    expect 0 sherd site add drawer usb
    start_console
    random_text 1M >text
    cat text text text text | sherd put "$hostile" --time 2020-01-01
    wait_until says metrics '^sherd_series_last_backup_timestamp_seconds.* 1577836800$'
    wait_until says metrics '^sherd_disk_written_bytes_total.*disk-a"} [0-9]{6}$'
    promtool check metrics <answer
    assert_contains answer 'series="<img src=x onerror=alert(1)>\"\\&lt;"'
    assert_contains answer 'sherd_site_known_timestamp_seconds{site="drawer"}'
    sherd get "$hostile" >/dev/null
    wait_until says metrics '^sherd_disk_read_bytes_total.* [0-9]{6}$'

    # Base64 holds six bits in eight, and the text came four times.
    says "" 'id=compression>about 1\.3 to 1'
    says "" 'id=dedup>about [23]\.[0-9] to 1'
    says "" drawer
    stop_console
}

test_a_local_disk_that_vanishes_under_it_is_noticed() {
    new_store --disk=disk-{a,b,c,d}
    start_console
    put_random first 1M
    assert_equal "$(ask health)" 200
    mv disk-b elsewhere
    wait_until says health degraded
    expect 3 sherd status
    mv elsewhere disk-b
    wait_until says health healthy
    expect 0 sherd scrub
    stop_console
}

test_the_sample_alerts_fire_when_they_should() {
    promtool check rules "$repository/deploy/alerts.yml"
    promtool test rules "$repository"/tests/e2e/drivers/alerts_*test.yml
    new_store
    start_console
    put_random first 1K
    wait_until says metrics '^sherd_series_snapshots'
    wait_until says metrics '^sherd_up 1'
    local metric
    while read -r metric; do assert_contains answer "TYPE $metric "; done \
        < <(grep -oE 'sherd_[a-z_]+' "$repository/deploy/alerts.yml" | grep -vE 'etcd|daemon|interval')
    stop_console
}

test_it_answers_only_reads_under_its_own_names() {
    local host
    new_store
    start_console --names backup.example,other.example
    for host in localhost:1 127.0.0.1 '[::1]:7402' BACKUP.example:80 other.example; do
        assert_equal "$(ask "" --header "Host: $host")" 200
    done
    for host in evil.example localhost.evil.example 127.0.0.1.evil.example example localhost:1@x '[::1' ''; do
        assert_equal "$(ask metrics --header "Host: $host")" 421
    done
    assert_equal "$(ask "" --data x)" 405
    assert_equal "$(ask nothing)" 404
    expect_error 1 "in use" sherd console --listen "${url:7:-1}"
    stop_console
}

test_beyond_loopback_it_needs_a_token() {
    local token=0123456789abcdef wrong
    new_store
    expect_error 2 "needs a token" sherd console --listen 0.0.0.0:0
    expect_error 2 "needs a token" sherd console --listen '[::]:0'
    expect_error 2 "not an IP address and a port" sherd console --listen 7402
    echo short >token
    expect_error 2 "openssl rand" sherd console --token-file token
    printf '\xef\xbb\xbf%s\r\n' $token >token
    start_console --token-file token
    for wrong in "" "${token}0" "${token%f}" "${token%f}e"; do
        assert_equal "$(ask metrics --header "Authorization: Bearer $wrong")" 401
        assert_equal "$(ask "" --user "me:$wrong")" 401
    done
    assert_equal "$(ask health)" 401
    assert_equal "$(ask metrics --oauth2-bearer $token)" 200
    assert_equal "$(ask "" --user "me:$token")" 200
    stop_console
}

run_tests "$@"
