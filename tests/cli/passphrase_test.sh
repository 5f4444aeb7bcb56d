#!/usr/bin/env bash
# Where passphrases come from, and where they must not go.
# shellcheck source=../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/store.sh"

new_locked_store() {
    SHERD_PASSPHRASE='sésame ouvre' expect 0 sherd init "$@"
}

test_a_wrong_or_missing_passphrase_gets_one_line() {
    new_locked_store
    SHERD_PASSPHRASE=wrong expect_error 1 "passphrase" sherd status
    expect_error 1 "set SHERD_PASSPHRASE" setsid --wait sherd status
}

test_a_store_is_never_left_unprotected_by_accident() {
    : >empty
    SHERD_PASSPHRASE='' expect_error 1 "--no-passphrase" setsid --wait sherd init
    SHERD_PASSPHRASE=' ' expect_error 1 "blank" sherd init
    SHERD_PASSPHRASE=$'a\nb' expect_error 1 "more than one line" sherd init
    expect_error 1 "empty" sherd init --passphrase-file empty
    expect_error 1 "empty" sherd init --passphrase-command true
    expect_error 1 "status 3" sherd init --passphrase-command 'echo half; exit 3'
    expect_error 1 "longer than" sherd init --passphrase-command yes
    expect_error 1 "at most 1024" sherd init --passphrase-command 'printf %02000d 1'
    expect_error 2 "not both" sherd init --passphrase-file empty --no-passphrase
    expect_error 2 "not both" sherd init --passphrase-file empty --passphrase-command true
    [[ ! -e store ]]
}

test_a_key_file_does_not_become_a_new_passphrase() {
    printf '%s\n' '-----BEGIN PRIVATE KEY-----' c2VjcmV0 '-----END PRIVATE KEY-----' >key.pem
    echo 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@host.invalid' >key.pub
    printf 'k\n\x9c\xe1\x07' >cut.bin
    printf 'k\x01\x1b\x07' >control.bin
    printf '\nsecret\n' >late
    expect_error 1 "has 3 lines" sherd init --passphrase-file key.pem
    expect_error 1 "has 3 lines" sherd init --passphrase-command 'cat key.pem'
    expect_error 1 "no secret" sherd init --passphrase-command 'head -n 1 key.pem'
    expect_error 1 "no secret" sherd init --passphrase-file key.pub
    expect_error 1 "has 2 lines" sherd init --passphrase-file cut.bin
    expect_error 1 "control character" sherd init --passphrase-file control.bin
    expect_error 1 "first line of late is empty" sherd init --passphrase-file late
    [[ ! -e store ]]
}

test_several_lines_open_a_store_but_lock_none() {
    printf 'secret\n\n \n' >padded
    printf 'secret\nnotes\n' >noted
    printf '%s\n' '[proxy]' 'listen = tcp://127.0.0.1:1' 'passphrase_file = noted' \
        '[etcd]' 'endpoint = http://127.0.0.1:1' >proxyd.ini
    expect 0 sherd init --passphrase-file padded
    expect_error 1 "has 2 lines" sherd key passphrase --passphrase-file noted --new-passphrase-file noted
    expect_error 1 "has 2 lines" sherd init --store copy --like store --passphrase-file noted
    expect_error 1 "has 2 lines" sherd cluster up trial --passphrase-file noted
    expect_error 1 "proxyd.ini:3: passphrase_file: the new" sherd cluster create --config proxyd.ini
    [[ ! -e copy && ! -e trial ]]
}

test_accents_may_be_composed_or_decomposed() {
    SHERD_PASSPHRASE=$'se\xcc\x81same ouvre' expect 0 sherd init
    SHERD_PASSPHRASE='sésame ouvre' expect 0 sherd status
}

test_a_passphrase_file_is_read_however_it_was_saved() {
    new_locked_store
    printf 'sésame ouvre ' >bare
    printf '\xef\xbb\xbfsésame ouvre\r\nnotes\r\n' >windows
    iconv -f UTF-8 -t UTF-16LE windows >utf16
    for file in bare windows utf16; do
        SHERD_PASSPHRASE=overruled expect 0 sherd status --passphrase-file $file
    done
    SHERD_PASSPHRASE=$'sésame ouvre\r' expect 0 sherd status
    iconv -f UTF-8 -t LATIN1 bare >latin1
    expect_error 1 "not UTF-8" sherd status --passphrase-file latin1
}

test_a_passphrase_command_leaves_the_data_alone() {
    new_locked_store
    echo data | sherd put kept --passphrase-command 'cat >/dev/null; echo sésame ouvre'
    assert_equal "$(sherd get kept --passphrase-file <(echo sésame ouvre))" data
}

test_a_child_gets_neither_the_passphrase_nor_the_open_store() {
    new_locked_store
    export SHERD_PASSPHRASE='sésame ouvre' SHERD_NEW_PASSPHRASE='sésame again'
    expect 0 sherd put seen -- sh -c 'env; ls -l /proc/self/fd'
    expect 0 sherd get seen
    assert_contains "$out" SHERD_STORE=
    assert_lacks "$out" sésame
    assert_lacks "$out" "-> $SHERD_STORE"
}

test_the_disks_show_no_name_content_or_passphrase() {
    new_locked_store --width 4 --redundancy 3
    mkdir tree
    head -c 3000 /dev/urandom >tree/telltale-name
    echo telltale-content >tree/small
    SHERD_PASSPHRASE='sésame ouvre' sherd backup tree
    expect 1 grep -rlE 'telltale|sésame' store
}

test_a_changed_passphrase_replaces_the_old_on_every_disk() {
    new_locked_store --disk=disks/{1..4}
    export SHERD_PASSPHRASE='sésame ouvre'
    echo data | sherd put kept
    SHERD_NEW_PASSPHRASE=second expect 0 sherd key passphrase --json
    assert_json '.has_passphrase'
    rm -r disks/1
    expect 1 sherd get kept
    assert_contains "$err" passphrase
    assert_equal "$(SHERD_PASSPHRASE=second sherd get kept)" data
}

test_a_passphrase_can_be_added_and_removed() {
    new_store
    expect_error 1 "SHERD_NEW_PASSPHRASE" setsid --wait sherd key passphrase
    echo added >new
    expect 0 sherd key passphrase --new-passphrase-file new
    expect_error 1 "passphrase is needed" setsid --wait sherd status
    expect 0 sherd key passphrase --passphrase-file new --no-passphrase
    expect 0 setsid --wait sherd status
}

run_tests "$@"
