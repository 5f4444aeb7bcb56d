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

test_the_sources_keep_the_order() {
    expect 0 "$repository/scripts/check-includes"
}

test_including_downwards_passes() {
    check_include 0 cli '"client/admin.h"'
    check_include 0 storaged '"storaged/index/index.h"'
    check_include 0 overlay '<sys/stat.h>'
}

test_including_upwards_is_named_with_its_line() {
    check_include 1 storaged '"proxyd/write/job.h"'
    assert_contains "$err" "storaged/file.c:2: storaged may not include proxyd/write/job.h"
    check_include 1 base '<format/block/address.h>'
}

test_folders_of_one_row_may_not_include_each_other() {
    check_include 1 ec '"format/block/address.h"'
    check_include 1 gc '"cluster/map/map.h"'
}

test_snapshot_and_drivers_see_only_the_public_api() {
    for folder in snapshot drivers; do
        check_include 0 $folder '"client/include/sherd.h"'
        check_include 0 $folder '"chunker/chunker.h"'
        check_include 0 $folder '"base/error.h"'
        check_include 1 $folder '"client/admin.h"'
        check_include 1 $folder '"format/block/address.h"'
    done
    check_include 0 drivers '"snapshot/tree.h"'
}

test_a_relative_path_does_not_get_round_the_check() {
    check_include 1 base '"../cli/cli.h"'
    check_include 1 base '"base/../cli/cli.h"'
}

test_a_folder_without_a_row_fails() {
    check_include 1 extras '"base/error.h"'
    assert_contains "$err" "no row"
}

run_tests "$@"
