# shellcheck shell=bash
# The work that a step of bench/run cannot avoid, measured with plain tools. floors.awk adds it up.
# shellcheck disable=SC2154 # common.sh sets corpus and scratch

# speed_of ALGORITHM: MB/s on one core.
speed_of() {
    openssl speed -mr -seconds 1 -bytes 65536 -evp "$1" 2>/dev/null | awk -F : '$1 == "+F" { print $4 / 1e6 }'
}

# zstd_rates FILE: the ratio, then MB/s of compressing and of decompressing, on 64 MiB from all over it.
zstd_rates() {
    local part stride=$(($(stat --format %s "$1") >> 26))
    for part in {0..63}; do dd if="$1" bs=1M skip=$((part * stride)) count=1 status=none; done >sample
    zstd --quiet -b3 -B64K -i1 sample | tr -d '()' | awk '$1 == "-3" { print $3, $4, $6 }'
    rm sample
}

measure_rates() {
    local hash cipher text random
    hash=$(speed_of sha1) cipher=$(speed_of aes-256-gcm)
    text=$(zstd_rates "$corpus/v1.tar") random=$(zstd_rates "$corpus/random.bin")
    cat "$corpus/random.bin" >/dev/null
    sync
    timed dd if="$corpus/random.bin" of=sample bs=1M conv=fsync status=none
    printf '%s\n' "cores $(nproc)" "hash $hash" "cipher $cipher" "zstd text $text" "zstd random $random" \
        "disk $(awk -v bytes="$(stat --format %s sample)" '{ print bytes / 1e6 / $1 }' usage)" >>work
    rm sample
}

# floor STEP KIND DATA BYTES COMMAND...: notes that the step saves, loads or restores so many bytes
# of text or random data. The command does the step's work on files, and nothing else.
floor() {
    [[ $tool == sherd ]] || return 0
    sync
    timed "${@:5}" >/dev/null
    echo "work ${*:1:4} $(awk '{ print $2 + $3 }' "$scratch/usage")" >>"$scratch/work"
}

# file_bytes FOLDER [FIND_TEST...]
file_bytes() {
    find "$1" -type f "${@:2}" -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}
