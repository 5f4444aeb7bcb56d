# shellcheck shell=bash
# What tests of mounts share. A script that sources this calls use_private_mounts "$@".
# shellcheck source=tests/support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

declare -A mount_pids

need_fuse() {
    [[ ${SHERD_TEST_MAY_MOUNT:-} && -r /dev/fuse && -w /dev/fuse ]] ||
        skip "it needs /dev/fuse and the right to mount a file system"
}

is_mounted() {
    grep -qF " $PWD/$1 " /proc/self/mountinfo
}

is_mounted_or_failed() {
    is_mounted "$1" || ! kill -0 "${mount_pids[$1]}" 2>/dev/null
}

# mount_store FOLDER OPTION...: in the foreground, so that its exit status and messages are seen.
mount_store() {
    need_fuse
    mkdir -p "$1"
    sherd mount --foreground "$@" 2>"$1.log" &
    mount_pids[$1]=$!
    unmount_afterwards "$1"
    wait_until is_mounted_or_failed "$1"
    if ! stat "$1" >/dev/null || ! is_mounted "$1"; then fail "cannot mount: $(<"$1.log")"; fi
}

# unmount FOLDER [STATUS]: also waits for its process.
unmount() {
    local got=0
    fusermount3 -u "$1"
    wait "${mount_pids[$1]}" || got=$?
    ((got == ${2:-0})) || fail "the mount exited with $got: $(head -c 6000 "$1.log")"
}

crash_mount() {
    kill -9 "${mount_pids[$1]}"
    wait "${mount_pids[$1]}" || true
    umount --lazy "$1"
    assert_clean_logs "$1.log"
}

# The same as assert_same_tree, but for the times.
assert_same_contents() {
    assert_equal "$(rsync -nrlpgoDHAXc --delete --itemize-changes "$1/" "$2/" 2>&1)" ""
    assert_equal "$(list_links "$1")" "$(list_links "$2")"
}

list_links() {
    find "$1" ! -type d -printf '%P %n\n' | sort
}

# Every folder has two links, and one for each subfolder. Each is looked at before it is read.
assert_link_counts() {
    assert_equal "$(find "$1" -type d -printf '%n\t%p\t%h\n' | awk -F '\t' '
        { links[$2] = $1; subfolders[$3]++ }
        END { for (path in links) if (links[path] != 2 + subfolders[path]) print path, links[path] }')" ""
}

# Makes the kernel forget the unused names of one mount, as a shortage of memory does.
forget_names() {
    mount -i -o remount "$1" 2>/dev/null || skip "it needs the right to remount"
    # The mount has heard of that once it has answered something later.
    stat -f "$1" >/dev/null
}

# run_programs TREE FOLDER: what users do in a volume.
run_programs() {
    rsync -aHAX --modify-window=-1 "$1/" "$2/rsync"
    assert_same_tree "$1" "$2/rsync"

    mkdir "$2/tar"
    tar -C "$1" --sparse --format=posix -cf "$2/tree.tar" .
    tar -C "$2/tar" -xpf "$2/tree.tar"
    tar -C "$2/tar" --compare -f "$2/tree.tar"

    git init --quiet --bare origin.git
    git --git-dir=origin.git --work-tree="$1" add --all
    git --git-dir=origin.git --work-tree="$1" -c user.name=a -c user.email=a@b commit --quiet -m all
    git clone --quiet --no-local origin.git "$2/git"
    git -C "$2/git" fsck --strict --full
    assert_equal "$(git -C "$2/git" status --porcelain)" ""

    local journal
    for journal in delete wal; do
        sqlite3 -bail "$2/$journal.db" >/dev/null <<SQL
pragma page_size = 16384;
pragma journal_mode = $journal;
create table t(id integer primary key, n, b);
insert into t select value, value, randomblob(600) from generate_series(1, 4200);
update t set n = 1, b = randomblob(300) where id % 7 = 0;
delete from t where id % 2 = 0;
vacuum;
SQL
    done
}

# check_programs FOLDER: what run_programs left is sound.
check_programs() {
    local journal
    git -C "$1/git" fsck --strict --full
    for journal in delete wal; do
        assert_equal "$(sqlite3 "file:$1/$journal.db?immutable=1" \
            'pragma integrity_check; select count(*), sum(n = 1) from t')" $'ok\n2100|301'
    done
}
