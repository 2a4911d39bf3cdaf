import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_the_benchmarks_run_and_find_the_answers_right(tmp_path):
    command = [
        sys.executable,
        ROOT / "scripts/bench/speed.py",
        "sweep",
        "replay",
        "--scale",
        "0.002",
        "--pairs",
        "1",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert not done.stderr
    judged = [line for line in done.stdout.splitlines() if " / " in line and "no target" not in line]
    assert [line.split()[0] in ("met", "MISSED") for line in judged] == [True] * 4
