#!/usr/bin/env bash
# What earlier releases have left, in the folders beside this script, still works.
# shellcheck source=../support/outsider.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/outsider.sh"

fixtures=("$repository"/tests/promises/format-*)
build=$(dirname "$(command -v sherd)")/..

# unpack FIXTURE
unpack() {
    rm -rf store tree restored
    tar -xpJf "$1/store.tar.xz"
    export SHERD_STORE=$PWD/store SHERD_PASSPHRASE=fixture
}

# broken_promises FIXTURE SOURCE_FOLDER
broken_promises() {
    "$repository/scripts/list-interfaces" "$2" >listed
    LC_ALL=C comm -23 "$1/interfaces" listed
}

test_each_store_opens_whole_and_takes_more() {
    local fixture
    for fixture in "${fixtures[@]}"; do
        unpack "$fixture"
        assert_snapshot_count 2
        expect 0 sherd scrub
        expect 0 sherd gc --audit
        expect 0 sherd put tar tree.tar
        expect 0 sherd gc
        rm -r store/b
        expect 0 sherd restore tree restored
        diff -r --no-dereference tree restored
        expect 0 sherd get tar
        cmp "$out" tree.tar
    done
}

test_each_store_can_be_made_stronger() {
    local fixture
    for fixture in "${fixtures[@]}"; do
        unpack "$fixture"
        expect 0 sherd tune --redundancy 2
        rm -r store/a store/b
        expect 0 sherd restore tree restored
        diff -r --no-dereference tree restored
        expect 0 sherd get tar
        cmp "$out" tree.tar
    done
}

test_each_stores_series_are_protected_and_continued() {
    local fixture
    for fixture in "${fixtures[@]}"; do
        unpack "$fixture"
        mv tree away
        mkdir tree
        expect 1 sherd backup --name tree tree
        assert_contains "$err" --allow-empty
        expect 1 sherd put tar /dev/null
        assert_contains "$err" --allow-empty
        expect 0 sherd forget --keep-last 1
        assert_snapshot_count 2

        rmdir tree
        mv away tree
        echo new >tree/new
        expect 0 sherd backup --name tree tree
        expect 0 sherd forget --keep-last 1
        assert_snapshot_count 2
        expect 0 sherd gc
        expect 0 sherd restore tree restored
        diff -r --no-dereference tree restored
    done
}

test_programs_built_earlier_run_with_this_library() {
    local fixture
    [[ -z ${SHERD_SANITIZE:-} ]] || skip "a sanitized library works only in a sanitized program"
    [[ $(uname -m) == x86_64 ]] || skip "the programs are for x86-64"
    new_store
    for fixture in "${fixtures[@]}"; do
        LD_LIBRARY_PATH=$build/lib expect 0 "$fixture/dag" store write "$fixture" still works
        LD_LIBRARY_PATH=$build/lib expect 0 "$fixture/dag" store read "$fixture"
        assert_contains "$out" works
    done
}

test_no_function_number_or_field_was_removed_or_changed() {
    local fixture
    for fixture in "${fixtures[@]}"; do assert_equal "$(broken_promises "$fixture" "$repository")" ""; done
}

test_such_a_change_would_be_seen() {
    mkdir src
    cp -r "$repository"/{client,proto} src
    sed -i 's/^void sherd_close(/int sherd_close(/; s/SHERD_FULL = 5/SHERD_FULL = 50/' src/client/include/sherd.h
    sed -i '/uint32 width = /d' src/proto/map.proto
    broken_promises "${fixtures[0]}" src >broken
    assert_equal "$(wc -l <broken)" 3
}

run_tests "$@"
