"""A user's generator of channels or means, run ahead in blocks for the compiled slot to replay."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.compiled.kernels import inlined
from laes_gym.compiled.layout import ORIGIN

Generate = Callable[[np.random.Generator], Iterable[Any]]

SAMPLE_RUNS = 20  # A generator's means are estimated from this sample.
SAMPLE_SLOTS = 1000
_MOST_SLOTS_AHEAD = 256  # Drawn at a time, before the simulator needs them.
_MOST_CELLS_AHEAD = 2**20
# A feed's table starts with its number of slots and of runs.
_SPAN, _RUNS, _HEAD = range(3)


class _EndedError(LaesError):
    """The generator has no more slots."""


class UserGenerator:
    """`generate` is a user's function; in saved results, which hold no code, it is only a name."""

    def __init__(self, generate: Generate | str, links: int, *, flags: bool) -> None:
        if not callable(generate) and not isinstance(generate, str):
            raise LaesError(
                "generate must be a generator function that takes a NumPy generator, as in "
                f"`def fade(rng): ... yield on`; got {generate!r}. Pass it without calling it."
            )
        self.generate = generate
        self.links = links
        self.flags = flags
        self.name = generate if isinstance(generate, str) else name_of(generate)

    def __deepcopy__(self, memo: dict[int, object]) -> "UserGenerator":
        return self

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))  # Plain pickle takes no nested function.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def long_run_means(self, saved: object) -> Floats:
        """Each link's mean over sample runs that no evaluation plays, or as it was `saved`."""
        if isinstance(self.generate, str):
            return checks.unit_array("The saved means", saved)
        keys = run_keys(TUNING_SEED + 1, range(SAMPLE_RUNS))
        samples = [self._sample(key) for key in keys.tolist()]
        if not np.array_equal(samples[0], self._sample(int(keys[0]))):
            raise LaesError(
                f"The generator {self.name} gave other draws for the same seed, so agents would "
                "not meet the same network. Draw only from the `rng` that it is given, and keep "
                "its state in local variables."
            )
        means: Floats = np.concatenate(samples).mean(axis=0)
        return means

    def _sample(self, key: int) -> Floats:
        """The slots up to any fault: a run that is shorter than that never meets it."""
        stream = _Stream(self, key)
        sample = np.empty((SAMPLE_SLOTS, self.links))
        try:
            stream.fill(sample)
        except LaesError:
            if not stream.slot:
                raise
        return sample[: stream.slot]


class _Stream:
    """One run's slots. A copy starts the generator again, and skips to where it was."""

    def __init__(self, source: UserGenerator, key: int) -> None:
        self._source = source
        self._key = key
        self.slot = 0
        self._block = np.empty((0, source.links))

    def __getstate__(self) -> dict[str, object]:
        kept = {name: value for name, value in vars(self).items() if name != "_blocks"}
        return kept | {"_block": self._block[:0]}

    @functools.cached_property
    def _blocks(self) -> Iterator[Floats]:
        return self._from_slot(self.slot)

    def _from_slot(self, first: int) -> Iterator[Floats]:
        generate = self._source.generate
        made = 0
        if isinstance(generate, str):
            raise LaesError(
                f"This network is from saved results, which do not hold the code of {generate}. "
                "Build the network again to play it."
            )
        # Channels and values of one run get separate streams.
        rng = np.random.default_rng([self._key, self._source.flags])
        try:
            for draws in generate(rng):
                block = self._checked(draws, made)
                made += len(block)
                if made > first:
                    yield block[max(0, first - made + len(block)) :]
        except LaesError:
            raise
        except Exception as error:
            raise self._fault(made, f"raised {type(error).__name__}: {error}") from error

    def _fault(self, slot: int, cause: str) -> LaesError:
        return LaesError(f"In slot {slot}, the generator {self._source.name} {cause}")

    def _checked(self, draws: Any, slot: int) -> Floats:
        block = np.array(draws, np.float64, ndmin=2)
        links = self._source.links
        if block.shape[1:] != (links,) or not len(block):
            cause = f"yielded shape {np.shape(draws)}. Yield ({links},), or slots x {links}."
            raise self._fault(slot, cause)
        flags = self._source.flags
        good = (block == 0) | (block == 1) if flags else (block >= 0) & (block <= 1)
        if not good.all():
            row, link = np.argwhere(~good)[0]
            wanted = "True or False" if flags else "a mean in [0, 1]"
            raise self._fault(slot + row, f"gave link {link} {block[row, link]}. Give {wanted}.")
        return block

    def fill(self, slots: Floats) -> None:
        """Write the next slots, a row each."""
        done = 0
        while done < len(slots):
            if not len(self._block):
                self._block = next(self._blocks, self._block)
            if not len(self._block):
                cause = "ended. Let it yield for as long as it is asked: `while True:`."
                raise _EndedError(str(self._fault(self.slot, cause)))
            taken = min(len(self._block), len(slots) - done)
            slots[done : done + taken] = self._block[:taken]
            self._block = self._block[taken:]
            done = done + taken
            self.slot = self.slot + taken


class Feed:
    """The coming slots of a simulator's runs, in a ring of fixed size."""

    def __init__(self, source: UserGenerator, runs: int, horizon: int) -> None:
        self._source = source
        self._horizon = horizon
        self._span = max(1, min(_MOST_SLOTS_AHEAD, _MOST_CELLS_AHEAD // (runs * source.links)))
        self.table = np.zeros(_HEAD + self._span * runs * source.links)
        self.table[_SPAN] = self._span
        self.table[_RUNS] = runs
        self._streams: list[_Stream] = []
        self._next = 0

    def start(self, keys: Keys) -> None:
        self._streams = [_Stream(self._source, key) for key in keys.tolist()]
        self._next = 0

    def reach(self, slot: int) -> int:
        """Have this slot ready, once all before it were read. Gives the last slot that is ready."""
        if slot >= self._next:
            ring = self.table[_HEAD:].reshape(self._span, len(self._streams), -1)
            first = slot % self._span
            count = max(1, min(self._span - first, self._horizon - slot))
            for run, stream in enumerate(self._streams):
                try:
                    stream.fill(ring[first : first + count, run])
                except _EndedError:
                    if slot != self._horizon:
                        raise
                    # Only the final observation shows this slot, and no metric depends on it.
                    ring[first, run] = ring[first - 1, run]
            self._next = slot + count
        return self._next - 1


@inlined
def replay_feed(table: Floats, block: Block, row: int) -> None:
    """Copy this slot of a `Feed`'s table into a row of the state."""
    state = block.state
    runs = int(table[_RUNS])
    _, links, lanes = state.shape
    first = block.slot % int(table[_SPAN]) * runs
    for lane in range(lanes):
        start = _HEAD + (first + (block.first_run + lane) % runs) * links
        for link in range(links):
            state[row, link, lane] = table[start + int(state[ORIGIN, link, lane])]
