#!/usr/bin/env bash
# libsherd as it is installed: its files, its manners and its examples.
# shellcheck source=../../support/outsider.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/outsider.sh"
use_private_machine "$@"

symbols() {
    nm --format=just-symbols "$@" | sed '/^$/d; /:$/d' | sort -u
}

test_each_header_compiles_alone_as_c_and_cxx() {
    install_sherd
    assert_equal "$(cd "$prefix/include" && echo *)" "sherd.h sherd_driver.h sherd_receipt.h sherd_report.h sherd_roots.h sherd_stream.h"
    for header in "$prefix"/include/*; do
        printf '#include <%s>\nint main(void) { return !sherd_error(); }\n' "${header##*/}" >alone.c
        compile alone.o -c -std=c99 alone.c
        compile alone.o -c -x c++ -std=c++11 alone.c
        symbols --undefined-only alone.o | grep -qx sherd_error
    done
}

test_the_libraries_export_the_public_api_and_no_more() {
    install_sherd
    readelf --dynamic "$libdir/libsherd.so" >dynamic
    assert_contains dynamic "soname: [libsherd.so.0]"
    assert_lacks dynamic libsystemd
    grep -ohE '\bsherd_[a-z0-9_]+\(' "$prefix"/include/* | tr -d '(' | sort -u >declared
    assert_contains declared sherd_open
    symbols --extern-only --defined-only "$libdir/libsherd.a" | diff declared -
    symbols --dynamic --defined-only "$libdir/libsherd.so" | sed '/^SHERD_0$/d' |
        diff <(sed 's/$/@@SHERD_0/' declared | sort) -
}

# A plain name could bind to a system library instead, as error_message would to libcom_err.
test_our_drivers_reach_the_internal_library_only_by_prefixed_names() {
    install_sherd
    symbols --dynamic --defined-only "$prefix/lib/sherd/libsherd-internal.so" >offered
    assert_contains offered sherd_internal_error_message
    assert_equal "$(grep -vi '^sherd_internal_' offered)" ""
    symbols --dynamic --undefined-only "$prefix"/lib/sherd/drivers/*.so >needed
    assert_contains needed sherd_internal_error_message
    assert_equal "$(sed 's/^sherd_internal_//; s/@.*//' offered | grep -xFf - needed)" ""
    readelf --dynamic "$prefix"/bin/sherd* >dynamic
    assert_lacks dynamic libsherd-internal
}

test_the_library_never_prints_exits_or_takes_over_signals() {
    install_sherd
    symbols --dynamic --undefined-only "$libdir/libsherd.so" | sed 's/@.*//' >imported
    assert_contains imported pthread_create
    local printing='std(out|err)|(__)?v?[df]?printf(_chk)?|puts|putchar|perror|v?(err|warn)x?|syslog'
    local taking='_?exit|_Exit|atexit|.*signal|sigaction|sigprocmask|raise|kill|alarm|setitimer'
    assert_equal "$(grep -xE "$printing|$taking" imported | grep -v '^pthread_cond')" ""

    local needed
    read -ra needed <<<"$(pkg-config --static --libs-only-l sherd | sed 's/-lsherd//')"
    compile_program shared -D_GNU_SOURCE "$repository/tests/e2e/library/host_program.c"
    compile static -D_GNU_SOURCE "$repository/tests/e2e/library/host_program.c" "$libdir/libsherd.a" "${needed[@]}"
    # With a disk gone, the library has warnings that nobody has asked to hear.
    new_store --disk a --disk b --disk c --disk d
    expect 0 ./static store
    rm -r d
    expect 0 ./shared store
    assert_equal "$(<"$out")" untouched
    assert_empty "$err"
}

test_the_examples_build_with_cmake_and_work() {
    install_sherd
    expect 0 cmake -G Ninja -S "$repository/examples" -B examples -DCMAKE_PREFIX_PATH="$prefix"
    expect 0 cmake --build examples

    new_store
    expect 0 examples/dag store write greeting hello wide world
    expect 0 examples/dag store read greeting
    assert_equal "$(paste -sd ' ' "$out")" "hello wide world"
    expect 0 examples/dag store write other hello again
    expect 0 examples/dag store delete greeting
    expect 1 examples/dag store read greeting
    expect 0 sherd gc
    expect 0 examples/dag store read other
    assert_equal "$(paste -sd ' ' "$out")" "hello again"

    new_cluster --nodes 1
    expect 0 sherd key add web --role write --out web.key
    random_file dump 3M
    expect 0 examples/backup "$SHERD_STORE" web.key shop <dump
    expect 0 sherd get "$(<"$out")"
    cmp "$out" dump
    expect 0 sherd put again dump --json
    assert_json '.sent_bytes < 2000'
}

run_tests "$@"
