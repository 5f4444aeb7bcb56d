#compdef sherd
local -a choices
choices=(${(f)"$($words[1] --complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
if (( $#choices )); then
    _describe sherd choices
else
    compset -P '--*='
    _files
fi
