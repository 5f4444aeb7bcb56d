# Reads the rows of bench/cluster and holds them against the cluster's targets. Needs judge.awk.
# Exits 3 if a target is missed.

function median(key,    count, i, j, below, above) {
    count = run_count[key]
    for (i = 1; i <= count; i++) {
        below = above = 0
        for (j = 1; j <= count; j++) {
            below += runs[key, j] < runs[key, i]
            above += runs[key, j] > runs[key, i]
        }
        if (2 * below <= count && 2 * above <= count)
            return runs[key, i]
    }
}

function tally(load, measure, value) {
    sum[load, measure] += value
    if (value > most[load, measure])
        most[load, measure] = value
}

function judge_share(load, measure) {
    judge("busiest, " measure ", " load, most[load, measure] * nodes[load] / sum[load, measure], "x",
          "at most", 1.15)
}

function note(key, value) {
    runs[key, ++run_count[key]] = value + 0
}

function judge_speed(measure, target) {
    if ((measure, 4) in run_count)
        judge("4 nodes over local, " measure, median(measure SUBSEP 4) / median(measure SUBSEP "local"), "x",
              "at least", target)
}

$1 == "speed" && $2 == "random.bin" {
    note("write" SUBSEP $3, $4)
    note("read" SUBSEP $3, $5)
}

$1 == "gc" {
    if (!(("gc", $2) in run_count))
        collected[++collected_count] = $2
    note("gc" SUBSEP $2, $4 / $3)
}

$1 == "link" {
    links[++link_count] = $2 " " $3
    share_of_rate[link_count] = $6
}

$1 == "nodes" {
    sizes[++size_count] = $2
    for (i = 1; i <= 3; i++)
        per_node[size_count, i] = $(i + 2) / $2
}

$1 == "daemon" {
    peak_mb = $6 > peak_mb ? $6 : peak_mb
}

$1 == "daemon" && $3 ~ /^node-/ {
    if (nodes[$2]++ == 0)
        loads[++load_count] = $2
    tally($2, "CPU", $4)
    tally($2, "bytes", $5)
}

END {
    print ""
    judge_speed("write", 0.5)
    judge_speed("read", 0.45)
    for (i = 1; i <= collected_count; i++)
        judge("backup beside gc, " collected[i], median("gc" SUBSEP collected[i]), "x", "at least", 0.9)
    for (i = 1; i <= link_count; i++)
        judge("of the link, " links[i], share_of_rate[i], "x", "at least", 0.85)
    split("write read rebuild", steps, " ")
    for (i = 2; i <= size_count; i++)
        for (j = 1; j <= 3; j++)
            judge("of linear, " steps[j] ", " sizes[i] " nodes", per_node[i, j] / per_node[1, j], "x", "at least", 0.85)
    for (i = 1; i <= load_count; i++) {
        judge_share(loads[i], "CPU")
        judge_share(loads[i], "bytes")
    }
    if (load_count)
        judge("peak memory of a daemon", peak_mb, "MB", "under", 256)
    exit missed ? 3 : 0
}
