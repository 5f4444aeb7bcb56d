# Reads the rows of bench-folders, each cluster's hashed ones first. Needs judge.awk. Exits 3 if a
# target is missed. The targets are for folders of the size of the D2 paper's tasks.

$3 == "hash" {
    touched[$7] = $9
    failed[$7] = $10
}

$3 == "locality" && $7 == "63-237" {
    judge($1 " series: fewer nodes", touched[$7] / $9, "x", "at least", 10)
    judge($1 " series: fewer failures", failed[$7] / $10, "x", "at least", 10)
    judge($1 " series: fullest over mean", $5, "x", "under", 2)
}

END {
    exit missed ? 3 : 0
}
