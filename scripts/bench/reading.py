"""Reading traces: time and memory at two lengths, and time at two widths."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from laes_gym import Trace

from .timing import Rows, peak_megabytes, quickest, seconds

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


def wide() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        works = []
        for links in (2000, 8000):
            path = Path(folder) / f"{links}.csv"
            on = np.random.default_rng(0).random((20, links))
            header = ",".join(f"link{link}" for link in range(links))
            np.savetxt(path, on < 0.5, "%d", ",", header=header, comments="")
            works.append(functools.partial(Trace.read, path))
        few, many = quickest(*works)
    yield "reading a link of 8,000 / a link of 2,000", f"{many / few / 4:.2f}", ""
