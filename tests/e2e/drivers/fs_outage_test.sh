#!/usr/bin/env bash
# A volume that is away for longer than its lease, while a collection runs.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
use_private_mounts "$@"

test_a_mount_that_sleeps_through_a_collection_loses_nothing() {
    unshare --net true 2>/dev/null || skip "it needs the right to make network namespaces"
    new_store
    for name in closed open nameless; do random_file $name 5M; done
    # This one has the store, so that the volume's mount can be stopped.
    mount_store shelf
    mount_store mnt --volume v
    # It must not inherit the files below, since closing them would wait for the stopped mount. From
    # another network it cannot ask for a commit. It waits until the mount's lease has run out.
    mkfifo gate
    { read -r _ <gate && unshare --net sherd gc; } &
    collector=$!
    exec 3<>mnt/nameless 4>mnt/open
    rm mnt/nameless
    cat nameless >&3
    sync mnt
    cp closed mnt/
    cat open >&4
    kill -STOP "${mount_pids[mnt]}"
    echo >gate
    wait $collector
    kill -CONT "${mount_pids[mnt]}"

    echo more | tee -a open >&4
    sync mnt
    dd if=/dev/fd/3 iflag=direct bs=1M status=none | cmp - nameless
    exec 3<&- 4<&-
    unmount mnt
    for name in closed open; do sherd get v $name | cmp - $name; done
    unmount shelf
}

run_tests "$@"
