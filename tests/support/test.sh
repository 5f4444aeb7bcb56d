# shellcheck shell=bash
# What every shell test needs. A script defines functions named test_*, then calls run_tests "$@".
# Each test runs in a subshell, in an empty folder, and ends at its first failed command.
set -uo pipefail
export LC_ALL=C.UTF-8 TZ=UTC

# shellcheck disable=SC2034 # for the scripts that source this one
repository=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
readonly SKIPPED=77

fail() {
    local depth
    echo "$*" >&2
    for ((depth = 1; depth < ${#FUNCNAME[@]} - 3; depth++)); do
        echo "  in ${FUNCNAME[depth]}, ${BASH_SOURCE[depth]##*/}:${BASH_LINENO[depth - 1]}" >&2
    done
    exit 1
}

skip() {
    echo "$*"
    exit $SKIPPED
}

# expect STATUS COMMAND...: runs it, and keeps what it printed in the files $out and $err.
expect() {
    local wanted=$1 got=0
    shift
    "$@" >"$out" 2>"$err" || got=$?
    ((got == wanted)) || fail "'$*' exited with $got, not $wanted: $(head -qc 4000 "$err" "$out")"
}

assert_equal() {
    [[ $1 == "$2" ]] || fail "got '$1', not '$2'"
}

assert_contains() {
    grep -qF -- "$2" "$1" || fail "'$2' is not in: $(head -c 4000 "$1")"
}

assert_lacks() {
    [[ -r $1 ]] || fail "cannot read $1"
    if grep -qF -- "$2" "$1"; then fail "'$2' is in: $(head -c 4000 "$1")"; fi
}

assert_empty() {
    [[ -e $1 && ! -s $1 ]] || fail "expected nothing, and got: $(head -c 4000 "$1")"
}

# wait_until COMMAND...: repeats it until it succeeds.
wait_until() {
    local deadline=$((SECONDS + 90))
    until "$@"; do
        ((SECONDS < deadline)) || fail "'$*' never came true"
        sleep 0.02
    done
}

# A script that mounts calls this first, so that no mount can outlive it.
use_private_mounts() {
    local unshare=(unshare --mount)
    ((EUID == 0)) || unshare+=(--map-root-user)
    if [[ ! ${SHERD_TEST_MAY_MOUNT:-} ]] && "${unshare[@]}" true 2>/dev/null; then
        SHERD_TEST_MAY_MOUNT=1 exec "${unshare[@]}" bash "$0" "$@"
    fi
}

unmount_afterwards() {
    mounts+=("$PWD/$1")
}

# mount_tmpfs FOLDER SIZE
mount_tmpfs() {
    mkdir -p "$1"
    if [[ ! ${SHERD_TEST_MAY_MOUNT:-} ]] || ! mount -t tmpfs -o "size=$2" tmpfs "$1"; then
        skip "it needs the right to mount a file system"
    fi
    unmount_afterwards "$1"
}

tear_down() {
    local job folder
    for job in $(jobs -p); do kill -9 "$job" 2>/dev/null || true; done
    for folder in "${mounts[@]}"; do umount --lazy "$folder" || true; done
    if declare -F clean_up >/dev/null; then clean_up; fi
}

run_one_test() (
    set -eE
    trap 'echo "failed at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
    mounts=()
    trap tear_down EXIT
    if [[ ${TSAN_OPTIONS:-} ]]; then
        # A program that runs as another user may be unable to read the source tree.
        install -m 644 "$(dirname "${BASH_SOURCE[0]}")/../tsan.supp" "$scratch"
        TSAN_OPTIONS+=":suppressions='$scratch/tsan.supp'"
    fi
    mkdir "$scratch/work"
    cd "$scratch/work"
    if declare -F set_up >/dev/null; then set_up; fi
    "$1"
)

# run_tests [NAME...]: runs the named tests, or all.
run_tests() {
    local names=("$@") name scratch passed=0 failed=0 skipped=0
    (($#)) || mapfile -t names < <(compgen -A function test_)
    for name in "${names[@]}"; do
        scratch=$(realpath "$(mktemp -d -t sherd-test.XXXXXX)")
        out=$scratch/stdout err=$scratch/stderr
        run_one_test "$name" >"$scratch/log" 2>&1 </dev/null
        case $? in
        0) echo "ok: $name" && passed=$((passed + 1)) ;;
        "$SKIPPED") echo "skipped: $name: $(tail -n 1 "$scratch/log")" && skipped=$((skipped + 1)) ;;
        *) echo "FAILED: $name" && sed 's/^/    /' "$scratch/log" && failed=$((failed + 1)) ;;
        esac
        chmod -R u+rwX "$scratch"
        rm -rf "$scratch"
    done
    echo "$passed passed, $failed failed, $skipped skipped"
    ((failed == 0 && passed + skipped > 0))
}
