#!/usr/bin/env bash
# sherd fork and sherd merge.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
use_private_mounts "$@"

# Backs up the folder "origin", and forks it as a and b, each with a copy of that name.
fork_twice() {
    local name
    new_store --width 4 --redundancy 1
    expect 0 sherd backup origin
    for name in a b; do
        expect 0 sherd fork origin "$name"
        cp -a origin "$name"
    done
}

back_up_both() {
    expect 0 sherd backup a
    expect 0 sherd backup b
}

# assert_conflicts "KIND PATH [COPY]"...
assert_conflicts() {
    assert_equal "$(json '.conflicts[] | [.kind, .path, .copy // empty] | join(" ")' | sort)" \
        "$(printf '%s\n' "$@" | sort)"
}

# restore_merged: restores a, and checks its summary against a backup of that.
restore_merged() {
    expect 0 sherd restore a merged
    expect 0 sherd backup merged
    expect 0 sherd snapshots --json
    assert_json 'def size(name): map(select(.name == name))[-1] | [.bytes, .files]; size("a") == size("merged")'
}

test_volumes_merge_after_their_origin_is_collected() {
    make_tree origin
    fork_twice
    expect 0 sherd forget origin
    mount_store mnt --volume a
    echo ours | tee -a {mnt,origin}/docs/note-1 >/dev/null
    rm {mnt,origin}/docs/note-4
    unmount mnt
    mount_store mnt --volume b
    echo theirs | tee -a {mnt,origin}/docs/note-5 {mnt,origin}/random {mnt,origin}/empty/new >/dev/null
    rm -r {mnt,origin}/docs/deep
    unmount mnt
    expect 0 sherd gc

    expect 0 sherd merge --json a b
    assert_json '.conflicts == [] and .committed and .exact and .directory_blocks_read == 6'
    expect 0 sherd merge --json a b
    assert_json '.committed == false'
    expect 0 sherd merge b a
    mount_store mnt --volume b
    assert_same_contents origin mnt
    rm mnt/empty/new origin/empty/new
    unmount mnt
    expect 0 sherd merge a b
    restore_merged
    assert_same_contents origin merged
}

test_conflicts_are_listed_and_both_versions_kept() {
    local long
    long=$(printf 'é%.0s' {1..127})
    mkdir -p origin/{gone,modes,replaced}
    for name in both both.conflict-b mode here there gone/{old,edited} replaced/old "$long"; do
        echo origin >"origin/$name"
    done
    fork_twice
    for name in a b; do
        echo "$name" | tee "$name"/{both,added,"$long"} >/dev/null
    done
    chmod 600 a/mode && chmod 640 b/mode
    chmod 700 a/modes && chmod 711 b/modes
    rm -r a/here b/there a/gone a/replaced
    echo a | tee a/there a/replaced >/dev/null
    echo b | tee b/here b/gone/edited b/replaced/new >/dev/null
    back_up_both

    expect 3 sherd merge --json a b
    assert_conflicts "changed both both.conflict-b-2" "added added added.conflict-b" \
        "changed $long ${long:0:122}.conflict-b" "metadata mode mode.conflict-b" "metadata modes" \
        "deleted_here here" "deleted_there there" "deleted_here gone" "type replaced replaced.conflict-a"
    expect 0 sherd merge b a
    expect 0 sherd merge a b
    restore_merged
    cd merged
    assert_equal "$(cat both{,.conflict-b,.conflict-b-2} added* "$long" ./*é.conflict-b | xargs)" \
        "a origin b a b a b"
    assert_equal "$(cat here there gone/* replaced/* replaced.conflict-a | xargs)" "b a b b a"
    assert_equal "$(stat -c %a mode mode.conflict-b modes | xargs)" "600 640 700"
}

test_changes_that_do_not_clash_are_combined() {
    mkdir origin
    for name in content same untouched deleted; do echo origin >"origin/$name"; done
    fork_twice
    echo a >a/content && chmod 600 b/content
    echo agreed | tee {a,b}/{same,new} >/dev/null
    echo b >b/a-neighbour-that-moves-the-pack
    rm a/deleted
    touch -d 2001-01-01 a a/same && touch -d 2002-01-01 b b/same
    local has_xattrs=true
    setfattr -n user.a -v 1 a/untouched && setfattr -n user.b -v 2 b/untouched || has_xattrs=false
    back_up_both
    expect 0 sherd merge a b
    assert_contains "$out" "with 0 conflicts"
    assert_paths a a-neighbour-that-moves-the-pack content new same untouched
    restore_merged
    assert_equal "$(cat merged/* | xargs) $(stat -c %a merged/content)" "b a agreed agreed origin 600"
    assert_equal "$(date -r merged/same +%Y)" 2002
    if $has_xattrs; then assert_equal "$(getfattr --only-values -d merged/untouched)" 12; fi
}

test_a_new_link_to_a_file_that_the_other_side_changed_keeps_its_bytes() {
    mkdir origin
    echo old >origin/first
    ln origin/{first,second}
    fork_twice
    ln a/{first,third}
    echo newer >b/first
    back_up_both
    expect 0 sherd merge a b
    restore_merged
    assert_equal "$(cat merged/* | xargs) $(stat -c %h merged/* | xargs)" "newer newer old 2 2 1"
    mount_store mnt --volume a
    assert_same_contents merged mnt
    unmount mnt
}

test_what_cannot_be_forked_or_merged_is_refused() {
    mkdir origin
    echo data >origin/file
    fork_twice
    expect 0 sherd backup --name stranger origin
    expect_error 1 "no known ancestor in common" sherd merge a stranger
    expect_error 1 "no series 'c'" sherd merge c a
    expect_error 1 "there is a series b already" sherd fork a b
    expect_error 2 "cannot hold" sherd fork a b@c
    assert_snapshot_count 4
}

test_a_fork_that_reuses_a_name_does_not_undo_the_earlier_one() {
    mkdir origin
    fork_twice
    touch b/first
    expect 0 sherd backup b
    expect 0 sherd merge a b
    expect 0 sherd snapshots --json b
    mapfile -t labels < <(json '.[].snapshot')
    expect 0 sherd forget "${labels[@]}"
    expect 0 sherd fork origin b
    expect 0 sherd merge a b
    assert_paths a first
}

run_tests "$@"
