#!/usr/bin/env bash
# The command on a terminal: questions and progress bars.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# Runs a shell command on a new terminal. What that shows goes to the file `screen`.
start_terminal() {
    mkfifo keys
    : >screen
    # A background job would otherwise ignore Ctrl-C.
    TERM=xterm SHELL=/bin/sh env --default-signal=INT \
        script --quiet --flush --return --command "$1" /dev/null <keys >screen &
    terminal=$!
    exec 3>keys
}

# answer QUESTION KEYS
answer() {
    wait_until grep -qF "$1" screen
    printf %s "$2" >&3
}

end_terminal() {
    expect "$1" wait "$terminal"
    exec 3>&-
    rm keys
}

test_a_new_passphrase_is_typed_twice_and_never_shown() {
    start_terminal 'sherd init'
    answer "New passphrase:" $'typed secret\n'
    answer "again:" $'typed secret\n'
    end_terminal 0
    assert_lacks screen secret

    start_terminal 'echo data | sherd put kept'
    answer "Passphrase:" $'typed secret\n'
    end_terminal 0
    assert_equal "$(SHERD_PASSPHRASE='typed secret' sherd get kept)" data
}

test_two_different_answers_make_no_store() {
    start_terminal 'sherd init'
    answer "New passphrase:" $'one\n'
    answer "again:" $'two\n'
    end_terminal 1
    assert_contains screen differ
    [[ ! -e store ]]
}

test_ctrl_c_at_the_question_turns_echo_back_on() {
    start_terminal 'trap : INT; sherd init; echo "status $?"; stty -a'
    answer "New passphrase:" $'\003'
    end_terminal 0
    assert_contains screen "status 130"
    assert_contains screen " echo "
}

# Its output lasts until a progress bar has been seen.
slow_source='while ! grep -q /s screen; do head -c 1M /dev/zero; sleep 0.05; done'

test_a_terminal_gets_a_progress_bar_that_is_erased() {
    new_store
    start_terminal "sherd put slow -- sh -c '$slow_source'"
    wait_until grep -qE 'Saving [0-9.]+ [KM]iB, [0-9.]+ [KMG]?i?B/s' screen
    end_terminal 0
    assert_contains screen $'\r\e[KSaved slow@'
}

test_a_log_gets_no_progress_bar() {
    new_store
    expect 0 sherd put slow -- sh -c 'for i in 1 2 3; do head -c 4M /dev/zero; sleep 0.15; done'
    assert_empty "$err"
}

run_tests "$@"
