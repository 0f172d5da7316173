"""cluster/adapt.sh, with a mock sbatch."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import wlsrun
from tests.support import ROOT, write_config

SBATCH = """#!/bin/sh
cat > task.sh; echo >> batches
for i in $(seq "${2#--array=1-}"); do SLURM_ARRAY_TASK_ID=$i sh task.sh & done; wait
"""
SIMULATOR = (
    """grep -q "^3," "$1" && exit 1; awk -F, 'NR == 1 {print "id,u"} NR == 2 {print $1 "," $2}' "$1" """
)


@pytest.mark.slow
def test_a_mistyped_simulator_costs_none_of_the_budget(tmp_path):
    for name, text in {
        "sbatch": SBATCH,
        "wlsrun": f'#!/bin/sh\nexec "{sys.executable}" -m wlsrun "$@"',
    }.items():
        Path(name).write_text(text)
        Path(name).chmod(0o755)
    Path("sim.sh").write_text(SIMULATOR)
    command = [ROOT / "cluster/adapt.sh", write_config(), "my run", "12", "6"]
    options = {
        "env": os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        "capture_output": True,
        "text": True,
    }
    first = subprocess.run([*command, "sh smi.sh"], check=False, **options)
    assert (first.returncode, Path("batches").read_text()) == (1, "\n")
    assert "Correct the simulator" in first.stderr
    subprocess.run([*command, "sh sim.sh"], check=True, **options)
    report = wlsrun.load("my run").report
    assert (report["stopped_by"], report["evaluations"], report["failed"]) == ("budget", 11, 1)
