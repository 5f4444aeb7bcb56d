# shellcheck shell=bash
# File systems to restore onto, and faults in the middle of a restore. For scripts that call
# use_private_mounts.
# shellcheck source=tests/support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/store.sh"

need_root() {
    # Root of a user namespace can neither use loop devices nor be another user.
    [[ ${SHERD_TEST_MAY_MOUNT:-} && $(awk '{print $3}' /proc/self/uid_map) == 4294967295 ]] ||
        skip "it needs root, with the right to mount"
}

# mount_image FOLDER IMAGE
mount_image() {
    mkdir -p "$1"
    mount -o loop "$2" "$1" || skip "it needs a loop device, and a kernel with that file system"
    unmount_afterwards "$1"
}

# mount_ext4 FOLDER SIZE [IMAGE]
mount_ext4() {
    local image=${3:-$1.img}
    need_root
    truncate -s "$2" "$image"
    mkfs.ext4 -q -m 0 -b 4096 "$image"
    mount_image "$1" "$image"
}

# It ignores case, is served by FUSE, and has no nameless files.
mount_exfat() {
    local device
    need_root
    mkdir "$1"
    truncate -s 64M "$1.img"
    mkfs.exfat "$1.img" >/dev/null
    device=$(losetup --find --show "$1.img") || skip "it needs a loop device"
    mount.exfat-fuse "$device" "$1" || true
    # A device that is in use goes with its last user.
    losetup --detach "$device"
    mountpoint -q "$1" || skip "it needs FUSE"
    unmount_afterwards "$1"
}

# plain_user COMMAND...: unlike as_user, it gives that user only the store.
plain_user() {
    need_root
    [[ -e ../bin ]] || install -D "$(command -v sherd)" ../bin/sherd
    chmod 755 ..
    chown -R 65534:65534 store
    PATH=$PWD/../bin:$PATH setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
}

need_strace() {
    strace -o /dev/null true || skip "it needs the right to trace a process"
}

# traced STRACE_OPTION... COMMAND...: leaves the calls in the file "trace".
traced() {
    need_strace
    ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 strace -f -qq -o trace "$@"
}

# injected CALLS:FAULT COMMAND...: see --inject in strace(1).
injected() {
    traced -e "trace=${1%%:*}" -e "inject=$1" "${@:2}"
}

# names FOLDER: all the paths below it, on one line.
names() {
    find "$1" -mindepth 1 -printf '%P\n' | sort | paste -sd ' '
}
