"""Blocks of runs spread over a Dask cluster."""

import contextlib
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from laes_gym.base.errors import LaesError, require_extra
from laes_gym.base.version import __version__
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.compiled_rollouts import Report
from laes_gym.evaluation.subprocess_worker import call_in_subprocess
from laes_gym.evaluation.workers import Finished, Task, gather, packed, play_packed

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 60
_TASKS_AT_ONCE = 2048  # Submitted, and not yet finished.


@contextlib.contextmanager
def _connected(cluster: "Client | str | None") -> "Iterator[Client]":
    require_extra("cluster", "distributed")
    from distributed import Client

    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        client = Client(cluster, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise LaesError(
            f"Cannot reach a Dask scheduler at {cluster!r} ({error}). "
            "Give the address that `dask scheduler` printed, and for TLS its credentials."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=1)


def on_cluster(
    specs: Sequence[AgentSpec],
    tasks: Sequence[Task],
    cluster: "Client | str | None",
    report: Report,
) -> Finished:
    """Dask does a lost worker's blocks again on the others."""
    with _connected(cluster) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As the result of a task, and unlike scattered data, a parcel survives a worker's death.
        pickled_specs = {
            index: client.submit(bytes, packed(specs[index]), pure=False)
            for index in {task.spec for task in tasks}
        }
        pool = client.get_executor(pure=False)
        staffed = time.monotonic()

        def submit(task: Task) -> Any:
            call = (play_packed, __version__, pickled_specs[task.spec], task.runs)
            is_compiled = specs[task.spec].mode is ExecutionMode.COMPILED
            return pool.submit(*call) if is_compiled else pool.submit(call_in_subprocess, *call)

        def check_workers() -> None:
            nonlocal staffed
            with contextlib.suppress(Exception):  # A lost scheduler has no workers either.
                if client.status == "running" and client.nthreads():
                    staffed = time.monotonic()
            if time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
                raise LaesError(
                    f"The cluster has had no worker for {_SECONDS_WITHOUT_WORKERS} seconds. "
                    "Start some with `dask worker ADDRESS`, and run this again."
                )

        try:
            yield from gather(specs, tasks, submit, _TASKS_AT_ONCE, report, check_workers)
        finally:
            with contextlib.suppress(Exception):
                pool.shutdown(wait=False)
