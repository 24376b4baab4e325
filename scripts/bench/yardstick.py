"""The baseline for `evaluate`: LAES (eta 100) on the fading network, and nothing else.

Runs lie side by side in memory, so that every inner loop vectorises. It records no curves and does
not break ties fairly.
"""

import time
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys

MEANS = np.array([0.9, 0.8, 0.4, 0.7, 0.5, 0.6, 0.75, 0.65, 0.5, 0.4])
ON = np.array([0.8, 0.7, 0.6, 0.9, 0.2, 0.5, 0.8, 0.9, 0.7, 0.85])
ACTIVE = 2
ETA = 100.0
U = np.uint64
Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    return cast(Function, numba.njit(error_model="numpy")(function))


@kernel
def _draw(keys: Keys, slot: int, on: Floats, value: Floats) -> None:
    links, runs = on.shape
    for n in range(links):
        counter = U(slot * links + n) * U(0x9E3779B97F4A7C15)
        on_below = U(ON[n] * 2**32)
        value_below = U(MEANS[n] * 2**32)
        for r in range(runs):
            z = keys[r] + counter
            z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
            z ^= z >> U(31)
            on[n, r] = 1.0 if z >> U(32) < on_below else 0.0
            value[n, r] = 1.0 if z & U(0xFFFFFFFF) < value_below else 0.0


@kernel
def _weigh(
    slot: int, on: Floats, age: Floats, count: Floats, total: Floats, weight: Floats
) -> None:
    scale = 1.5 * np.log(max(slot, 1))
    for n in range(on.shape[0]):
        for r in range(on.shape[1]):
            h = max(count[n, r], 1.0)
            ucb = min((total[n, r] + np.sqrt(scale * h)) / h, 1.0)
            weight[n, r] = on[n, r] * (age[n, r] + ETA * (ucb if count[n, r] > 0 else 1.0))


@kernel
def _choose(weight: Floats, served: Floats, best: Floats, winner: Ints) -> None:
    links, runs = weight.shape
    served[:] = 0
    for _ in range(ACTIVE):
        best[:] = 0
        winner[:] = -1
        for n in range(links):
            for r in range(runs):
                w = weight[n, r] * (1 - served[n, r])
                winner[r] = n if w > best[r] else winner[r]
                best[r] = max(w, best[r])
        for n in range(links):
            for r in range(runs):
                served[n, r] += 1.0 if winner[r] == n else 0.0


@kernel
def _add_best_value(on: Floats, by_value: Ints, left: Floats, regret: Floats) -> None:
    left[:] = ACTIVE
    for n in by_value:
        mean = MEANS[n]
        for r in range(len(regret)):
            taken = on[n, r] * min(left[r], 1.0)
            left[r] -= taken
            regret[r] += taken * mean


@kernel
def _advance(
    served: Floats,
    value: Floats,
    age: Floats,
    count: Floats,
    total: Floats,
    regret: Floats,
    age_sum: Floats,
) -> None:
    links, runs = served.shape
    for n in range(links):
        mean = MEANS[n]
        for r in range(runs):
            regret[r] -= served[n, r] * mean
            age_sum[r] += age[n, r]
        for r in range(runs):
            age[n, r] = age[n, r] * (1 - served[n, r]) + 1
        for r in range(runs):
            count[n, r] += served[n, r]
            total[n, r] += served[n, r] * value[n, r]


@kernel
def _simulate(keys: Keys, horizon: int, by_value: Ints) -> tuple[float, float]:
    runs = len(keys)
    on = np.zeros((len(MEANS), runs))
    value = on.copy()
    age = on.copy()
    count = on.copy()
    total = on.copy()
    weight = on.copy()
    served = on.copy()
    regret = np.zeros(runs)
    age_sum = np.zeros(runs)
    scratch = np.zeros(runs)
    winner = np.zeros(runs, np.int64)
    for slot in range(horizon):
        _draw(keys, slot, on, value)
        _weigh(slot, on, age, count, total, weight)
        _choose(weight, served, scratch, winner)
        _add_best_value(on, by_value, scratch, regret)
        _advance(served, value, age, count, total, regret, age_sum)
    return regret.mean(), age_sum.mean() / horizon


def specialised(runs: int = 512, horizon: int = 30_000) -> float:
    """Nanoseconds a simulated slot."""
    keys = np.random.default_rng(0).integers(0, 2**64, runs, dtype=U)
    by_value = np.argsort(-MEANS)
    _simulate(keys[:2], 2, by_value)
    start = time.perf_counter()
    for first in range(0, runs, 128):
        _simulate(keys[first : first + 128], horizon, by_value)
    return 1e9 * (time.perf_counter() - start) / runs / horizon
