"""How the benchmark times things."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

# What was measured, the result, and its target (if it has one).
Rows = Iterator[tuple[str, str, str]]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def quickest(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each. They take turns, so that a busy machine slows them alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def ratio(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.2f}"


@contextlib.contextmanager
def time_in(kind: type, *methods: str) -> Iterator[list[float]]:
    """Gives a list that gains the seconds of each call of these methods."""
    spent = []

    def timed(method: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            began = time.perf_counter()
            answer = method(*arguments, **options)
            spent.append(time.perf_counter() - began)
            return answer

        return call

    wrapped: dict[str, Any] = {name: timed(getattr(kind, name)) for name in methods}
    with mock.patch.multiple(kind, **wrapped):
        yield spent


def in_new_process(code: str, environment: dict[str, str] | None = None) -> str:
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, check=True, capture_output=True, text=True, env=environment
    ).stdout


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a script, on Linux."""
    report = "print(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0])"
    return int(in_new_process(f"{code}\n{report}").split()[-1]) / 1024
