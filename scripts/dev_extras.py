"""Print the extras that `make test` installs: with `rl` only if torch has a small build here."""

import subprocess
import sys
from pathlib import Path

CONSTRAINTS = Path(__file__).parent.parent / "constraints.txt"


def has_small_torch() -> bool:
    """On Linux, only a build that is marked +cpu comes without several GB for GPUs."""
    (pinned,) = (line for line in CONSTRAINTS.read_text().split() if line.startswith("torch=="))
    wanted = f"{pinned}+cpu" if sys.platform == "linux" else pinned
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--no-deps", "--quiet", wanted]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


print("[rl,cluster,multiagent,dev]" if has_small_torch() else "[cluster,multiagent,dev]")
