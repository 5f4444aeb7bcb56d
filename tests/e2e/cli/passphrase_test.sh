#!/usr/bin/env bash
# Where passphrases come from, where they must not go, and what a change protects.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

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
    iconv -f UTF-8 -t UTF-16LE bare >unmarked
    expect_error 1 "with a byte-order mark" sherd status --passphrase-file unmarked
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

# old_label_gets COPY NAME: reads with the labels in COPY, and the containers as they are now.
old_label_gets() {
    rm -rf mirror
    cp -a "$1" mirror
    rm -rf mirror/index mirror/disk/containers
    cp -a store/disk/containers mirror/disk/
    sherd get --store mirror --patience 1s "$2"
}

test_an_old_label_reads_nothing_new_and_after_a_reseal_nothing_at_all() {
    SHERD_PASSPHRASE=old expect 0 sherd init
    echo before | SHERD_PASSPHRASE=old sherd put before
    cp -a store copy
    SHERD_PASSPHRASE=old SHERD_NEW_PASSPHRASE=new expect 0 sherd key passphrase
    echo after | SHERD_PASSPHRASE=new sherd put after
    assert_equal "$(SHERD_PASSPHRASE=old old_label_gets copy before)" before
    assert_equal "$(SHERD_PASSPHRASE=old old_label_gets copy after || true)" ""

    SHERD_PASSPHRASE=new SHERD_NEW_PASSPHRASE=newer expect 0 sherd key passphrase --reseal --json
    assert_json '.has_passphrase and .complete and .resealed_blocks >= 2'
    assert_equal "$(SHERD_PASSPHRASE=old old_label_gets copy before || true)" ""
    assert_equal "$(SHERD_PASSPHRASE=newer sherd get before)" before
}

# sample_containers FOLDER: prints 16 sealed bytes, in hex, from the middle of each large container.
sample_containers() {
    local file
    find "$1" -path '*/containers/*' -size +40k | while read -r file; do
        od -An -tx1 -v -j $(($(stat -c %s "$file") / 2 / 4096 * 4096 + 2000)) -N 16 "$file" | tr -d ' '
    done | grep -v 00000000
}

# count_samples SAMPLES FOLDER: how many of them are still there.
count_samples() {
    find "$2" -path '*/containers/*' -type f -exec cat {} + | basenc --base16 -w 0 |
        { grep -oiFf "$1" || true; } | sort -u | wc -l
}

test_a_reseal_keeps_every_snapshot_and_leaves_no_old_bytes() {
    local first
    new_store --width 4 --supernodes 2
    make_tree tree
    random_text 300K >tree/text
    expect 0 sherd backup tree --json
    first=$(json .snapshot)
    cp -a tree original
    sed -i '1~400s/^/edited /' tree/text
    expect 0 sherd backup tree
    random_text 20K | sherd put forgotten
    expect 0 sherd forget forgotten
    expect 0 sherd key reseal --json
    assert_json '.complete and .resealed_blocks == 0'
    sample_containers store >samples
    (($(count_samples samples store) > 0))

    expect 0 sherd key passphrase --no-passphrase
    # So much that the old copies are under a twentieth of each container.
    random_file large 24M
    expect 0 sherd put large large
    expect 0 sherd key reseal --json
    assert_json '.complete and .resealed_bytes > 600000 and .resealed_bytes < 2000000'
    assert_equal "$(count_samples samples store)" 0
    expect 0 sherd key reseal --json
    assert_json '.complete and .resealed_blocks == 0'

    rm -r store/index
    assert_snapshot_count 3
    assert_restores "$first" original
    assert_restores tree tree
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0 and .unreachable_blocks == 0'
    expect 0 sherd scrub
}

test_a_reseal_names_an_absent_disk_and_purges_it_once_it_is_back() {
    new_store --width 4 --redundancy 1 --disk=disks/{1..4}
    random_file data 1M
    expect 0 sherd put data data
    sample_containers disks/4 >samples
    mv disks/4 away
    expect 3 sherd key passphrase --no-passphrase --reseal --json
    assert_json '.absent_disks == 1 and (.complete | not)'
    assert_contains "$err" "still on 1 absent disk"
    mv away disks/4
    (($(count_samples samples disks) > 0))
    expect 0 sherd key reseal
    assert_equal "$(count_samples samples disks)" 0
    sherd get data | cmp - data
}

test_a_reseal_names_blocks_that_it_cannot_read() {
    local file
    new_store --width 4 --redundancy 1 --supernodes 1
    random_file data 1M
    expect 0 sherd put data data
    for file in store/disk/containers/*; do
        dd if=/dev/zero of="$file" bs=1 seek=100000 count=64 conv=notrunc status=none
    done
    expect 3 sherd key passphrase --no-passphrase --reseal --json
    assert_json '.unreadable_blocks > 0 and .resealed_blocks > 0 and (.complete | not)'
    assert_contains "$err" "may still have an old key"
}

test_a_reseal_makes_its_own_room() {
    new_store --width 4 --redundancy 1 --disk disk=64M
    random_file data 28M
    expect 0 sherd put data data
    expect 0 sherd key passphrase --no-passphrase --reseal
    sherd get data | cmp - data
}

test_a_reseal_that_is_killed_goes_on_from_there() {
    local before
    new_store --width 4 --supernodes 1
    random_file data 96M
    expect 0 sherd put data data
    expect 0 sherd key passphrase --no-passphrase
    before=$(du -sb store/disk/containers | cut -f 1)
    sherd key reseal >/dev/null &
    # shellcheck disable=SC2317 # wait_until calls it
    has_begun() { ! kill -0 $! || (($(du -sb store/disk/containers | cut -f 1) > before + 20000000)); }
    wait_until has_begun
    kill -9 $! 2>/dev/null || true
    wait $! || true
    expect 0 sherd key reseal --json
    assert_json '.complete and .resealed_bytes < 96 * 1048576'
    sherd get data | cmp - data
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0'
}

declare -A put_pids

# begin_put NAME: saves a new random file, and holds back its end until finish_put.
begin_put() {
    random_file "$1" 6M
    mkfifo "$1.gate"
    # shellcheck disable=SC2016 # the inner shell expands these
    sherd put "$1" -- sh -c 'head -c 4M "$0" && touch "$0.begun" && read -r _ <"$0.gate" && tail -c 2M "$0"' \
        "$1" >/dev/null 2>"$1.err" &
    put_pids[$1]=$!
    wait_until test -e "$1.begun"
}

finish_put() {
    echo >"$1.gate"
    wait "${put_pids[$1]}" || fail "the put of $1 failed: $(<"$1.err")"
}

test_running_backups_turn_to_the_new_key_and_a_guest_takes_over_with_it() {
    export SHERD_PASSPHRASE=old
    expect 0 sherd init --width 4
    begin_put owner
    begin_put guest
    cp store/label old-label
    SHERD_NEW_PASSPHRASE=new expect 0 sherd key passphrase --reseal
    cp old-label store/label
    cp old-label store/label.copy
    expect_error 1 "wrong passphrase" sherd snapshots
    finish_put owner
    finish_put guest

    export SHERD_PASSPHRASE=new
    expect 0 sherd key reseal --json
    assert_json '.complete and .resealed_blocks == 0'
    sherd get owner | cmp - owner
    sherd get guest | cmp - guest
}

test_a_guest_that_has_missed_the_change_writes_nothing() {
    export SHERD_PASSPHRASE=old
    expect 0 sherd init --width 4
    begin_put owner
    begin_put guest
    kill -STOP "${put_pids[guest]}"
    finish_put owner
    SHERD_NEW_PASSPHRASE=new expect 0 sherd key passphrase --reseal
    kill -CONT "${put_pids[guest]}"
    echo 1<>guest.gate
    expect 1 wait "${put_pids[guest]}"
    assert_contains guest.err "the passphrase has changed since this command began"
    SHERD_PASSPHRASE=new expect 0 sherd key reseal --json
    assert_json '.resealed_blocks == 0'
}

run_tests "$@"
