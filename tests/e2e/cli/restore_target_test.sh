#!/usr/bin/env bash
# What a restore does with whatever is in its target already.
# label: threads
# shellcheck source=../../support/target.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/target.sh"
use_private_mounts "$@"

metadata() {
    stat -c '%a %u:%g' "$@"
    getfattr --dump --match=- "$@"
}

test_only_a_target_that_is_made_gets_the_snapshots_metadata() {
    local before
    new_store
    mkdir -m 710 tree tree/on-the-way
    echo data >tree/on-the-way/file
    setfattr -n user.from -v snapshot tree tree/on-the-way || true
    sherd backup tree
    mkdir -m 1777 empty used used/on-the-way
    setfacl -d -m "u:$EUID:rwx" empty used/on-the-way || true
    before=$(metadata empty used used/on-the-way)
    expect 0 sherd restore tree empty
    expect 0 sherd restore tree used --include on-the-way/file
    assert_equal "$(metadata empty used used/on-the-way)" "$before"
    assert_same_below tree empty
    assert_restores tree tree
}

test_what_stands_on_the_way_to_an_included_path_stays() {
    new_store
    mkdir -p tree/{lib,etc} target/usr/lib
    touch tree/{lib,etc}/x
    ln -s usr/lib target/lib
    echo mine >target/etc
    cp -a target before
    sherd backup tree
    expect 3 sherd restore --json tree target --include lib/x --include etc/x
    assert_json '.problems | map([.kind, .path]) == [["skipped", "etc"], ["skipped", "lib"]]'
    assert_contains "$err" "move it away"
    assert_same_tree before target
}

test_other_names_of_a_file_and_full_folders_stay() {
    new_store
    mkdir -p tree target/full
    echo new | tee tree/file >tree/full
    echo old | tee target/file >target/full/file
    ln target/file target/other-name
    sherd backup tree
    expect 3 sherd restore tree target
    assert_contains "$err" "skipped: full: the target has a folder"
    assert_equal "$(names target)" "file full full/file other-name"
    assert_equal "$(cat target/{file,full/file,other-name} | paste -sd ' ')" "new old old"
}

test_hard_links_are_made_again_over_old_files() {
    new_store
    mkdir -p tree/{a,b,blocked}
    for i in {1..40}; do echo "$i" >"tree/a/$i"; done
    ln tree/a/* tree/b
    ln tree/a/1 tree/blocked/1
    sherd backup tree
    assert_restores tree tree
    expect 0 sherd restore tree restored
    assert_same_tree tree restored
    # If the first name cannot be made, the next takes its place.
    rm restored/a/1
    mkdir -p restored/a/1/full
    expect 3 sherd restore --json tree restored
    assert_json '.problems | map(.path) == ["a/1"]'
    [[ restored/b/1 -ef restored/blocked/1 && $(<restored/b/1) == 1 ]]
}

# restore_twins TARGET OPTION...: prints the skipped paths, and then what the target holds.
restore_twins() {
    expect 3 sherd restore --json tree "$@"
    json '.problems[] | select(.kind == "skipped") | .path' | sort | paste -sd ' '
    (cd "$1" && grep -r . . | cut -c 3-30 | sort -u | paste -sd ' ')
}

test_names_that_fall_together_never_overwrite_each_other() {
    mount_exfat disk
    new_store
    mkdir -p tree/{Folder,folder,mixed}
    for path in Makefile makefile Folder/a folder/b Link MIXED mixed/c; do
        echo $path >tree/$path
    done
    ln -s Makefile tree/link
    sherd backup tree
    mkdir disk/existing
    for target in disk/new disk/existing; do
        restore_twins $target >first
        assert_contains first Folder/a:Folder/a
        assert_contains first Makefile:Makefile
        assert_contains first Link:Link
        [[ $(head -n 1 first) =~ ^(MIXED folder link makefile|folder link makefile mixed)$ ]]
        restore_twins $target | diff first -
        restore_twins $target --include makefile | diff <(echo makefile && tail -n 1 first) -
    done
}

test_large_files_that_fall_together_do_not_either() {
    mount_exfat disk
    new_store
    mkdir tree
    for name in BIG Big big; do random_file tree/$name 2M; done
    sherd backup tree
    for _ in made replaced; do
        expect 3 sherd restore --json tree disk/target
        assert_json '.files == 1 and (.problems | map(select(.kind == "skipped")) | length == 2)'
        cmp {tree,disk/target}/"$(names disk/target)"
    done
}

test_another_spelling_is_replaced_by_one_name_only() {
    mount_exfat disk
    new_store
    mkdir tree
    for name in Makefile makefile readme; do echo $name >tree/$name; done
    sherd backup tree
    echo old | tee disk/MAKEFILE >disk/README
    assert_equal "$(restore_twins disk | head -n 1)" makefile
    assert_equal "$(cat disk/* | sort | paste -sd ' ') $(names disk | wc -w)" "Makefile readme 2"
}

test_the_users_own_closed_folders_are_opened_and_closed_again() {
    need_root
    new_store
    mkdir -p tree/{closed,read-only,unsearchable}/inner
    echo data | tee tree/{closed,read-only,unsearchable}/inner/file
    ln tree/closed/inner/file tree/second-name
    chmod 0 tree/closed{/inner,}
    chmod 555 tree/read-only{/inner,}
    chmod 600 tree/unsearchable
    chown -R 65534:65534 tree .
    sherd backup tree
    for _ in made replaced; do
        expect 0 plain_user sherd restore tree target
        assert_same_below tree target
    done
    rm -r target/closed/inner target/read-only/inner/file
    chmod 500 target/read-only/inner
    chmod 0 target
    expect 0 plain_user sherd restore tree target --include={read-only/inner/file,closed/inner}
    assert_equal "$(cat target/{closed,read-only}/inner/file | paste -sd ' ')" "data data"
    assert_equal "$(stat -c %a target{,/closed,/read-only{,/inner}} | paste -sd ' ')" "0 0 555 500"
}

test_a_file_that_cannot_be_replaced_is_overwritten() {
    local path paths=(foreign/{own,shared} sticky/shared drop-box/new)
    need_root
    new_store
    mkdir -p {tree,target}/{foreign,sticky,drop-box}
    for path in "${paths[@]}" foreign/linked; do
        truncate -s 1M "tree/$path"
        echo "$path" >>"tree/$path"
        random_file "target/$path" 2M
        chmod 666 {tree,target}/"$path"
    done
    sherd backup tree
    rm target/drop-box/new
    chmod 1777 target/sticky
    chmod 1733 target/drop-box
    chown 65534 target/foreign/own
    chmod 444 target/foreign/own
    expect 0 plain_user sherd restore tree target "${paths[@]/#/--include=}"
    for path in "${paths[@]}"; do cmp {tree,target}/"$path"; done

    ln target/foreign/linked other-name
    cp other-name before
    expect 3 plain_user sherd restore tree target --include foreign/linked
    assert_contains "$err" "other hard links"
    cmp before other-name
    assert_equal "$(find target -name '.sherd-*')" ""
}

# Mounts "small/file", with the text "old", on "target/file".
bind_old_file() {
    mount_tmpfs small "$1"
    mkdir target
    echo old | tee small/file >target/file
    mount --bind small/file target/file
    unmount_afterwards target/file
    new_store
    mkdir tree
    random_file tree/file 1M
    sherd backup tree
}

test_a_bind_mounted_file_is_overwritten() {
    bind_old_file 2M
    expect 0 sherd restore tree target
    cmp tree/file small/file
    assert_same_below tree target
}

test_overwriting_does_not_begin_without_room() {
    bind_old_file 512K
    expect_error 1 "No space left" sherd restore tree target
    assert_equal "$(<small/file) $(du -k small/file | cut -f 1)" "old 4"
}

test_root_restores_through_protected_folders_and_leaves_their_flags() {
    mount_ext4 disk 16M
    new_store
    mkdir -p {tree,disk/target}/{frozen,log}
    echo new | tee tree/{frozen,log}/file
    echo old | tee disk/target/{frozen,log}/file
    ln disk/target/frozen/file disk/other-name
    chattr +i disk/target{,/frozen,/frozen/file}
    chattr +a disk/target/log{,/file}
    sherd backup tree
    local before
    before=$(lsattr -d disk/other-name disk/target{,/frozen,/log})
    expect 0 sherd restore tree disk/target --include frozen/file --include log/file
    diff -r tree disk/target
    assert_equal "$(lsattr -d disk/other-name disk/target{,/frozen,/log})" "$before"
}

describe_deep() {
    find "$1" -mindepth 1 -printf '%d %f %y %m %n %T@\n' | sort
}

test_the_deepest_tree_restores_with_few_descriptors() {
    mount_tmpfs memory 128M
    new_store
    # A file follows each subfolder, so every level is needed again on the way up.
    perl -e 'chdir "memory"; mkdir "tree"; chdir "tree";
        for my $level (1 .. 4090) {
            mkdir "d" or die;
            for my $name ($level % 500 == 1 ? ("a", 1 .. 100, "z" .. "zz") : "z") {
                open my $file, ">", $name or die;
                print $file $level;
            }
            link "z", "y" or die if $level % 100 == 0;
            chdir "d" or die;
        }'
    sherd backup memory/tree
    describe_deep memory/tree >expected
    ulimit -n 256
    for _ in made replaced; do
        expect 0 sherd restore tree memory/target
        describe_deep memory/target | cmp expected -
    done
}

run_tests "$@"
