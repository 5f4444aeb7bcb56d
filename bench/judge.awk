# Prints one figure beside its target, and counts in `missed` if it falls short.
function judge(measure, value, unit, relation, target,    met) {
    if (relation == "over" || relation == "under")
        met = relation == "over" ? value > target : value < target
    else
        met = relation == "at least" ? value >= target : value <= target
    printf "%-32s %7.*f %-2s  %-16s %s\n", measure, target < 0.2 ? 3 : 2, value, unit,
        sprintf("%s %.3g", relation, target), met ? "met" : "MISSED"
    missed += !met
}
