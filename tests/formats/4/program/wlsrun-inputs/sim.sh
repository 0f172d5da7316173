awk -v x="$2" '{printf "u = %.12f\n", $1 * x}' "${1%.node}.ele"
