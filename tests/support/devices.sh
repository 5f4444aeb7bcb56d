# shellcheck shell=bash
# Loop devices and other file systems, for a script that has mount.sh and private mounts.

# attach IMAGE: sets $device, which goes away once it is neither mounted nor open as 9.
attach() {
    device=$(losetup --find --show "$1" 2>/dev/null) || skip "it needs a loop device"
    exec 9<"$device"
    losetup --detach "$device"
}

# mount_as FOLDER ARGUMENT...
mount_as() {
    mkdir -p "$1"
    if [[ ! ${SHERD_TEST_MAY_MOUNT:-} ]] || ! mount "${@:2}" "$1"; then
        skip "it cannot mount ${*:2}"
    fi
    unmount_afterwards "$1"
}

# mount_bindfs SOURCE FOLDER: sets $server.
mount_bindfs() {
    need_fuse
    mkdir -p "$1" "$2"
    bindfs -f -o attr_timeout=0,entry_timeout=0 "$1" "$2" &
    # shellcheck disable=SC2034 # for the caller
    server=$!
    unmount_afterwards "$2"
    wait_until is_mounted "$2"
}

# mount_ext4 FOLDER SIZE: its image is FOLDER.image.
mount_ext4() {
    truncate -s "$2" "$1.image"
    mkfs.ext4 -q -b 4096 "$1.image"
    attach "$1.image"
    mount_as "$1" "$device"
}

# mount_devices SIZE FOLDER...: makes each a file system of its own, and sets $disks to the options
# that give a store one folder on each.
mount_devices() {
    local folder
    disks=()
    for folder in "${@:2}"; do
        mount_tmpfs "$folder" "$1"
        disks+=("--disk=$folder/sherd")
    done
}

# fill FOLDER: as another program would.
fill() {
    cat /dev/zero >>"$1/filler" 2>/dev/null || true
}
