#!/usr/bin/env bash
# Disks that are gone, damaged or not what they seem.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# Every disk is in some triple, and so are all mixes of data and parity fragments.
triples=("1 2 3" "4 5 6" "7 8 9" "10 11 12" "1 6 12" "2 9 10" "3 11 12" "4 7 11")

back_up_tree() {
    new_store --disk=disks/{1..12}
    make_tree tree
    expect 0 sherd backup --json tree
    snapshot=$(json .snapshot)
}

# Hits the middle of the first 2 MB that were backed up, and no label or table.
spoil_fragments() {
    find "$@" -type f -size +100k \
        -exec sh -c 'dd if=/dev/urandom of="$1" bs=1K seek=100 count=20 conv=notrunc' sh {} \;
}

# for_each_triple DAMAGE...: damages a fresh copy of the store each time, and restores from it.
for_each_triple() {
    local triple numbers
    back_up_tree
    mkdir pristine
    cp -a store disks pristine
    for triple in "${triples[@]}"; do
        read -ra numbers <<<"$triple"
        rm -rf store disks
        cp -a pristine/. .
        "$@" "${numbers[@]/#/disks/}"
        assert_restores tree tree
        assert_contains "$err" "sherd: "
        expect 3 sherd scrub --json
        assert_json '.health == "degraded" and .damaged_fragments > 0 and .lost_blocks == 0'
    done
}

test_any_three_disks_may_be_deleted() {
    for_each_triple rm -r
}

test_any_three_disks_may_be_overwritten() {
    for_each_triple overwrite_bytes 30000
}

test_damaged_fragments_are_decoded_around_with_a_warning() {
    new_store --disk=disks/{1..12} --supernodes 1
    mkdir tree
    random_file tree/file 2M
    sherd backup tree
    # Parity lies on neighbouring disks and is read only at need, so these are far apart.
    spoil_fragments disks/{1,5,9}
    assert_restores tree tree
    assert_contains "$err" damaged
    expect 3 sherd status
    expect 0 sherd scrub
    expect 0 sherd status --json
    assert_json '.survives_disks == 3'
}

test_status_counts_down_as_disks_go() {
    back_up_tree
    for gone in 1 2 3; do
        rm -r disks/$gone
        expect 3 sherd status --json
        assert_json ".health == \"degraded\" and .survives_disks == 3 - $gone and
            .pending_bytes > 0 and (.disks | map(select(.state == \"absent\")) | length) == $gone"
    done
    expect 3 sherd status
    assert_contains "$out" "may fail without loss: none."
}

test_a_backup_to_a_degraded_store_succeeds_with_a_warning() {
    back_up_tree
    rm -r disks/{2,5,8}
    random_file tree/more 300K
    expect 0 sherd backup tree
    assert_contains "$err" disks/5
    assert_restores tree tree
}

test_with_four_disks_gone_the_loss_is_named_and_no_byte_is_wrong() {
    back_up_tree
    rm -r disks/{1,2,3,4}
    expect 4 sherd restore tree restored --json
    assert_contains "$err" "unavailable: $snapshot random: "
    assert_json '.problems | any(.kind == "lost" and .path == "docs/deep/numbers")'
    assert_equal "$(wrong_files tree restored)" ""
    assert_equal "$(unnamed_losses tree restored "$err")" ""
    [[ -L restored/link && -f restored/nothing ]]

    expect 4 sherd get tree random
    assert_contains "$err" "unavailable: $snapshot: cannot read random"
    cmp -n "$(stat -c %s "$out")" "$out" tree/random

    for command in status scrub; do
        expect 4 sherd $command --json
        assert_json ".health == \"unavailable\" and .survives_disks == 0 and .lost_blocks > 0 and
            (.lost | any(.snapshot == \"$snapshot\" and .path == \"random\" and .reason != \"\"))"
        expect 4 sherd $command
        assert_contains "$out" "unavailable: $snapshot docs/deep/numbers: "
    done
}

test_damage_beyond_repair_costs_only_the_files_that_it_hit() {
    new_store --disk=disks/{1..12} --supernodes 1
    mkdir tree
    random_file tree/hit 2M
    sherd backup tree
    echo spared >tree/spared
    random_file tree/spared-too 200K
    sherd backup tree
    spoil_fragments disks/{1..4}
    expect 4 sherd restore tree restored --json
    assert_json '.problems | map(.path) == ["hit"]'
    assert_equal "$(wrong_files tree restored) $(cat restored/spared)" " spared"
    expect 4 sherd scrub --json
    assert_json '.lost | map(.path) == ["hit", "hit"]'
}

test_a_stronger_class_outlives_more_disks() {
    back_up_tree
    expect 0 sherd backup --name strong --redundancy 5 tree
    rm -r disks/{1,3,5,7,9}
    assert_restores strong tree
}

test_disks_that_come_back_end_the_loss() {
    back_up_tree
    mkdir away
    mv disks/{1,2,3,4} away
    expect 4 sherd scrub
    mv away/* disks
    assert_restores tree tree
    expect 0 sherd status
}

test_the_empty_folder_of_an_unmounted_disk_is_absent_and_stays_empty() {
    back_up_tree
    mv disks/7 unmounted
    mkdir disks/7
    random_file tree/more 300K
    expect 0 sherd backup tree
    expect 3 sherd status --json
    assert_json '.disks[6].state == "absent"'
    assert_equal "$(ls -A disks/7)" ""
    rmdir disks/7
    mv unmounted disks/7
    assert_restores tree tree
}

test_swapped_disks_are_known_by_their_ids() {
    back_up_tree
    mv disks/1 spare
    mv disks/12 disks/1
    mv spare disks/12
    random_file tree/more 300K
    expect 0 sherd backup tree
    expect 0 sherd scrub
    rm -r disks/{2,3,4}
    assert_restores tree tree
}

test_a_disk_of_another_store_is_reported_and_left_alone() {
    back_up_tree
    new_store --store other --disk foreign
    echo theirs | sherd put --store other theirs
    rm -r disks/3
    cp -a foreign disks/3
    random_file tree/more 300K
    expect 0 sherd backup tree
    expect 3 sherd status --json
    assert_json '.disks[2].state == "foreign"'
    assert_restores tree tree
    assert_same_tree foreign disks/3
}

run_tests "$@"
