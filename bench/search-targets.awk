# Each line is a figure's name, and its value on the sparse and on the dense overlay.
BEGIN { printf "%-32s %9s %9s\n", "", "sparse", "dense" }
{
    printf "%-32s %9s %9s\n", $1, $2, $3
    figure["sparse", $1] = $2
    figure["dense", $1] = $3
}

function judge_overlay(name, share,    plain, unreached) {
    plain = figure[name, "plain.messages"]
    unreached = figure[name, "cold.missed"] + figure[name, "heuristic.missed"]
    unreached += figure[name, "tending.missed"] + figure[name, "tended.missed"]
    judge(name ": servers not reached", unreached, "", "at most", 0)
    judge(name ": messages/plain", figure[name, "heuristic.messages"] / plain, "x", "under", share)
    judge(name ": distance after/before",
        figure[name, "tended.distance_us"] / figure[name, "first.distance_us"], "x", "under", 1)
    judge(name ": times cut apart", figure[name, "tending.cuts"], "", "at most", 0)
}

END {
    print ""
    judge_overlay("sparse", 1)
    judge_overlay("dense", 0.5)
    exit missed ? 3 : 0
}
