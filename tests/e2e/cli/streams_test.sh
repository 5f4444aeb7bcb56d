#!/usr/bin/env bash
# Streams: put and get.
# label: threads
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

test_a_stream_comes_from_input_a_file_or_a_command() {
    new_store
    random_file data 3M
    expect 0 sherd put --json piped < <(cat data)
    assert_json '(.snapshot | startswith("piped@")) and .read_bytes == 3145728 and
        .sent_bytes >= 3145728 and .stored_bytes > .sent_bytes'
    expect 0 sherd put --json file data
    assert_json '.read_bytes == 3145728 and .sent_bytes < 2000'
    expect 0 sherd put dash - <data
    expect 0 sherd put command -- cat <data
    for name in piped file dash command; do sherd get $name | cmp - data; done
}

test_an_empty_stream_is_a_snapshot() {
    new_store
    expect 0 sherd put empty
    expect 0 sherd get empty
    assert_empty "$out"
}

test_an_inserted_byte_costs_only_a_few_blocks() {
    new_store
    random_file data 4M
    sherd put data data
    { head -c 1000000 data && printf x && tail -c +1000001 data; } >changed
    expect 0 sherd put --json data changed
    assert_json '.sent_bytes < 1000000'
    sherd get data | cmp - changed
}

test_compressed_input_is_stored_with_one_warning() {
    new_store
    random_file data 1M
    gzip <data >data.gz
    expect 0 sherd put plain < <(seq 1000)
    assert_empty "$err"
    expect 0 sherd put packed < <(head -c 2 data.gz && sleep 0.1 && tail -c +3 data.gz)
    assert_equal "$(grep -c 'compressed (gzip)' "$err")" 1
    sherd get packed | cmp - data.gz
}

test_a_tar_with_new_timestamps_costs_only_its_headers() {
    new_store
    mkdir tree
    head -c 4M /dev/urandom | split --bytes 20000 - tree/a-name-of-"$(printf %0100d 0)"
    for format in gnu posix; do
        tar --format $format --sort name -cf old.tar tree
        tar --format $format --sort name --mtime 2001-02-03 -cf new.tar tree
        sherd put $format old.tar
        expect 0 sherd put --json $format new.tar
        assert_json '.sent_bytes < 60000'
        sherd get $format | cmp - new.tar
    done
}

test_a_higher_compression_level_sends_less() {
    local level command sent
    seq 40000 | awk '{ print "row", $1, $1 * $1 % 97 }' >data
    for command in "put data" backup; do
        sent=()
        for level in 0 1 15; do
            rm -rf store
            new_store
            # shellcheck disable=SC2086 # the command may be two words
            expect 0 sherd $command data --json --compression $level
            sent+=("$(json .sent_bytes)")
            sherd get data data | cmp - data
        done
        ((sent[0] >= $(wc -c <data) && sent[1] < sent[0] / 2 && sent[2] < sent[1])) || fail "sent ${sent[*]}"
    done
    expect_error 2 "--compression" sherd put --compression 20 data data
}

test_the_cache_keeps_only_the_lists_of_files_that_are_still_there() {
    is_on_disk || skip "it needs a folder on a disk"
    new_store
    mkdir tree
    # Each part between holes is a leaf, so this small file has a long list.
    for _ in {1..300}; do echo part >>tree/long && truncate -s %8K tree/long; done
    (($(du -k tree/long | cut -f 1) < 2000)) || skip "it needs a file system with small holes"
    cp --sparse=always tree/long tree/other
    sleep 0.1
    expect 0 sherd backup tree
    lists=$(stat -c %i cache/sherd/*.d/*)
    assert_equal "$(wc -l <<<"$lists")" 2
    expect 0 sherd backup tree
    assert_equal "$(stat -c %i cache/sherd/*.d/*)" "$lists"
    rm tree/other
    sleep 0.02
    expect 0 sherd backup tree
    assert_equal "$(find cache/sherd/*.d -type f | wc -l)" 1

    touch cache/sherd/foreign
    touch -d '200 days ago' cache/sherd/*
    expect 0 sherd put another /dev/null
    assert_equal "$(find cache/sherd -mindepth 1 -printf '%f\n' | sed 's/^[0-9a-f]*$/new/' | sort | paste -sd ' ')" "foreign new"
}

test_a_command_gets_its_words_untouched() {
    new_store
    expect 0 sherd put words -- printf '[%s]' --json '' 'a b; *' --
    assert_equal "$(sherd get words)" '[--json][][a b; *][--]'
}

test_a_command_that_fails_halfway_makes_no_snapshot() {
    new_store
    expect_error 1 "status 7" sherd put dump -- sh -c 'head -c 2M /dev/urandom; exit 7'
    expect_error 1 "signal 9" sherd put dump -- sh -c 'echo half; kill -9 $$'
    expect_error 1 "status 1" env --ignore-signal=CHLD sherd put dump -- false
    expect_error 1 "cannot run no-such-program" sherd put dump -- no-such-program
    assert_snapshot_count 0
}

test_input_that_cannot_be_read_makes_no_snapshot() {
    new_store
    expect_error 1 "sherd backup" sherd put dump .
    expect_error 1 "missing" sherd put dump missing
    expect_error 1 "Bad file descriptor" sh -c 'sherd put dump <&-'
    expect_error 2 "both" sh -c 'echo data | sherd put dump --passphrase-file /dev/stdin'
    assert_snapshot_count 0
}

run_tests "$@"
