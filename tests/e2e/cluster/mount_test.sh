#!/usr/bin/env bash
# A volume on a cluster.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
[[ ${SHERD_TEST_OWNS_NETWORK:-} ]] || use_private_mounts "$@"
use_private_machine "$@"

test_a_volume_works_and_outlasts_an_unreachable_proxy() {
    need_fuse
    new_cluster
    make_tree tree
    mount_store mnt --volume v
    run_programs tree mnt
    cp -a mnt copy
    unmount mnt
    assert_restores v copy
    check_programs restored

    mount_store mnt --volume v --patience 1s
    echo held >mnt/held
    signal_member KILL proxy-1
    expect 1 sync mnt/held
    assert_contains "$err" "Input/output error"
    expect 0 sherd cluster start "$cluster" proxy-1
    wait_until sync mnt/held
    crash_mount mnt
    assert_equal "$(sherd get v held)" held

    # A proxy can host the driver too, and unloading it commits.
    expect 0 sherd driver load fs "dir=$PWD/mnt" volume=v
    echo hosted >mnt/held
    expect 0 sherd driver unload fs
    assert_equal "$(sherd get v held)" hosted
}

run_tests "$@"
