#!/usr/bin/env bash
# Series that are routed by their paths.
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"

# back_up LEAST MOST [OPTION...]: it adds between that many kilobytes, and restores.
back_up() {
    expect 0 sherd backup --json --locality "${@:3}" tree
    assert_json ".stored_bytes >= $1 * 1000 and .stored_bytes <= $2 * 1000"
    assert_restores tree tree
}

test_keys_stay_the_same_with_the_cache_and_without() {
    new_store --redundancy 3
    make_tree tree
    local deep=tree/1/2/3/4/5/6/7/8/9/10/11/12/13/14
    mkdir -p "$deep"
    random_file "$deep/file" 300K
    back_up 1200 2500
    back_up 0 300
    rm -r cache
    back_up 0 300
    expect 0 sherd scrub
}

test_what_is_renamed_is_not_stored_again() {
    new_store --redundancy 3
    mkdir -p tree/a/inner tree/b tree/c tree/d tree/many/{1..200}
    random_file tree/a/inner/file 1M
    random_file tree/b/file 1M
    for i in {1..40}; do random_file "tree/c/$i" 25K; done
    back_up 4000 5500
    mv tree/a tree/b/moved
    mv tree/b/file tree/many/7/renamed
    mv tree/c/* tree/d
    back_up 0 800
    back_up 0 300
    # An editor replaces the file, and then its folder is copied over itself.
    cp -p tree/many/7/renamed copy && mv copy tree/many/7/renamed
    cp -a tree/b copy && rm -r tree/b && mv copy tree/b
    back_up 0 700
}

test_a_small_change_is_a_delta() {
    new_store --redundancy 3
    mkdir -p tree/folder
    random_file tree/folder/file 8M
    back_up 11000 12500
    for i in {1..20}; do
        printf x | dd of=tree/folder/file bs=1 seek=$((i * 400000)) conv=notrunc status=none
    done
    back_up 0 900
}

test_nothing_is_shared_with_another_series_or_a_plain_backup() {
    new_store --redundancy 3
    mkdir tree
    random_file tree/file 1M
    expect 0 sherd backup tree
    back_up 1300 2000
    back_up 1300 2000 --name other
}

# Each of the two supernodes has four disks to itself. Three of the other's are more than even a
# root or a page survives.
test_a_series_with_its_roots_survives_losses_elsewhere() {
    new_store --disk=disks/{1..8} --width 4 --redundancy 1 --supernodes 2
    mkdir -p tree/{1..40}
    for i in {1..40}; do random_file "tree/$i/file" 2K; done
    local snapshots=() snapshot
    for i in {1..6}; do
        expect 0 sherd backup --json --locality tree
        snapshots+=("$(json .snapshot)")
    done
    expect 0 sherd backup --name plain tree
    expect 0 sherd locate --json tree
    assert_json '.disks | length == 4'
    printf '%s\n' "$(pwd -P)"/disks/* | grep -vxFf <(json '.disks[].path') | sed 1d | xargs -d '\n' rm -r
    for snapshot in "${snapshots[@]}"; do assert_restores "$snapshot" tree; done
    expect 4 sherd restore plain lost
}

test_a_store_that_has_split_by_load_is_recovered_from_its_disks() {
    new_store --disk=disks/{1..5} --width 4 --redundancy 1 --supernodes 2
    expect 0 sherd tune --component-size 256M
    mkdir -p tree/{1..4}
    for i in {1..4}; do random_file "tree/$i/file" 600K; done
    back_up 3200 4000
    expect 0 sherd rebuild
    expect 0 sherd status --json
    assert_json '.supernodes > 13'
    rm -r store disks/2
    expect 0 sherd recover --disk=disks/{1,3,4,5}
    expect 0 sherd disk remove disks/2
    expect 0 sherd rebuild
    expect 0 sherd scrub
    expect 0 sherd gc --audit
    back_up 0 300
}

test_a_damaged_table_of_regions_costs_only_space() {
    new_store --redundancy 3
    make_tree tree
    back_up 800 2500
    for list in cache/sherd/*.d/*; do
        head -c 700 /dev/urandom | dd of="$list" bs=1 seek=64 conv=notrunc status=none
    done
    back_up 0 2500
}

run_tests "$@"
