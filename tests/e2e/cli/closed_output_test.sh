#!/usr/bin/env bash
# Standard output and standard error that take nothing: a pipe with no reader, a closed descriptor,
# a full disk.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# Leaves the writing end of a pipe as descriptor 4, after its reader has gone.
break_pipe() {
    mkfifo ../pipe
    exec 3<>../pipe
    exec 4>../pipe 3<&-
}

unread() { "$@" >&4 2>&4; }
output_unread() { "$@" >&4; }
errors_unread() { "$@" 2>&4; }
all_closed() { "$@" <&- >&- 2>&-; }
output_full() { "$@" >/dev/full; }
errors_full() { "$@" 2>/dev/full; }

# Their names fill the buffer of standard output several times.
make_long_names() {
    mkdir -p "$1"
    touch "$1/$(printf 'n%.0s' {1..200})"-{1..200}
}

test_a_backup_finishes_however_its_problems_go_unheard() {
    local way
    make_long_names tree
    chmod 0 tree/*
    echo data >tree/readable
    as_user sherd init --no-passphrase
    break_pipe
    for way in unread all_closed output_full errors_full; do
        expect 3 $way as_user sherd backup --json --name $way tree
        assert_equal "$(as_user sherd get $way readable)" data
    done
}

test_a_command_that_changes_something_exits_as_its_work_went() {
    make_tree tree
    break_pipe
    expect 0 unread sherd init --no-passphrase
    expect 0 unread sherd init --no-passphrase --store copy --like store
    expect 0 unread sherd site add copy copy
    expect 0 unread sherd backup tree
    expect 0 unread sherd put packed -- gzip -c tree/random
    expect 0 unread sherd sync
    expect 0 unread sherd restore tree restored --store copy
    assert_same_tree tree restored
    expect 0 unread sherd forget packed
    expect 0 unread sherd gc
    assert_snapshot_count 1
    expect 1 unread sherd put failed -- false
    expect 2 unread sherd backup
}

test_a_merge_is_committed_though_its_conflicts_go_unread() {
    make_long_names a
    make_long_names b
    new_store
    expect 0 sherd backup --name origin a
    for name in a b; do
        echo $name | tee $name/* >/dev/null
        expect 0 sherd fork origin $name
        expect 0 sherd backup $name
    done
    break_pipe
    expect 3 unread sherd merge a b
    expect 0 sherd ls a --json
    assert_json 'length == 400'
}

test_a_report_that_is_lost_to_a_full_disk_is_not_a_failure() {
    new_store
    expect_error 3 "done, but the report is lost" output_full sherd put data -- echo data
    assert_equal "$(sherd get data)" data
    expect_error 1 "no snapshot was made" output_full sherd put failed -- false
    truncate -s 64M log
    expect_error 3 "File too large" bash -c 'ulimit -f 65536; exec sherd forget data >>log'
    assert_snapshot_count 0
}

test_a_command_that_only_prints_ends_quietly_with_its_reader() {
    local words
    new_store
    echo data | sherd put data
    break_pipe
    for words in "get data" "ls data" snapshots status --help; do
        # shellcheck disable=SC2086 # several words
        expect 141 output_unread env --ignore-signal=PIPE sherd $words
        assert_empty "$err"
    done
}

test_unread_warnings_do_not_cut_a_stream_short() {
    new_store --disk=disks/{1..4}
    echo data | sherd put data
    rm -r disks/1
    expect 0 sherd get data
    [[ -s $err ]]
    break_pipe
    expect 0 errors_unread sherd get data
    assert_equal "$(<"$out")" data
}

test_a_child_is_ended_by_a_closed_pipe_as_usual() {
    new_store
    # shellcheck disable=SC2016 # for the child
    expect 0 env --ignore-signal=PIPE sherd put status -- bash -c 'yes | true; echo ${PIPESTATUS[0]}'
    assert_equal "$(sherd get status)" 141
}

test_a_child_that_talks_to_a_closed_pipe_finishes() {
    new_store
    local talk='seq 100000 >&2; echo data'
    assert_equal "$(sherd put --json heard -- sh -ec "$talk" 2>&1 >/dev/null | wc -l)" 100000
    break_pipe
    expect 0 errors_unread sherd put unheard -- sh -ec "$talk"
    assert_equal "$(sherd get unheard)" data
}

test_no_file_of_the_store_takes_the_place_of_a_closed_descriptor() {
    new_store
    # shellcheck disable=SC2016 # for the child
    expect 0 all_closed sherd put seen -- sh -ec 'echo warning >&2; readlink /proc/$PPID/fd/[012]'
    assert_equal "$(sherd get seen | xargs)" "/dev/null /dev/null /dev/null"
}

run_tests "$@"
