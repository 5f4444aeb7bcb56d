#!/usr/bin/env bash
# A backup saves what was named, less what is excluded, with all that belongs to it.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# ---- What is named ----

test_a_named_link_is_followed_alone_beside_and_inside_other_paths() {
    new_store
    mkdir -p pool/home top/etc
    echo precious >pool/home/file
    ln -s ../pool/home top/home
    ln -s ../pool/home/file top/latest
    ln -s nowhere top/etc/unnamed
    expect 0 sherd backup --name folder top/home
    assert_paths folder file
    expect 0 sherd backup --name file top/latest
    assert_equal "$(sherd get file latest)" precious
    expect 0 sherd backup --name beside top/etc top/home/ top/latest
    assert_paths beside etc etc/unnamed home home/file latest
    expect 0 sherd backup --name inside top top/home
    expect 0 sherd ls inside --recursive --json
    assert_json 'map(.type) == ["folder", "symlink", "folder", "file", "symlink"]'
}

test_a_named_link_does_not_count_among_the_names_of_a_hard_link() {
    new_store
    mkdir tree
    echo data >tree/a
    ln -s a tree/b
    ln tree/a tree/c
    sherd backup --name tree tree tree/b
    sherd restore tree copy
    [[ copy/a -ef copy/c && ! copy/a -ef copy/b && $(<copy/b) == data ]]
}

test_what_is_named_and_has_no_data_to_save_is_refused() {
    new_store
    mkdir tree
    mkfifo fifo
    ln -s nowhere dangling
    expect_error 1 "leads nowhere" sherd backup tree dangling
    expect_error 1 "'sherd put'" sherd backup fifo
    expect_error 1 "'sherd put'" sherd backup tree /dev/zero
    expect_error 1 "'sherd put'" sherd backup --name piped <(echo data)
    assert_snapshot_count 0
    expect 3 sherd backup --name both tree store
    assert_contains "$err" "skipped: store: it holds the store"
}

test_a_file_is_read_to_its_end_whatever_its_size_says() {
    new_store
    local path
    for path in /proc/version /sys/devices/system/cpu/online; do
        [[ -r $path ]] || skip "it needs $path"
        expect 0 sherd backup --name kernel $path
        assert_equal "$(sherd get kernel "${path##*/}")" "$(<$path)"
    done
    expect 0 sherd backup --name clock /proc/uptime
    expect 0 sherd backup --name clock --json /proc/uptime
    assert_json '.read_bytes > 0'
    expect 3 sherd backup --name endless /proc/self/pagemap
    assert_contains "$err" "generates more than 64 MiB"
}

# ---- What is excluded ----

test_a_leading_slash_is_only_the_root_of_the_file_system() {
    new_store
    mkdir -p tree/{dev,tmp}
    sherd backup tree --exclude /dev --exclude "$PWD/tree/tmp"
    assert_paths tree dev
}

test_what_is_kept_again_brings_only_the_folders_that_lead_to_it() {
    new_store
    mkdir -p tree/{keep/empty,a/b,a/c,other/inner}
    touch tree/{keep/file,keep/x.tmp,a/b/wanted,a/b/not,other/file,loose}
    printf '%s\n' '*' '!keep' '!a/b/wanted' >patterns
    expect 0 sherd backup --json --exclude-file patterns --exclude '*.tmp' tree
    assert_json '.files == 2 and .folders == 4'
    assert_paths tree a a/b a/b/wanted keep keep/empty keep/file
}

# leaves_secret_out PATTERN PATH...
leaves_secret_out() {
    expect 0 sherd backup --json --name spelt --exclude "$@"
    assert_json '.files == 1'
}

# shellcheck disable=SC2088,SC2016 # Sherd expands these
test_a_pattern_may_spell_the_source_in_any_way() {
    new_store
    mkdir -p pool/me/secret other
    touch pool/me/{plain,secret/file}
    ln -s pool link
    ln -s pool/me home
    local path
    for path in "$PWD/link/me" pool/me ./pool/me link/me/ "../${PWD##*/}/home"; do
        leaves_secret_out "$path/secret" "$path"
        leaves_secret_out "$path/secret" "$path" other
    done
    leaves_secret_out ./pool/me/secret pool/me
    leaves_secret_out "$PWD/pool/me/secret" home other
    leaves_secret_out '~/secret' pool
    leaves_secret_out '$HOME/secret' pool/me
    (cd link/me && leaves_secret_out "$PWD/secret" .)
}

test_a_pattern_from_the_top_drops_no_namesake_above_it() {
    new_store
    mkdir -p app/{app/cache,cache}
    sherd backup --exclude ./app/cache app
    assert_paths app app cache
}

test_exclude_files_may_be_joined_and_mean_the_same_in_any_locale() {
    new_store
    mkdir tree
    touch tree/{a.o,ä.tmp,'a b',kept}
    printf '\xef\xbb\xbf*.o\xef\xbb\xbf?.tmp\r\n\xef\xbb\xbf"a b"\r\n' >joined
    LC_ALL=C sherd backup --exclude-file joined tree
    assert_paths tree kept
    printf '*.o\n\n- cache\n' >rsync
    expect_error 1 "rsync, line 3: '- cache' is in the syntax of rsync" \
        sherd backup --exclude-file rsync tree
    expect_error 2 "borg" sherd backup --exclude 're:\.o$' tree
}

# ---- Metadata ----

test_owners_are_saved_by_name() {
    new_store
    mkdir -p tree/folder
    touch tree/file
    ln -s file tree/link
    sherd backup tree
    expect 0 sherd ls tree --json
    assert_json "length == 3 and all(.user == \"$(id -un)\" and .group == \"$(id -gn)\")"
    chown 54321:54321 tree/file 2>/dev/null || skip "it needs the right to change owners"
    sherd backup tree
    expect 0 sherd ls tree --json
    assert_json '.[0] | .uid == 54321 and .user == null and .group == null'
}

test_flags_are_saved_survive_the_cache_and_count_as_metadata() {
    is_on_disk || skip "it needs a folder on a disk"
    new_store
    mkdir -p tree/folder
    touch tree/empty
    random_file tree/large 100K
    echo small >tree/small
    local before
    before=$(sherd backup --json tree | jq -r .snapshot)
    chattr +dA tree/{empty,large,small} || skip "this file system has no flags"
    chattr +D tree/folder
    wait_until reads_nothing tree
    expect 0 sherd ls tree --json
    assert_json 'map(.flags | join(" ")) == ["nodump noatime", "dirsync", "nodump noatime", "nodump noatime"]'
    expect 0 sherd diff --json "$before" tree
    assert_json 'map(.change) == ["metadata", "metadata", "metadata", "metadata"]'
}

# with_capabilities LIST COMMAND...: as a service does.
with_capabilities() {
    setpriv --reuid 65534 --regid 65534 --clear-groups --inh-caps "$1" --ambient-caps "$1" "${@:2}"
}

test_trusted_xattrs_are_kept_with_the_rights_of_the_service_or_reported() {
    mkdir tree
    echo data >tree/file
    setfattr -n trusted.mark -v 1 tree/file 2>/dev/null || skip "it needs root"
    expect 0 as_user sherd init --no-passphrase
    expect 0 as_user sherd backup --json tree
    assert_json '.trusted_xattrs == false and .problems == []'
    expect 3 with_capabilities +dac_read_search sherd backup tree
    assert_contains "$err" "trusted.* xattrs are hidden"
    expect 0 with_capabilities +dac_read_search sherd backup --allow-hidden-xattrs tree

    local rights
    rights=$(sed -n 's/^AmbientCapabilities=//p' "$repository/deploy/systemd/sherd-backup.service" |
        sed 's/CAP_/+/g; s/ /,/g')
    expect 0 with_capabilities "${rights,,}" sherd backup tree
    sherd restore tree copy
    assert_equal "$(getfattr --only-values -n trusted.mark copy/file)" 1
}

test_root_in_a_container_is_told_of_hidden_xattrs_and_does_not_fail() {
    unshare --map-root-user true || skip "it needs the right to make a user namespace"
    new_store
    mkdir tree
    expect 0 unshare --map-root-user sherd backup tree
    assert_contains "$out" "trusted.* xattrs are hidden"
}

# ---- The cache ----

test_reread_reads_unchanged_files() {
    is_on_disk || skip "it needs a folder on a disk"
    new_store
    mkdir tree
    random_file tree/file 1000
    wait_until reads_nothing tree
    expect 0 sherd backup --json --reread tree
    assert_json '.read_bytes == 1000'
}

says_once_that_it_has_no_cache() {
    expect 0 "$@"
    assert_contains "$err" "cannot keep the cache"
    assert_equal "$(wc -l <"$err")" 1
}

test_without_a_cache_a_backup_says_so_once_and_leaves_nothing() {
    new_store
    make_tree tree
    touch cache
    says_once_that_it_has_no_cache sherd backup tree
    says_once_that_it_has_no_cache sherd put stream tree/random
    says_once_that_it_has_no_cache env -u XDG_CACHE_HOME sherd backup tree
    says_once_that_it_has_no_cache env -u XDG_CACHE_HOME sherd put stream tree/random
    assert_equal "$(echo *)" "cache store tree"
    assert_restores tree tree
}

# ---- Depth ----

# within_limits COMMAND...: it succeeds with few descriptors and little memory.
within_limits() {
    expect 0 prlimit --nofile=256:256 time -f %M -o peak "$@"
    [[ ${SHERD_SANITIZE:-} ]] || (($(<peak) < 150000)) || fail "'$*' took $(<peak) KB"
}

test_neither_descriptors_nor_memory_limit_the_depth() {
    new_store
    local name step options before
    name=$(printf 'd%.0s' {1..250})
    step=$(printf "$name/%.0s" {1..15})
    mkdir tree
    echo bottom >tree/file
    # From the bottom up, since a shell is slow in a deep folder.
    for _ in {1..100}; do
        mkdir -p "outer/$step"
        mv tree "outer/$step"/a
        mv "outer/$name" tree
        echo after >tree/z
    done
    for options in --one-file-system --locality; do
        within_limits sherd backup $options --json --exclude '**/x/**/y' tree
        before=$(json .snapshot)
        echo "$options" >>tree/z
        within_limits sherd backup $options --json tree
        assert_json '.files == 101 and .folders == 1500 and .problems == []'
    done
    within_limits sherd diff "$before" tree
    assert_equal "$(wc -l <"$out")" 1
}

test_a_restore_in_place_leaves_a_named_link_a_link() {
    new_store
    mkdir -p root/{etc,pool}
    echo saved | tee root/{etc,pool}/file >/dev/null
    ln -s pool root/home
    ln -s pool/file root/latest
    expect 0 sherd backup --name all root/{etc,home,latest}
    expect 3 sherd restore all root --json
    assert_json '.problems | map(.path) == ["home", "latest"]'
    [[ -L root/home && -L root/latest ]]
    expect 0 sherd restore all copy
    expect 0 sherd restore all copy
    [[ ! -L copy/home && $(<copy/home/file) == saved ]]
}

test_a_restore_does_not_write_into_the_store() {
    new_store
    mkdir -p tree/store
    echo text | tee tree/label tree/store/label >/dev/null
    expect 0 sherd backup tree
    expect_error 1 "a folder of the store" sherd restore tree store
    expect 3 sherd restore tree .
    cmp store/label store/label.copy
}

test_a_line_that_keeps_from_the_top_in_the_manner_of_git_is_refused() {
    new_store
    mkdir -p tree/src
    echo text | tee tree/{README,src/main.c} >/dev/null
    expect_error 1 "start it with '!./src'" sherd backup tree --exclude '*' --exclude '!/src/**' --exclude '!README'
    expect 0 sherd backup tree --exclude '*' --exclude "!$PWD/tree/src" --exclude '!/var/cache/kept'
    assert_paths tree src src/main.c
}

run_tests "$@"
