#!/usr/bin/env bash
# Owners' names and chattr flags, from a backup to a restore.
# shellcheck source=../../support/target.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/target.sh"
use_private_mounts "$@"

renumber_daemon() {
    local table
    for table in passwd group; do
        sed 's/^daemon:x:[0-9]*/daemon:x:4321/' /etc/$table >$table
        mount --bind $table /etc/$table
        unmount_afterwards "$(realpath --relative-to=. /etc/$table)"
    done
}

test_owners_follow_their_names_unless_numbers_are_asked_for() {
    need_root
    new_store
    mkdir tree
    touch tree/file
    chown daemon:daemon tree/file
    sherd backup tree
    renumber_daemon
    expect 0 sherd restore tree by-name
    assert_equal "$(stat -c %u:%g by-name/file)" 4321:4321
    expect 0 sherd restore --numeric-owner tree by-number
    assert_same_tree tree by-number
}

grants() { getfacl --numeric --no-effective "$1" | grep ':[0-9][0-9]*:' | xargs; }

test_acls_follow_their_names_unless_numbers_are_asked_for() {
    need_root
    new_store
    mkdir -p tree/folder
    touch tree/{file,clash}
    ln tree/file tree/link
    setfacl -m u:daemon:rw,u:4000:r,g:daemon:r tree tree/file
    setfacl -m d:g:daemon:rx tree/folder
    setfacl -m u:daemon:r,u:4321:rwx tree/clash
    sherd backup tree
    expect 0 sherd restore tree same
    assert_same_tree tree same
    renumber_daemon
    expect 0 sherd restore tree by-name
    assert_equal "$(grants by-name/file)" "user:4000:r-- user:4321:rw- group:4321:r--"
    assert_equal "$(grants by-name)" "$(grants by-name/file)"
    assert_equal "$(grants by-name/folder)" "default:group:4321:r-x"
    assert_equal "$(grants by-name/clash)" "user:4321:r--"
    [[ by-name/file -ef by-name/link ]]
    expect 0 sherd restore --numeric-owner tree by-number
    assert_same_tree tree by-number
}

list_flags() {
    (cd "$1" && find . -print0 | sort -z | xargs -0 lsattr -d)
}

test_flags_come_back_and_a_second_restore_puts_them_right() {
    mount_ext4 disk 16M
    new_store
    mkdir -p disk/tree/{frozen,no-dump,plain}
    echo data | tee disk/tree/{log,frozen/file,no-dump/file,plain/file}
    ln disk/tree/frozen/file disk/tree/second-name
    chattr +i disk/tree/frozen{,/file}
    chattr +a disk/tree/log
    chattr +d disk/tree/no-dump
    sherd backup disk/tree
    for _ in made replaced; do
        expect 0 sherd restore tree disk/target
        assert_same_below disk/{tree,target}
        assert_equal "$(list_flags disk/target)" "$(list_flags disk/tree)"
        chattr +iA disk/target/plain{,/file}
    done
}

test_flags_that_only_root_can_set_are_no_problem_for_others() {
    mount_ext4 disk 16M
    new_store
    mkdir -m 777 disk/{tree,target}
    touch disk/tree/file
    chattr +id disk/tree/file
    sherd backup disk/tree
    expect 0 plain_user sherd restore tree disk/target
    assert_equal "$(lsattr disk/target/file | cut -d ' ' -f 1 | tr -cd id)" d
}

test_a_file_without_copy_on_write_gets_that_flag_before_its_data() {
    need_root
    truncate -s 128M disk.img
    mkfs.btrfs -q disk.img
    mount_image disk disk.img
    new_store
    mkdir disk/tree
    touch disk/tree/image
    chattr +C disk/tree/image
    random_file disk/tree/image 1M
    sherd backup disk/tree
    expect 0 sherd restore tree disk/target
    assert_equal "$(list_flags disk/target)" "$(list_flags disk/tree)"
}

run_tests "$@"
