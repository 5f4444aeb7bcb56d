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

$1 == "speed" {
    if (!(($2, "local") in run_count))
        files[++file_count] = $2
    key = $2 SUBSEP $3
    runs[key, ++run_count[key]] = $4 + 0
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
    for (i = 1; i <= file_count; i++)
        judge("speed of local, " files[i], median(files[i] SUBSEP 4) / median(files[i] SUBSEP "local"),
              "x", "at least", 1 / 3)
    for (i = 1; i <= load_count; i++) {
        judge_share(loads[i], "CPU")
        judge_share(loads[i], "bytes")
    }
    if (load_count)
        judge("peak memory of a daemon", peak_mb, "MB", "under", 256)
    exit missed ? 3 : 0
}
