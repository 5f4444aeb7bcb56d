#!/usr/bin/env bash
# Ordinary files that have broken other backup tools, as the command shows them.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

test_awkward_names_are_kept_and_shown_escaped() {
    new_store
    mkdir tree
    (cd tree && touch $'caf\xe9' $'two\nlines' $'\e[31mred' '\x41' naïve)
    ln -s $'\xff\e' tree/link
    sherd backup tree
    assert_restores tree tree
    expect 0 sherd ls tree
    for shown in 'caf\xe9' 'two\x0alines' '\x1b[31mred' '\x5cx41' naïve 'link -> \xff\x1b'; do
        assert_contains "$out" "$shown"
    done
    assert_equal "$(wc -l <"$out")" 6
    expect 0 sherd ls tree --json
    assert_json 'map(.path) ==
        ["\u001b[31mred", "\\x5cx41", "caf\\xe9", "link", "naïve", "two\nlines"]'
    assert_json '.[3].target == "\\xff\u001b"'
}

test_times_outside_the_usual_range_are_kept() {
    new_store
    mkdir tree
    touch -d '1931-05-06 07:08:09.123456789' tree/early
    touch -d @300000000000.5 tree/late
    sherd backup tree
    assert_restores tree tree
    assert_equal "$(stat -c %y restored/*)" "$(stat -c %y tree/*)"
    expect 0 sherd ls tree --json
    assert_json '.[0].mtime == "1931-05-06T07:08:09.123456789Z"'
}

test_a_terabyte_of_holes_is_not_read_or_written() {
    new_store
    mkdir tree
    truncate -s 512G tree/huge || skip "this file system has no large sparse files"
    echo middle >>tree/huge
    truncate -s 1T tree/huge
    expect 0 sherd backup --json tree
    assert_json '.bytes == 1099511627776 and .read_bytes < 10000000'
    expect 0 sherd restore tree copy
    assert_equal "$(stat -c %s copy/huge)" 1099511627776
    (($(du -k copy/huge | cut -f 1) < 10000))
    assert_equal "$(dd if=copy/huge bs=6 count=1 skip=512G iflag=skip_bytes status=none)" middle
}

test_each_name_of_a_hard_link_restores_alone() {
    new_store
    make_tree tree
    sherd backup tree
    for name in random docs/second-name; do
        expect 0 sherd restore tree "alone-${name##*/}" --include $name
        cmp tree/random "alone-${name##*/}/$name"
    done
}

test_paths_that_overlap_are_stored_once() {
    new_store
    mkdir -p top/{a/inner,b,left-out}
    printf 123 >top/a/inner/file
    expect 0 sherd backup --json --name both top/a top/b top/a/inner ./top/a/
    assert_json '.files == 1 and .read_bytes == 3'
    assert_paths both a a/inner a/inner/file b
}

test_setuid_capabilities_and_another_owner_all_survive() {
    ((EUID == 0)) || skip "it needs root"
    new_store
    mkdir tree
    echo program >tree/tool
    chown 1234:5678 tree/tool
    chmod 4755 tree/tool
    setcap cap_net_raw=ep tree/tool || skip "capabilities cannot be set here"
    sherd backup tree
    assert_restores tree tree
    assert_equal "$(stat -c '%u:%g %a' restored/tool) $(getcap restored/tool)" \
        "1234:5678 4755 restored/tool cap_net_raw=ep"
}

test_devices_and_inherited_acls_are_kept() {
    new_store
    mkdir -p tree/shared target
    mknod tree/character c 240 70000 || skip "it needs the right to make devices"
    mknod tree/block b 241 3
    echo before >tree/shared/without-acl
    setfacl -d -m u:1234:rwx tree/shared target || skip "this file system has no ACLs"
    echo after >tree/shared/with-acl
    sherd backup tree
    expect 0 sherd restore tree target
    assert_same_below tree target
    assert_equal "$(stat -c %Hr:%Lr target/{block,character} | paste -sd ' ')" "241:3 240:70000"
}

test_a_read_only_folder_restores_for_a_plain_user() {
    mkdir -p tree/locked/inner
    echo data >tree/locked/inner/file
    chmod -R a-w tree
    expect 0 as_user sherd init --no-passphrase
    expect 0 as_user sherd backup tree
    expect 0 as_user sherd restore tree copy
    assert_same_tree tree copy
    expect 0 as_user sherd restore tree copy
    assert_same_tree tree copy
}

test_an_unreadable_file_is_named_and_the_rest_is_saved() {
    mkdir tree
    echo open >tree/open
    echo shut >tree/$'shut\e'
    chmod 0 tree/shut*
    expect 0 as_user sherd init --no-passphrase
    expect 3 as_user sherd backup --json tree
    assert_contains "$err" 'skipped: shut\x1b: '
    assert_json '.problems | length == 1 and
        (.[0] | .kind == "skipped" and .path == "shut\u001b" and (.reason | contains("denied")))'
    assert_paths tree open
    expect 0 sherd snapshots
    assert_contains "$out" "(not exact)"
}

test_new_content_with_the_same_size_and_mtime_is_noticed() {
    new_store
    mkdir tree
    for content in before after!; do
        echo $content >tree/file
        touch -d 2020-01-01 tree/file
        sherd backup tree
        assert_equal "$(sherd get tree file)" $content
    done
}

reports_a_problem() {
    local result=0
    sherd backup --json tree >"$out" 2>"$err" || result=$?
    ((result == 0 || result == 3)) || fail "the backup exited with $result: $(<"$err")"
    ((result == 3))
}

test_a_file_that_keeps_changing_is_reported() {
    new_store
    mkdir tree
    random_file tree/busy 16M
    while :; do printf x 1<>tree/busy; done &
    wait_until reports_a_problem
    assert_json '.problems | map([.kind, .path]) == [["changed", "busy"]]'
}

test_a_symlink_in_the_target_is_never_followed() {
    new_store
    mkdir -p tree/folder outside target
    echo new | tee tree/file >tree/folder/file
    echo old >outside/file
    ln -s ../outside target/folder
    ln -s ../outside/file target/file
    sherd backup tree
    expect 0 sherd restore tree target
    assert_same_below tree target
    assert_equal "$(cat outside/*)" old
}

test_the_store_and_the_cache_are_left_out_of_a_backup() {
    new_store --disk disk
    echo data >file
    sherd backup --name all .
    sherd backup --name all .
    assert_paths all cache file
}

test_an_exclude_file_is_read_however_it_was_saved() {
    new_store
    mkdir -p tree/{build,src}
    touch tree/{a.c,a.o,café,build/x,src/build,src/b.log}
    printf '*.o\n\n# a.c\n  build/ \ncafé' >bare
    { printf '\xef\xbb\xbf' && sed 's/$/\r/' bare; } >windows
    iconv -f UTF-8 -t UTF-16LE windows >utf16
    for file in bare windows utf16; do
        expect 0 sherd backup --name $file --exclude-file $file --exclude '*.log' tree
        assert_empty "$err"
        assert_paths $file a.c src src/build
    done
    iconv -f UTF-8 -t LATIN1 bare >latin1
    expect 0 sherd backup --exclude-file latin1 tree
    assert_contains "$err" "latin1, line 5, is not UTF-8"
    printf '*.o\n/\n' >wrong
    expect_error 1 "wrong, line 2" sherd backup --exclude-file wrong tree
}

test_root_leaves_a_store_to_the_user_who_owns_it() {
    ((EUID == 0)) || skip "it needs root"
    random_file data 300K
    expect 0 as_user sherd init --no-passphrase --disk one --disk two
    touch private linked
    ln -s ../private store/trap
    ln linked one/trap
    expect 0 sherd put data data
    assert_equal "$(find store one two private -uid 0 | paste -sd " ")" "one/trap private"
}

run_tests "$@"
