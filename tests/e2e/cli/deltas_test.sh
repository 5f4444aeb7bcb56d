#!/usr/bin/env bash
# A second snapshot stores little more than what changed, and restores exactly.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

# Each record is padded on each component, which would hide a small difference.
new_narrow_store() {
    new_store --width 4 --redundancy 1 --supernodes 1
}

# save ARGUMENT...: prints the bytes that it added.
save() {
    expect 0 sherd "$@" --json
    json .stored_bytes
}

# assert_adds_under PERCENT FIRST_BYTES ARGUMENT...
# An edit may move a cut, which costs a whole leaf. The limits leave room for several.
assert_adds_under() {
    local added
    added=$(save "${@:3}")
    ((added * 100 < $1 * $2)) || fail "'${*:3}' added $added bytes after $2"
}

test_files_of_every_size_are_stored_as_differences() {
    new_narrow_store
    mkdir -p tree/small
    random_text 600K | split --bytes 6000 - tree/small/
    random_text 40K >tree/one-leaf
    random_text 1M >tree/many-leaves
    first=$(save backup tree)
    sed -i '1~150s/^/edited /' tree/small/?[aeiou] tree/*-lea*
    assert_adds_under 27 "$first" backup tree
    assert_restores tree tree

    # No file may be skipped now, and the bases are deltas themselves.
    expect 0 sherd backup tree --name other
    expect 0 sherd forget "$(sherd snapshots tree --json | jq -r '.[-1].snapshot')"
    sed -i '2~150s/^/again /' tree/small/?[aeiou] tree/*-lea*
    assert_adds_under 27 "$first" backup tree
    assert_restores tree tree
}

test_a_file_keeps_its_base_across_the_limit_of_small_files() {
    new_narrow_store
    mkdir -p tree/{1..8}
    for i in {1..8}; do random_file "tree/$i/file" 32700; done
    first=$(save backup tree)
    for size in 32800 32600; do
        truncate -s $size tree/*/file
        assert_adds_under 25 "$first" backup tree
        assert_restores tree tree
    done
}

test_the_entries_of_a_large_folder_are_stored_as_differences() {
    new_narrow_store
    mkdir -p tree/folder
    random_text 100K | tr / _ | (cd tree/folder && xargs touch --)
    first=$(save backup tree)
    find tree/folder -type f | awk 'NR % 40 == 0' | xargs chmod 600
    assert_adds_under 25 "$first" backup tree
    assert_restores tree tree
}

test_a_stream_whose_contents_shift_is_stored_as_differences() {
    new_narrow_store
    random_text 24M >dump
    first=$(save put dump dump)
    sed -e '1~300s/^/inserted /' -e '50000,100000d' dump >next
    assert_adds_under 15 "$first" put dump next
    sherd get dump | cmp - next
}

test_a_database_with_scattered_changes_is_stored_as_differences() {
    new_narrow_store
    sqlite3 shop.db 'CREATE TABLE t AS SELECT value AS id, hex(randomblob(60)) AS v FROM generate_series(1, 40000)'
    first=$(save backup shop.db)
    sqlite3 shop.db 'UPDATE t SET v = hex(randomblob(60)) WHERE id % 100 = 0'
    assert_adds_under 33 "$first" backup shop.db
    sherd get shop.db shop.db | cmp - shop.db
}

run_tests "$@"
