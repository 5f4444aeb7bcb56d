function __sherd_choices
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    sherd --complete $words[2..] "$typed" 2>/dev/null | string replace : \t
end

# With no choice to offer, it offers files.
complete -c sherd -f -n '__sherd_choices >/dev/null' -a '(__sherd_choices)'
