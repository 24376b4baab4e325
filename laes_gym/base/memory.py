"""Work that the machine cannot hold is refused before it fills the memory."""

import contextlib
from pathlib import Path

from laes_gym.base.errors import OutOfMemoryError

# Less than this is not worth asking the system about.
_SMALL = 2e8
# Where Linux gives a container's limit.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for file in _LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(file).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(float(address_space))
    return min(limits)


def require_memory(size: float, advice: str) -> None:
    """`size` is in bytes."""
    if size > _SMALL and size > (usable := usable_bytes()):
        raise OutOfMemoryError(
            f"Out of memory: this needs about {size / 1e9:,.1f} GB, and {usable / 1e9:,.1f} GB "
            f"are free. {advice}"
        )
