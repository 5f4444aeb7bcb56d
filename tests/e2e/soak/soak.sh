#!/usr/bin/env bash
# Real daemons, etcd and a mount under load, while one part at a time is killed, paused or cut off.
# scripts/soak runs it.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/hosts.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/hosts.sh"
use_private_mounts "$@"
use_private_machine "$@"

report=${SHERD_SOAK_REPORT:?}
ends=$((SECONDS + ${SHERD_SOAK_SECONDS:?}))

goes_on() {
    ((SECONDS < ends)) && [[ ! -e failed ]]
}

# scribble FILE: changes 64 KiB among its first 4 MiB.
scribble() {
    dd if=/dev/urandom of="$1" bs=64K count=1 seek=$((RANDOM % 64)) conv=notrunc status=none
}

# ---- The load. With one fault at a time, none of it may fail. ----

# Every twentieth snapshot is kept for good, and the others for one round.
keep_backing_up() {
    local round=0 label='' last
    random_file stream 4M
    while goes_on; do
        scribble stream
        last=$label
        label=$(sherd put stream stream --json | jq -r .snapshot)
        sherd get "$label" | cmp - stream
        if ((round++ % 20 == 0)); then
            echo "$label $(sha256sum <stream)" >>kept
            label=
        fi
        [[ -z $last ]] || sherd forget "$last" >/dev/null
        echo backup >>counts
        sleep 1
    done
}

keep_committing() {
    random_file volume 4M
    while goes_on; do
        scribble volume
        dd if=volume of=mnt/file bs=1M conv=notrunc,fsync status=none
        cmp volume mnt/file
        echo commit >>counts
        sleep 2
    done
}

# A collection may give up while a disk is away.
keep_collecting() {
    while goes_on; do
        if sherd gc >/dev/null; then echo collection >>counts; fi
        sleep 10
    done
}

# keep_sampling NAME PID...
keep_sampling() {
    local parts=("$@") i descriptors
    while goes_on; do
        for ((i = 0; i < $#; i += 2)); do
            descriptors=("/proc/${parts[i + 1]}"/fd/*)
            echo "${parts[i]} $((3 * SECONDS / (ends + 1))) ${#descriptors[@]}" \
                "$(awk '/^VmRSS/ { print $2 }' "/proc/${parts[i + 1]}/status")" >>samples
        done
        sleep 5
    done
}

in_background() {
    (
        trap '(($? == 0)) || touch failed' EXIT
        "$@"
    ) 2>>"$1.log" &
    loads+=($!)
}

# ---- The faults. Beta's daemons are never killed, so that they have time to leak. ----

kill_one() {
    local parts=({alpha,gamma,delta}/sherd-storaged alpha/sherd-proxyd {alpha,beta,gamma}/etcd)
    local part=${parts[RANDOM % ${#parts[@]}]} program
    program=${part#*/}
    kill -9 "${pid_on[$part]}"
    wait "${pid_on[$part]}" 2>/dev/null || true
    sleep $((RANDOM % 12))
    if [[ $program == etcd ]]; then
        start "${part%/*}" etcd --config-file etcd.yml
    else
        start "${part%/*}" "$program" --config "${program#sherd-}.ini"
    fi
}

pause_one() {
    local pids=("${pid_on[@]}") pid
    pid=${pids[RANDOM % ${#pids[@]}]}
    kill -STOP "$pid"
    sleep $((RANDOM % 12))
    kill -CONT "$pid"
}

cut_off_one() {
    if ((RANDOM % 2)); then cut_alpha 'meta l4proto tcp'; else cut_alpha 'tcp dport 2379-2380' 'tcp sport 2379-2380'; fi
    sleep $((RANDOM % 15))
    heal
}

is_whole() {
    etcd_is_up >/dev/null && status_is '.survives_nodes == 1 and all(.disks[]; .state == "ok")'
}

# Holds each part's last third against its middle one. The first is for the caches to fill.
judge_samples() {
    awk '{ parts[$1]; count[$1, $2]++; files[$1, $2] += $3; memory[$1, $2] += $4 / 1024 }
    END {
        for (part in parts) {
            for (third = 0; third < 3; third++) {
                f[third] = files[part, third] / count[part, third]
                m[third] = memory[part, third] / count[part, third]
            }
            printf "%s, mean of each third: %d, %d and %d MB; %d, %d and %d open files\n",
                part, m[0], m[1], m[2], f[0], f[1], f[2]
            grows += m[2] > 1.15 * m[1] + 8 || f[2] > 1.15 * f[1] + 8
        }
        exit grows > 0
    }' samples
}

test_nothing_is_lost_and_nothing_grows() {
    local loads=() faults=(kill_one pause_one cut_off_one) fault load label sum
    make_cluster
    SHERD_STORE+=,tcp://${address_of[alpha]}:7400
    mount_store mnt --volume volume
    in_background keep_backing_up
    in_background keep_committing
    in_background keep_collecting
    in_background keep_sampling storaged "${pid_on[beta/sherd-storaged]}" \
        proxyd "${pid_on[beta/sherd-proxyd]}" mount "${mount_pids[mnt]}"
    while goes_on; do
        fault=${faults[RANDOM % 3]}
        "$fault"
        echo "$fault" >>counts
        wait_until is_whole
        sleep $((RANDOM % 8))
    done
    for load in "${loads[@]}"; do wait "$load" || fail "the load failed: $(tail -n 5 keep_*.log mnt.log)"; done
    unmount mnt

    while read -r label sum; do assert_equal "$(sherd get "$label" | sha256sum)" "$sum"; done <kept
    expect 0 sherd restore volume restored
    cmp volume restored/file
    assert_gets before
    expect 0 sherd scrub
    expect 0 sherd gc
    expect 0 sherd gc --audit
    sort counts | uniq -c >>"$report"
    judge_samples >>"$report"
}

run_tests "$@"
