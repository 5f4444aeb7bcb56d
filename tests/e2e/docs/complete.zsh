# Types a line and a tab into a real zsh, and prints the words that it is offered.
# usage: zsh -f complete.zsh FUNCTION_FOLDER LINE
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell "fpath=(${(q)1} \$fpath); autoload compinit; compinit -u -D; : >offered"
zpty -w shell 'compadd() { local -a found; builtin compadd -O found "$@"; print -rl -- $found >>offered; builtin compadd "$@" }'
zpty -w shell 'comppostfuncs=(exit); print RE""ADY'
zpty -r shell ignored '*READY*'
zpty -w -n shell "$2"$'\t'
while zpty -r shell ignored; do :; done
cat offered
