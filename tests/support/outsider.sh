# shellcheck shell=bash
# Building as a user of libsherd does: against an installed copy, in the folder $prefix.
# shellcheck source=tests/support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

# A sanitized library works only in a sanitized program.
export CFLAGS="-Wall -Wextra -Wpedantic -Werror${SHERD_SANITIZE:+ -fsanitize=$SHERD_SANITIZE}"

# The copy is moved, since nothing in it may depend on where it was put.
install_sherd() {
    prefix=$PWD/prefix
    expect 0 cmake --install "$(dirname "$(command -v sherd)")/.." --prefix "$PWD/staged"
    mv staged "$prefix"
    PKG_CONFIG_PATH=$(dirname "$(find "$prefix" -name sherd.pc)")
    export PKG_CONFIG_PATH PATH=$prefix/bin:$PATH
    libdir=$(pkg-config --variable libdir sherd)
}

# compile OUTPUT ARGUMENT...
compile() {
    local flags
    read -ra flags <<<"$CFLAGS $(pkg-config --cflags sherd)"
    expect 0 "${CC:-cc}" "${flags[@]}" -o "$@"
}

# compile_program OUTPUT SOURCE: links the shared library.
compile_program() {
    local libraries
    read -ra libraries <<<"$(pkg-config --libs sherd)"
    compile "$@" "${libraries[@]}" "-Wl,-rpath,$libdir"
}
