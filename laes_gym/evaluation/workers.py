"""Blocks of runs spread over this machine's cores.

Compiled agents release the GIL and share threads. Agents written in Python get processes.
"""

import contextlib
import inspect
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from concurrent.futures import Executor
from typing import Any, NamedTuple

import cloudpickle

from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import notice
from laes_gym.base.version import __version__
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.compiled_rollouts import Report, unreported
from laes_gym.evaluation.recording import Metrics
from laes_gym.evaluation.rollouts import play
from laes_gym.evaluation.shared_state import Absent, assigned, variables_of


class Task(NamedTuple):
    spec: int
    runs: range


Finished = Generator[tuple[Task, Metrics], None, None]


def _travels(value: object) -> bool:
    if value is Absent or callable(value) or inspect.ismodule(value):
        return False
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


def packed(spec: AgentSpec) -> bytes:
    """The agent and its whole network, to travel to another process."""
    # A worker imports a user's module anew, and would miss what has been assigned in it since.
    variables = variables_of([spec.agent, spec.env, spec.wraps])
    values = {variable: variable.get() for variable in variables if _travels(variable.get())}
    try:
        return bytes(cloudpickle.dumps((spec, list(values), list(values.values()))))
    except Exception as error:
        raise LaesError(
            f"The agent {spec.name!r} cannot be sent to a worker ({error}). Evaluate it locally."
        ) from error


def play_packed(version: str, parcel: bytes, runs: range) -> Metrics:
    if version != __version__:
        raise LaesError(f"A worker has laes-gym {__version__}; install {version} there too.")
    spec, variables, values = cloudpickle.loads(parcel)
    with assigned(variables, values):
        return play(spec, runs)


def gather(
    specs: Sequence[AgentSpec],
    tasks: Sequence[Task],
    submit: Callable[[Task], "futures.Future[Metrics]"],
    at_once: int,
    report: Report,
    while_waiting: Callable[[], None] = lambda: None,
) -> Finished:
    """Keep `at_once` tasks under way, and give each as it finishes."""
    waiting = list(reversed(tasks))
    running: dict[futures.Future[Metrics], Task] = {}
    while waiting or running:
        finished: list[tuple[Task, Metrics]] = []
        try:
            while waiting and len(running) < at_once:
                running[submit(waiting[-1])] = waiting[-1]
                waiting.pop()
            done, _ = futures.wait(running, 0.5, futures.FIRST_COMPLETED)
            # Blocks that finished are handed over before any failure is.
            for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                if not finished or not (future.cancelled() or future.exception()):
                    finished.append((running[future], future.result()))
                    del running[future]
        except LaesError:
            raise
        except Exception as error:
            names = sorted({repr(specs[task.spec].name) for task in running.values() or tasks})
            cause = str(error).strip().partition("\n")[0]
            raise LaesError(
                f"A worker died or failed while playing {' or '.join(names)} "
                f"({type(error).__name__}: {cause}). "
                "Run it again, or with one local worker to see the cause."
            ) from error
        report(sum(len(task.runs) for task, _ in finished))
        yield from finished
        if not done:
            while_waiting()


def _in_threads(
    specs: Sequence[AgentSpec], tasks: Sequence[Task], workers: int, report: Report
) -> Finished:
    stop = threading.Event()

    def report_or_stop(runs: float) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        report(runs)

    for spec in (specs[index] for index in {task.spec for task in tasks}):
        # Anything that has to be compiled is compiled here, where Ctrl-C arrives.
        play(spec._replace(settings=spec.settings.changed(horizon=1)), range(1))
    with futures.ThreadPoolExecutor(workers) as pool:

        def submit(task: Task) -> "futures.Future[Metrics]":
            return pool.submit(play, specs[task.spec], task.runs, report_or_stop)

        try:
            yield from gather(specs, tasks, submit, 2 * workers, unreported)
        finally:
            stop.set()


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Processes that end with the `with` block, whatever they are doing."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def locally(
    specs: Sequence[AgentSpec], tasks: Sequence[Task], workers: int, report: Report
) -> Finished:
    """With one worker, and for an agent that cannot be pickled, play in the calling thread."""
    threaded = {
        i for i, spec in enumerate(specs) if workers > 1 and spec.mode is ExecutionMode.COMPILED
    }
    yield from _in_threads(
        specs, [task for task in tasks if task.spec in threaded], workers, report
    )
    rest = [task for task in tasks if task.spec not in threaded]
    pickled_specs = {}
    if rest and workers > 1 and multiprocessing.current_process().daemon:
        warnings.warn(
            "This process is a pool's worker, and may start no others. Agents written in Python "
            "play on one worker.",
            stacklevel=2,
        )
        workers = 1
    for index in {task.spec for task in rest if workers > 1}:
        try:
            pickled_specs[index] = packed(specs[index])
        except LaesError:
            notice(f"The agent {specs[index].name!r} cannot be pickled, and plays on one core.")
    if sent := [task for task in rest if task.spec in pickled_specs]:
        with process_pool(min(workers, len(sent))) as pool:

            def submit(task: Task) -> Any:
                return pool.submit(play_packed, __version__, pickled_specs[task.spec], task.runs)

            yield from gather(specs, sent, submit, workers, report)
    for task in rest:
        if task.spec not in pickled_specs:
            yield task, play(specs[task.spec], task.runs, report)
