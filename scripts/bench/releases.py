"""Timing the same script with today's packages and with those of an earlier release."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .timing import in_new_process

_ROOT = Path(__file__).parents[2]
LAST_RELEASE = "0cccfb2"


def _times(tree: Path, script: str) -> list[float]:
    """The packages are those of `tree`, and the benchmark's own code is today's."""
    path = os.pathsep.join(map(str, [tree, tree / "agents", _ROOT]))
    environment = {**os.environ, "PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
    return [float(word) for word in in_new_process(script, environment).split()]


def ratios_to(release: str, script: str, rounds: int = 3) -> list[float]:
    """For each time that the script prints: today's least, over the release's least."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", str(_ROOT), "archive", release, "laes_gym", "agents"]
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(archive), check=True)
        times = [[_times(tree, script) for tree in (_ROOT, Path(folder))] for _ in range(rounds)]
    today, then = np.min(times, axis=0)
    return list(today / then)
