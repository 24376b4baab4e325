"""The memory and the cores that this process may use, as in a container or a cluster's job."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from laes_gym.base.errors import OutOfMemoryError

# Less than this is not worth asking the system about.
_SMALL = 2e8
_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def _cgroups() -> Iterator[Path]:
    """The folders of this process's control groups, and of all above them. Each may set a limit."""
    for membership in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, name = membership.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            yield _CGROUPS / controllers / level


def _numbers_in(group: Path, *files: str) -> list[float]:
    """Empty where the group sets no such limit: a file is missing, or says "max" or -1."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [float(word) for file in files for word in (group / file).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def usable_cores() -> int:
    import loky

    cores = int(loky.cpu_count())  # It knows the affinity, and the quota of the top group alone.
    for group in _cgroups():
        first_version = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        if limit := _numbers_in(group, "cpu.max") or _numbers_in(group, *first_version):
            quota, period = limit
            cores = min(cores, math.ceil(quota / period))
    return cores


def usable_bytes() -> float:
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for group in _cgroups():
        limits += _numbers_in(group, "memory.max") + _numbers_in(group, "memory.limit_in_bytes")
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(float(address_space))
    return min(limits)


def require_memory(size: float, advice: str) -> None:
    """Refuse work before it fills the memory. `size` is in bytes."""
    if size > _SMALL and size > (usable := usable_bytes()):
        raise OutOfMemoryError(
            f"Out of memory: this needs about {size / 1e9:,.1f} GB, and {usable / 1e9:,.1f} GB "
            f"are free. {advice}"
        )
