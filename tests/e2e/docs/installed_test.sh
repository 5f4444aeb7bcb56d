#!/usr/bin/env bash
# What is installed for people: man pages, completions and units.
# shellcheck source=../../support/outsider.sh
source "$(dirname "$0")/../../support/outsider.sh"

test_the_man_pages_are_sound_and_have_every_command() {
    local page command
    install_sherd
    for page in 1/sherd.1 8/sherd-{storaged,proxyd}.8; do
        MANWIDTH=200 expect 0 man --warnings --local-file "$prefix/share/man/man$page"
        assert_empty "$err"
        cat "$out" >>pages
    done
    while read -r command; do assert_contains pages "sherd $command"; done \
        < <(sherd --help | grep -oP '^  \K[a-z]+( [a-z]+)?(?=  )')
    assert_contains pages "--keep-daily N"
    assert_contains pages "sherd-proxyd --config"
}

# offered SHELL LINE: the words that it offers at the end of that line.
offered() {
    # shellcheck disable=SC2016 # for the other shells
    case $1 in
    bash) bash -c 'source "$0"; IFS=" " read -ra COMP_WORDS <<<"$1"; [[ $1 != *" " ]] || COMP_WORDS+=("")
            COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _sherd sherd "${COMP_WORDS[-1]}"; printf "%s\n" "${COMPREPLY[@]}"' \
        "$prefix/share/bash-completion/completions/sherd" "$2" ;;
    fish) fish --no-config -c 'source $argv[1]; complete -C $argv[2]' \
        "$prefix/share/fish/vendor_completions.d/sherd.fish" "$2" | cut -f 1 ;;
    zsh) zsh -f "$repository/tests/e2e/docs/complete.zsh" "$prefix/share/zsh/site-functions" "$2" ;;
    esac | sort -u | xargs
}

test_each_shell_completes_commands_options_and_choices() {
    local shell
    install_sherd
    for shell in bash fish zsh; do
        assert_equal "$(offered $shell 'sherd res')" restore
        assert_equal "$(offered $shell 'sherd --store backup disk ')" "add drain remove"
        assert_equal "$(offered $shell 'sherd forget --keep-w')" "--keep-weekly --keep-within"
        assert_equal "$(offered $shell 'sherd init --hash ')" "sha1 sha256"
    done
    touch some-file
    for shell in fish zsh; do assert_equal "$(offered $shell 'sherd backup some-')" some-file; done
}

test_the_units_name_the_installed_programs() {
    local unit
    expect 0 cmake --install "$(dirname "$(command -v sherd)")/.." --prefix "$PWD/some where"
    for unit in "some where"/lib/systemd/system/*.service; do
        assert_contains "$unit" "ExecStart=$PWD/some\\swhere/bin/sherd"
        assert_contains "$unit" NoNewPrivileges=yes
        assert_contains "$unit" User=sherd
    done
}

run_tests "$@"
