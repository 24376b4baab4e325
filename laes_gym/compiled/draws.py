"""Random draws as pure functions of (run's key, slot, link, purpose).

Nothing here has state, so no action, batch size or worker can change a draw. The mixing function
is SplitMix64's (Steele, Lea and Flood, 2014).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.kernels import inlined, kernel

# The purposes. Their numbers are part of the environment's dynamics.
CHANNEL_DRAW, VALUE_DRAW, TIE_DRAW, REPAIR_DRAW, AGENT_DRAW = range(5)
MEAN_DRAW, PROBABILITY_DRAW, SHUFFLE_DRAW, START_DRAW = range(5, 9)
PACKET_DRAW, DRIFT_DRAW, CORRELATION_DRAW, WEIGHT_DRAW, ARRIVAL_DRAW = range(9, 14)

MECHANISM_DRAW, PARAMETER_DRAW = range(14, 16)

# A counter has 4 bits for the purpose, 20 for the link and 40 for the slot.
MOST_LINKS = 1_000_000
MOST_SLOTS = 2**40 - 1

# Evaluations take seeds below the first of these, so they never meet tuning's or training's runs.
TUNING_SEED = 2**62
TRAINING_SEED = 2**63

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_CALL_STRIDE = np.uint64(0xD1B54A32D192ED03)
# Where a method's shared draws are counted apart from its own, their count starts here.
SHARED_CALLS = 2**32


def mix(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


_compiled_mix = inlined(mix)


def run_keys(seeds: ArrayLike, runs: ArrayLike) -> Keys:
    """The key of each (seed, run); the two broadcast."""
    seed, run = (np.atleast_1d(np.asarray(part, dtype=np.uint64)) for part in (seeds, runs))
    keys: Keys = mix(mix(seed + _STRIDE) + run * _STRIDE)
    return keys


def new_future(generator: np.random.Generator, runs: int) -> Keys:
    """Keys for runs whose further draws are to follow from a user's generator."""
    return generator.integers(2**64, size=runs, dtype=np.uint64)


@inlined
def run_key(seed: np.uint64, run: np.uint64) -> np.uint64:
    """One of `run_keys`, for kernels."""
    key: np.uint64 = _compiled_mix(_compiled_mix(seed + _STRIDE) + run * _STRIDE)
    return key


@inlined
def counter(slot: int, link: int, purpose: int) -> np.uint64:
    """Added to a run's key, this names one draw."""
    return np.uint64((slot << 24) | (link << 4) | purpose) * _STRIDE


@inlined
def stream_offset(stream: int) -> np.uint64:
    """Added to a draw's name, this gives each method of each mechanism draws of its own."""
    offset: np.uint64 = _compiled_mix(np.uint64(stream))
    return offset


@inlined
def uniform(name: np.uint64) -> float:
    """The draw of that name, from [0, 1)."""
    one_to_two = np.uint64((_compiled_mix(name) >> np.uint64(12)) | np.uint64(0x3FF << 52))
    return one_to_two.view(np.float64) - 1.0


@inlined
def nth_name(name: np.uint64, calls: int, link: int) -> np.uint64:
    """Names a method's draw after that many calls. With its link's number, that of all links."""
    return name + np.uint64(calls) * _CALL_STRIDE - counter(0, link, 0)


@inlined
def normal(name: np.uint64) -> float:
    """The draw of that name, from the standard normal distribution (Box and Muller, 1958)."""
    radius = math.sqrt(-2 * math.log1p(-uniform(name)))
    return radius * math.cos(2 * math.pi * uniform(_compiled_mix(name)))


@kernel
def uniforms(keys: Keys, slot: int, links: int, purpose: int) -> Floats:
    """A draw for each run and link."""
    drawn = np.empty((len(keys), links))
    for run in range(len(keys)):
        for link in range(links):
            drawn[run, link] = uniform(keys[run] + counter(slot, link, purpose))
    return drawn


@kernel
def _gamma(name: np.uint64, shape: float) -> tuple[float, np.uint64]:
    """Marsaglia and Tsang's method for shape >= 1; also gives the next unused name."""
    centre = shape - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    while True:
        x = 2 * uniform(name) - 1
        y = 2 * uniform(name + _STRIDE) - 1
        accept = uniform(name + _STRIDE + _STRIDE)
        name += np.uint64(3) * _STRIDE
        radius = x * x + y * y
        if not 0 < radius < 1:
            continue
        normal = x * math.sqrt(-2 * math.log(radius) / radius)
        cube = (1 + spread * normal) ** 3
        if cube > 0 and (
            accept < 1 - 0.0331 * normal**4
            or math.log(accept) < normal**2 / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube, name


@kernel
def beta(name: np.uint64, a: float, b: float) -> float:
    """The draw of that name, from Beta(a, b)."""
    x, name = _gamma(_compiled_mix(name), a if a >= 1 else a + 1)
    y, name = _gamma(name, b if b >= 1 else b + 1)
    if a >= 1 and b >= 1:
        return x / (x + y)
    # A shape below 1 scales the draw by U^(1/shape), in logs since that underflows.
    shrink_x = math.log1p(-uniform(name)) / a if a < 1 else 0.0
    shrink_y = math.log1p(-uniform(name + _STRIDE)) / b if b < 1 else 0.0
    return 1 / (1 + y / x * math.exp(shrink_y - shrink_x))


@kernel
def checked_beta(name: np.uint64, a: float, b: float) -> float:
    """As `beta`, for a user's parameters."""
    if not (0 < a < math.inf and 0 < b < math.inf):
        raise LaesError(
            "link.random_beta(a, b) needs a and b that are positive and finite. For counts that "
            "start at 0, pass 1 + successes and 1 + failures."
        )
    return beta(name, a, b)


DRAWS: dict[str, Any] = {
    "random": uniform,
    "shared_random": uniform,
    "random_normal": normal,
    "random_beta": checked_beta,
}
"""The methods of `link` that draw, each with its function of the draw's name and its arguments."""
