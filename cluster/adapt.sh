#!/bin/sh
# An adaptive run whose simulator is a Slurm array, with one task for each point of a batch.
# Usage: cluster/adapt.sh CONFIG DIR BUDGET BATCH 'SIMULATOR' [sbatch options]
# `SIMULATOR POINT.csv` gets a table of one point, and prints a table with its id and its outputs.
# The same line again goes on where it stopped.
# A batch in which every run fails is not counted, unless WLSRUN_COUNT_FAILURES=1 is set.
set -eu
[ $# -ge 5 ] || { sed -n '3,4s/^# //p' "$0" >&2; exit 2; }
config=$1 budget=$3 batch=$4
export WLSRUN_DIR="$2" WLSRUN_SIMULATOR="$5"
shift 5
tasks=$WLSRUN_DIR/tasks

adapt() {
    "${WLSRUN:-wlsrun}" adapt "$config" --set function= --out "$WLSRUN_DIR" --budget "$budget" --batch "$batch" "$@"
}

listed() { sed '1d; s/,.*//' "$WLSRUN_DIR/points.csv"; }

# Whether the failures among the listed points say more about the simulator than about the points.
# They do if none succeeded, unless they are few and that very command has worked before.
is_broken() {
    failures=0 unproven=
    for id in $(listed); do
        if [ -e "$tasks/$id.values.csv" ]; then return 1; fi
        if [ -e "$tasks/$id.failed" ]; then
            failures=$((failures + 1))
            cmp -s "$tasks/$id.failed" "$tasks/worked" || unproven=yes
        fi
    done
    [ -n "$unproven" ] || [ "$failures" -ge 5 ]
}

# Hand in what the tasks have left. A point whose task left nothing, as after a cancellation, stays listed.
# So do the points of a broken simulator.
collect() {
    broken=
    if [ "${WLSRUN_COUNT_FAILURES:-}" != 1 ] && is_broken; then
        broken=yes
        for id in $(listed); do rm -f "$tasks/$id.failed"; done
    fi
    set --
    for id in $(listed); do
        if [ -e "$tasks/$id.values.csv" ]; then set -- "$@" --values "$tasks/$id.values.csv"
        elif [ -e "$tasks/$id.failed" ]; then set -- "$@" --failed "$id"
        fi
    done
    handed=$#
    adapt "$@" || {
        status=$?
        [ "$handed" -eq 0 ] || echo "If a table in $tasks is wrong, correct it, or delete it to run its point again." >&2
        exit "$status"
    }
}

if [ -e "$WLSRUN_DIR/points.csv" ]; then collect; else adapt; fi
mkdir -p "$tasks"
while count=$(sed 1d "$WLSRUN_DIR/points.csv" | grep -c .); do
    sbatch --wait --array="1-$count" --output="$tasks/slurm-%A_%a.out" --export=ALL "$@" <<'TASK' || true
#!/bin/sh
row=$(sed -n "$((SLURM_ARRAY_TASK_ID + 1))p" "$WLSRUN_DIR/points.csv")
own=$WLSRUN_DIR/tasks/${row%%,*}
{ head -n 1 "$WLSRUN_DIR/points.csv"; echo "$row"; } > "$own.csv"
if $WLSRUN_SIMULATOR "$own.csv" > "$own.part" && [ -s "$own.part" ]; then
    mv "$own.part" "$own.values.csv"
    printf '%s\n' "$WLSRUN_SIMULATOR" > "$WLSRUN_DIR/tasks/worked"
else
    sleep 1  # a cancelled task ends within that second
    printf '%s\n' "$WLSRUN_SIMULATOR" > "$own.failed"
fi
TASK
    collect
    if [ -n "$broken" ]; then
        echo "Every run of '$WLSRUN_SIMULATOR' in this batch failed, and none is counted. See $tasks/slurm-*.out" >&2
        echo "Correct the simulator and run this again. If the points are at fault, set WLSRUN_COUNT_FAILURES=1." >&2
        exit 1
    fi
    [ "$handed" -gt 0 ] || { echo "No task finished. See $tasks/slurm-*.out" >&2; exit 1; }
    WLSRUN_COUNT_FAILURES=  # it holds for one batch
done
