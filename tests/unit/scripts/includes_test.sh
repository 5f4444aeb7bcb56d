#!/usr/bin/env bash
# The order of the source folders, and the check that guards it.
# shellcheck source=../../support/test.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/test.sh"

# check_include STATUS FOLDER HEADER: checks a tree whose one file includes HEADER.
check_include() {
    rm -rf src
    mkdir -p "src/$2"
    printf '#include <stdio.h>\n#include %s\n' "$3" >"src/$2/file.c"
    expect "$1" "$repository/scripts/check-includes" src
}

list_sources() {
    find . -regextype egrep -regex '\./(\..*|bench|build.*|examples|tests)' -prune -o -name '*.[ch]' -print
}

test_the_sources_keep_the_order() {
    expect 0 "$repository/scripts/check-includes"
}

test_including_downwards_passes() {
    check_include 0 cli/admin '"client/admin.h"'
    check_include 0 storaged/chain '"storaged/index/index.h"'
    check_include 0 storaged/chain '"storaged/chain/chain_view.h"'
    check_include 0 base/text '"base/error.h"'
    check_include 0 cluster/map '<sys/stat.h>'
}

test_including_upwards_is_named_with_its_line() {
    check_include 1 cluster/map '"proxyd/write/job.h"'
    assert_contains "$err" "cluster/map/file.c:2: cluster may not include proxyd/write/job.h"
    check_include 1 base '<format/block/address.h>'
}

test_sub_folders_keep_their_order_too() {
    check_include 1 storaged/index '"storaged/chain/chain_view.h"'
    assert_contains "$err" "storaged/index may not include storaged/chain/chain_view.h"
    check_include 1 base '"base/text/units.h"'
}

test_siblings_may_not_include_each_other() {
    check_include 1 client '"proxyd/proxy.h"'
    check_include 1 proxyd/read '"storaged/index/index.h"'
    check_include 1 snapshot/backup '"snapshot/restore/restore.h"'
}

test_snapshot_and_drivers_see_only_the_public_api() {
    for folder in snapshot/tree drivers/fs; do
        check_include 0 $folder '"client/include/sherd.h"'
        check_include 0 $folder '"chunker/chunker.h"'
        check_include 0 $folder '"base/error.h"'
        check_include 1 $folder '"client/admin.h"'
        check_include 1 $folder '"format/block/address.h"'
    done
    check_include 0 drivers/fs '"snapshot/tree/walk.h"'
}

test_no_folder_has_more_than_twenty_modules() {
    cd "$repository"
    assert_equal "$(list_sources | sed 's/\.[ch]$//' | sort -u | xargs dirname | sort | uniq -c | awk '$1 > 20')" ""
}

test_no_tag_is_defined_twice() {
    cd "$repository"
    assert_equal "$(list_sources | xargs grep -hoP '^(static const )?(struct|enum|union) \K\w+(?= (\{|ARRAY_OF))' | sort | uniq -d)" ""
}

test_the_architecture_page_gives_the_same_order_of_sub_folders() {
    sed -n 's/^    \[[a-z]*\]="\(.*\)"$/\1/p' "$repository/scripts/check-includes" >enforced
    sed -n 's/^| [0-9]* | `.* | \(.* > .*\) |$/\1/p' "$repository/docs/internals/architecture.md" | tr -d , >documented
    assert_contains enforced "run > count"
    diff enforced documented
}

test_a_relative_path_does_not_get_round_the_check() {
    check_include 1 base '"../cli/cli.h"'
    check_include 1 base '"base/../cli/cli.h"'
}

test_a_folder_without_a_row_fails() {
    check_include 1 extras '"base/error.h"'
    assert_contains "$err" "no row"
    check_include 1 storaged/extras '"base/error.h"'
    assert_contains "$err" "no row"
}

run_tests "$@"
