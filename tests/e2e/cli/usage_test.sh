#!/usr/bin/env bash
# Help, wrong usage, and the errors that every user meets.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

test_every_command_has_help_that_fits_a_terminal() {
    expect 0 sherd --help
    cp "$out" all-help
    [[ $(tr '\n' ' ' <"$out") == *"degraded store warns, and exits 0"* ]]
    mapfile -t commands < <(sed -n '/^Commands:/,/^$/ s/^  \([a-z]\+\( [a-z]\+\)\?\)  .*/\1/p' "$out")
    ((${#commands[@]} >= 11))
    for command in "${commands[@]}"; do
        read -ra words <<<"$command"
        expect 0 sherd "${words[@]}" --help
        assert_contains "$out" "usage: sherd $command "
        cat "$out" >>all-help
        assert_contains "$repository/docs/reference/commands.md" "sherd $command"
    done
    (($(wc -L <all-help) <= 80))
    expect 1 grep -E 'default class|label' all-help
    while read -r option; do
        assert_contains "$repository/docs/reference/commands.md" "$option"
    done < <(grep -oE '^  --[a-z-]+' all-help | sort -u)
}

test_help_and_version_have_their_usual_spellings() {
    expect 0 sherd help backup
    assert_contains "$out" "--exclude PATTERN"
    expect 0 sherd key -h
    assert_contains "$out" "key passphrase"
    expect 0 sherd --version
    [[ $(<"$out") =~ ^sherd\ [0-9]+\.[0-9]+\.[0-9]+$ ]]
}

test_a_mistyped_word_gets_a_suggestion() {
    expect_error 2 "did you mean 'backup'?" sherd bakcup .
    expect_error 2 "did you mean 'snapshots'?" sherd snap
    expect_error 2 "did you mean 'key passphrase'?" sherd key pasphrase
    expect_error 2 "restic's prune is 'gc', and borg's is 'forget'" sherd prune
    expect_error 2 "use --name documents" sherd forget documents --keep-daily 3
    expect_error 2 "did you mean --exclude?" sherd backup --exlude x .
    expect_error 2 "did you mean --json?" sherd status -json
    expect_error 2 "there is no command 'frobnicate'; see 'sherd --help'" sherd frobnicate
}

test_messages_put_commands_in_single_quotes() {
    expect 1 grep -rnE --include='*.[ch]' --exclude-dir={'build*',tests} '^[^*]*"[^"]*`[a-z]' "$repository"/*
}

test_the_usage_line_sets_the_number_of_operands() {
    expect_error 2 "diff needs SNAPSHOT SNAPSHOT" sherd diff one
    expect_error 2 "ls needs SNAPSHOT [PATH]" sherd ls
    expect_error 2 "disk add needs DIR[=CAPACITY]..." sherd disk add
    expect_error 2 "'three' is one argument too many" sherd ls one two three
    expect_error 2 "'one' is one argument too many" sherd status one
}

test_tables_fit_a_terminal() {
    local words
    new_store
    expect 0 sherd put documents --retain-for 1d /etc/passwd
    for words in snapshots 'snapshots --unique' log 'ls documents' tune gc 'forget --keep-last 1 --dry-run'; do
        # shellcheck disable=SC2086 # it is several words
        expect 0 sherd $words
        assert_equal "$(awk 'length > 80' "$out")" ""
    done
}

test_a_snapshot_can_be_dated_in_the_past_only() {
    new_store
    expect_error 2 "between 1970 and now" sherd put old --time 1d /etc/passwd
    expect 0 sherd put old --time 2020-02-03T04:05:06+01:00 /etc/passwd
    expect 0 sherd snapshots --json
    assert_json '.[0].time == "2020-02-03T03:05:06Z"'
}

test_wrong_usage_exits_2_and_touches_nothing() {
    expect_error 2 "a command is missing" sherd
    expect_error 2 "see 'sherd key --help'" sherd key
    expect_error 2 "restore needs SNAPSHOT TARGET" sherd restore a
    expect_error 2 "'c' is one argument too many" sherd restore a b c
    expect_error 2 "argument 2 of restore is empty" sherd restore a ''
    expect_error 2 "--name needs a value" sherd backup . --name
    expect_error 2 "--name needs a value" sherd backup --name --json .
    expect_error 2 "--name is given twice" sherd backup --name a --name b .
    expect_error 2 "--name goes after the command" sherd --name a backup .
    expect_error 2 "--json takes no value" sherd status --json=yes
    expect_error 2 "takes no --json" sherd get a --json
    expect_error 2 "name" sherd backup --name a@b .
    expect_error 2 "one file, or a command after --" sherd put a echo hello
    expect_error 2 "between NAME and a command" sherd put a --
    expect_error 2 "SHERD_STORE" env -u SHERD_STORE sherd status
    expect_error 2 "is an address" sherd init --store tcp://127.0.0.1:1
    assert_equal "$(ls -A)" ""
}

test_init_refuses_impossible_settings() {
    local init=(sherd init --no-passphrase)
    expect_error 2 "from 4 to 32" "${init[@]}" --width 3
    expect_error 2 "redundancy" "${init[@]}" --width 6 --redundancy 6
    expect_error 2 "power of two" "${init[@]}" --supernodes 3
    expect_error 2 "sha1 or sha256" "${init[@]}" --hash md5
    expect_error 2 "not a size" "${init[@]}" --disk a=lots
    expect_error 2 "give a unit" "${init[@]}" --disk a=0
    assert_equal "$(ls -A)" ""
    expect_error 2 "twice" "${init[@]}" --disk a --disk ./a/
}

test_init_never_overwrites_a_store_or_its_disks() {
    new_store --disk disk
    echo precious | sherd put data
    expect_error 1 "already" sherd init --no-passphrase
    expect_error 1 "is lost, run 'sherd recover'" sherd init --no-passphrase --store other --disk disk
    [[ ! -e other ]] || fail "a refusal left a folder behind"
    assert_equal "$(sherd get data)" precious
}

test_a_disk_whose_parent_had_to_be_created_gets_a_warning() {
    expect 0 sherd init --no-passphrase --disk=typo/{1,2}
    assert_equal "$(grep -c "/typo did not exist and was created" "$err")" 1
    expect 0 sherd disk add typo/3 ff/sherd
    assert_equal "$(<"$err")" "sherd: $(pwd -P)/ff did not exist and was created; is the disk mounted there?"
}

test_global_options_work_before_and_after_the_command() {
    new_store --store elsewhere
    expect 0 sherd --store elsewhere --json status
    assert_json '.health == "healthy"'
    expect 0 sherd status --json --store=elsewhere
    assert_json '.health == "healthy"'
}

test_a_folder_that_is_no_store_is_named_and_left_alone() {
    expect_error 1 "sherd init" sherd status
    assert_contains "$err" "'sherd recover' brings one back"
    [[ ! -e store ]]
    mkdir store
    expect_error 1 "$SHERD_STORE" sherd backup .
    assert_equal "$(ls -A store)" ""
}

test_a_newer_format_is_named_and_left_alone() {
    new_store
    find store -name 'label*' -exec sed -i '1s/^sherd store format [0-9]*/sherd store format 99/' {} +
    cp -a store before
    expect_error 1 "newer Sherd" sherd put data
    assert_same_tree before store
}

test_an_unknown_snapshot_or_path_is_named() {
    new_store
    echo hello | sherd put known
    expect_error 1 "unknown" sherd restore unknown target
    expect_error 1 "known@zz" sherd get known@zz
    expect_error 1 "unknown" sherd ls unknown --json
    expect_error 1 "unknown" sherd diff known unknown
    expect_error 1 "no/such" sherd ls known no/such
    expect_error 1 "no/such" sherd restore known target --include no/such
    [[ ! -e target ]]
}

test_a_missing_source_makes_no_snapshot() {
    new_store
    mkdir here
    expect_error 1 "not-here" sherd backup here not-here
    expect_error 1 "not-here" sherd backup here --exclude-file not-here
    expect_error 2 "at most 11" sherd backup here --redundancy 12
    assert_snapshot_count 0
}

test_a_failed_write_to_standard_output_is_an_error() {
    new_store
    echo hello | sherd put data
    for command in --help status "snapshots --json" "ls data" "get data"; do
        expect_error 1 "No space left" sh -c "sherd $command >/dev/full"
        expect_error 1 "Bad file descriptor" sh -c "sherd $command >&-"
    done
    expect 0 sherd scrub
}

test_an_ambiguous_time_is_explained_before_anything_changes() {
    expect_error 2 "write 5min or 5mo" sherd init --no-passphrase --patience 5m
    [[ ! -e store ]]
    expect_error 2 "write 2026-02-01 or 2026-01-02" sherd put data --time 01/02/2026
}

test_messages_escape_what_the_user_typed() {
    expect_error 2 'a\x1b[2J\x0ab' sherd $'a\e[2J\nb'
}

run_tests "$@"
