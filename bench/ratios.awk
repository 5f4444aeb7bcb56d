# Reads a measure, a part, a whole, a relation and a target from each line, between tabs. The last
# two may be empty. Needs judge.awk. Exits 3 if a target is missed.

BEGIN {
    FS = "\t"
}

$4 == "" {
    printf "%-32s %7.3f x\n", $1, $2 / $3
}

$4 != "" {
    judge($1, $2 / $3, "x", $4, $5)
}

END {
    exit missed ? 3 : 0
}
