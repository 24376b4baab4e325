"""Reading traces: time and memory at two sizes."""

import tempfile
from pathlib import Path

import numpy as np

from .timing import Rows, peak_megabytes, seconds

_IMPORT = "import laes_gym"


def _cost(code: str) -> tuple[float, float]:
    peaks = []
    return seconds(lambda: peaks.append(peak_megabytes(code))), peaks[0]


def traces() -> Rows:
    base = _cost(_IMPORT)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.csv"
        for slots in (100_000, 1_000_000):
            text = np.full((slots, 100), ord(","), np.uint8)
            text[:, ::2] = ord("0") + np.random.default_rng(0).integers(0, 2, (slots, 50), np.uint8)
            text[:, -1] = ord("\n")
            path.write_bytes(text.tobytes())
            time, memory = np.subtract(
                _cost(f"{_IMPORT}; laes_gym.Trace.read({str(path)!r})"), base
            )
            yield f"reading {slots:,} slots of 50 links", f"{time:.1f} s, {memory:.0f} MB", ""
