# Reads the notes of floors.sh, then the rows of bench/run, and prints each Sherd step's floor: its
# processor work spread over all cores, or its disk work if that takes longer.

BEGIN {
    parity = 12 / 9
    format = "%-16s %7s %7s %8s %7s %7s %8s %7s %6s\n"
}

NF == 2 {
    rate[$1] = $2
}

$1 == "zstd" {
    ratio[$2] = $3
    compress[$2] = $4
    expand[$2] = $5
}

$1 == "work" {
    kind[$2] = $3
    data[$2] = $4
    plain_mb[$2] = $5 / 1e6
    files_s[$2] = $6
}

$1 == "sherd" && $2 in kind {
    if (!started++) {
        printf "\nMB/s: SHA-1 %.0f, AES-GCM %.0f, zstd %.0f and back %.0f, synced disk %.0f\n", rate["hash"],
            rate["cipher"], compress["text"], expand["text"], rate["disk"]
        printf format, "step", "hash_s", "zstd_s", "cipher_s", "files_s", "disk_s", "floor_s", "wall_s", "over"
    }
    plain = plain_mb[$2]
    sort = data[$2]
    if (kind[$2] == "save") {
        # Only what ends up stored has to be compressed and sealed.
        written = $6 > 0 ? $6 : 0
        sealed = written / parity
        zstd_s = (sealed * ratio[sort] < plain ? sealed * ratio[sort] : plain) / compress[sort]
    } else {
        written = kind[$2] == "restore" ? plain : 0
        sealed = plain / ratio[sort]
        zstd_s = plain / expand[sort]
    }
    hash_s = plain / rate["hash"]
    cipher_s = sealed / rate["cipher"]
    disk_s = written / rate["disk"]
    floor_s = (hash_s + zstd_s + cipher_s + files_s[$2]) / rate["cores"]
    floor_s = disk_s > floor_s ? disk_s : floor_s
    printf format, $2, two(hash_s), two(zstd_s), two(cipher_s), two(files_s[$2]), two(disk_s), two(floor_s), $3,
        (floor_s > 0 ? sprintf("%.1fx", $3 / floor_s) : "-")
}

function two(seconds) {
    return sprintf("%.2f", seconds)
}
