# Reads the rows of bench/run and holds Sherd against the better peer on each step.
# Needs judge.awk. Exits 3 if a target is missed.

function lower(best, step, value) {
    if (!(step in best) || value < best[step])
        best[step] = value
}

BEGIN {
    speedup_target["tree-first"] = 2.5
    speedup_target["tree-unchanged"] = 4
    speedup_target["tree-verify"] = 2
    speedup_target["tree-drop"] = 2
    added_target["tree-next"] = 1 / 3
    added_target["stream-next"] = 1 / 8
    clock_step_s = 0.01
}

$1 == "sherd" {
    steps[++step_count] = $2
    wall_s[$2] = $3 > clock_step_s ? $3 : clock_step_s
    added_mb[$2] = $6
    total_mb[$2] = $7
    peak_mb = $5 > peak_mb ? $5 : peak_mb
}

$1 == "restic" || $1 == "borg" {
    lower(peer_wall_s, $2, $3)
    lower(peer_added_mb, $2, $6)
    lower(peer_total_mb, $2, $7)
}

END {
    print ""
    for (i = 1; i <= step_count; i++) {
        step = steps[i]
        if (!(step in peer_wall_s))
            continue
        speedup = peer_wall_s[step] / wall_s[step]
        if (step in speedup_target)
            judge("speed, " step, speedup, "x", "at least", speedup_target[step])
        else
            judge("speed, " step, speedup, "x", "over", 1)
        log_sum += log(speedup)
        compared++
    }
    if (compared)
        judge("speed, geometric mean of " compared, exp(log_sum / compared), "x", "at least", 2.5)
    for (i = 1; i <= step_count; i++) {
        step = steps[i]
        if (step in added_target && step in peer_added_mb)
            judge("bytes added by " step, added_mb[step] / peer_added_mb[step], "x", "at most", added_target[step])
    }
    step = "tree-first"
    if (step in total_mb && step in peer_total_mb)
        judge("bytes on disk after " step, total_mb[step] / peer_total_mb[step], "x", "at most", 1.32)
    if (step_count)
        judge("peak memory", peak_mb, "MB", "at most", 150)
    exit missed ? 3 : 0
}
