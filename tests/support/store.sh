# shellcheck shell=bash
# What tests of the `sherd` command share. Each test gets its own store, cache and home folder.
# shellcheck source=tests/support/test.sh
source "$(dirname "${BASH_SOURCE[0]}")/test.sh"
# shellcheck source=tests/support/damage.sh
source "$(dirname "${BASH_SOURCE[0]}")/damage.sh"

set_up() {
    unset SHERD_PASSPHRASE SHERD_NEW_PASSPHRASE SHERD_KEY_FILE
    export SHERD_STORE=$PWD/store XDG_CACHE_HOME=$PWD/cache HOME=$PWD/home
}

# These stores have no passphrase, since unlocking one is slow on purpose.
# shellcheck disable=SC2120 # its arguments are optional
new_store() {
    expect 0 sherd init --no-passphrase "$@"
}

random_file() {
    head -c "$2" /dev/urandom >"$1"
}

# random_text SIZE: prints lines that never repeat, and are a third longer than that.
random_text() {
    head -c "$1" /dev/urandom | base64
}

# About 1 MB in every form that is stored differently, with what metadata this user can set.
make_tree() {
    local i
    mkdir -p "$1"/{docs/deep,empty}
    for i in {1..20}; do seq "$i" $((i * 40)) >"$1/docs/note-$i"; done
    seq 50000 >"$1/docs/deep/numbers"
    random_file "$1/random" 600K
    : >"$1/nothing"
    truncate -s 1M "$1/sparse"
    echo end >>"$1/sparse"
    ln "$1/random" "$1/docs/second-name"
    ln -s docs/note-1 "$1/link"
    mkfifo "$1/fifo"
    chmod 0750 "$1/docs"
    touch -d '2001-02-03 04:05:06.123456789' "$1/docs/note-2"
    # Not every file system has these.
    setfattr -n user.colour -v blue "$1/random" 2>/dev/null || true
    setfacl -m "u:$EUID:r" "$1/docs/note-3" 2>/dev/null || true
}

# A backup reads every file that is in memory, as the test's folder may be.
is_on_disk() {
    [[ $(stat --file-system -c %T .) != tmpfs ]]
}

reads_nothing() {
    expect 0 sherd backup --json "$@"
    (($(json .read_bytes) == 0))
}

assert_same_tree() {
    assert_equal "$(tree_differences "$1" "$2")" ""
}

# assert_same_below TREE TARGET: the same, but for the two folders themselves.
assert_same_below() {
    assert_equal "$(tree_differences "$1" "$2" | sed '\| \./$|d')" ""
}

# assert_restores SNAPSHOT FOLDER
assert_restores() {
    rm -rf restored
    expect 0 sherd restore "$1" restored
    assert_same_tree "$2" restored
}

# assert_json FILTER: the last command printed one JSON document, for which FILTER is true.
assert_json() {
    jq --slurp --exit-status "length == 1 and (.[0] | $1)" "$out" >/dev/null ||
        fail "$1 is not true of: $(head -c 4000 "$out")"
}

json() {
    jq --raw-output "$1" "$out"
}

# expect_error STATUS TEXT COMMAND...: it prints no result, and one message that holds TEXT.
expect_error() {
    expect "$1" "${@:3}"
    assert_empty "$out"
    assert_contains "$err" "$2"
    [[ $(wc -l <"$err") == 1 && $(<"$err") == "sherd: "* ]] || fail "not one line: $(<"$err")"
}

assert_snapshot_count() {
    expect 0 sherd snapshots --json
    assert_json "length == $1"
}

# assert_paths SNAPSHOT PATH...: the snapshot holds exactly these.
assert_paths() {
    expect 0 sherd ls --json --recursive "$1"
    assert_equal "$(json '.[].path' | sort | paste -sd ' ')" "${*:2}"
}

# Runs a command as a user who is not root, and who owns everything in the test's folder.
as_user() {
    if ((EUID != 0)); then
        "$@"
        return
    fi
    # That user may be unable to reach the build folder.
    [[ -e ../bin ]] || install -D "$(command -v sherd)" ../bin/sherd
    chmod 755 ..
    chown -R --no-dereference --from=0 65534:65534 .
    PATH=$PWD/../bin:$PATH setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
}

# save_random NAME SIZE [OPTION...]: puts a new file of that name.
save_random() {
    random_file "$1" "$2"
    expect 0 sherd put "$1" "$1" "${@:3}"
}

assert_saved() {
    local name
    for name; do
        expect 0 sherd get "$name"
        cmp "$out" "$name"
    done
}

# assert_status EXIT FILTER
assert_status() {
    expect "$1" sherd status --json
    assert_json "$2"
}
