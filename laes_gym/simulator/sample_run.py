"""The short run on which a user's class is checked against plain Python."""

import time
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import CompileError, LaesError
from laes_gym.classes.check import Check
from laes_gym.classes.plain import quietly
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Pipeline, Stage
from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.compiled.kernels import interpreted
from laes_gym.compiled.scaling import as_observed
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.storage.archive import digest

_LINKS = 12  # The most links that send in the sample run, and are compared.
_LEAST_SLOTS = 40
_MOST_SLOTS = 120
_LINK_SLOTS = 400  # Its work in Python, which sets its length between those two.
_MOST_SECONDS = 1.0  # For a class with long loops.
_WORST_ROUNDING = 1e-3  # A scheduler may not read a state that is rounded by a greater share.
_warnings: dict[str, str] = {}


class _SampleRun(Simulator):
    """A few links send at random, at rates of their own. The others never do.

    With a scheduler's `deciding` stages it checks those, and else the mechanisms.
    """

    def __init__(
        self, settings: Settings, deciding: Sequence[Stage], rows: int, memory: bool
    ) -> None:
        super().__init__(settings, 1, regret=False, memory=memory, extra_rows=rows)
        self.splits_reward = bool(deciding)
        count = settings.network.links
        self.links = np.unique(np.linspace(0, count - 1, min(count, _LINKS)).astype(int))
        self.check = Check(self.links.tolist())
        self._rng = np.random.default_rng(0)
        self._deciding = list(map(self.check.both_ways, deciding))

    def _compiled(self, stages: Iterable[Stage]) -> Pipeline:
        return Pipeline(stages if self._deciding else map(self.check.both_ways, stages))

    def _act(self, block: Block) -> None:
        state = block.state[:, :, 0]
        rng = self._rng
        network = self.settings.network
        rates = np.roll(np.geomspace(0.9, 0.05, _LINKS), block.slot // 25)[: len(self.links)]
        weights = np.zeros(network.links)
        may_collide = self.settings.collisions
        weights[self.links] = (rates - rng.random(len(rates))) * state[layout.CAN_SEND, self.links]
        state[layout.SENT] = weights > 0 if may_collide else network.interference.best(weights)
        if not self._deciding:
            for name, options in network.rules.choices.items():
                row = network.rules.choice_rows[name]
                state[row, self.links] = rng.integers(options, size=len(self.links))

    def slot_pipeline(self) -> Pipeline:
        return self.pipeline([*self._deciding, Stage(None, python=self._act)])


def _refuse_rounding(name: str, values: Floats, scale: float) -> None:
    """`values` are [slot, item, link]. Each link is judged by the largest that it had."""
    largest = np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], 0)
    for value in np.unique(largest[np.isfinite(largest)])[:100]:
        read = interpreted(as_observed)(value, scale)
        if abs(read - value) > _WORST_ROUNDING * abs(value):
            raise LaesError(
                f"The flat observation rounds link.{name}: {value:.6g} is read as {read:.6g}. Make "
                'the env with observation="dict", or give the state its size with high=.'
            )


def _findings(run: _SampleRun, starts: Sequence[Floats], rounded: Iterable[str]) -> str:
    """Raises what makes the class wrong, and gives the text of any warning."""
    settings = run.settings
    quantities = run.settings.network.rules.quantities
    slots = min(
        settings.horizon, max(_LEAST_SLOTS, min(_LINK_SLOTS // len(run.links), _MOST_SLOTS))
    )
    pipeline = run.slot_pipeline()
    seen: dict[str, list[Floats]] = {name: [] for name in rounded}
    with quietly():
        try:
            run.reset(run_keys(TUNING_SEED, 0))
            for row, values in enumerate(starts, settings.network.rules.rows):
                run.state[0, row, :, 0] = values[0]
            deadline = None
            while run.slot < slots and time.monotonic() < (deadline or np.inf):
                for name, so_far in seen.items():
                    so_far.append(run.state[0, quantities[name].rows, :, 0][:, run.links])
                run.play(pipeline)
                deadline = deadline or time.monotonic() + _MOST_SECONDS
        except CompileError:
            raise
        except Exception:  # Such an error stops a run that meets it, and a user's run may not.
            pass
        for name, by_slot in seen.items():
            if by_slot:
                _refuse_rounding(name, np.array(by_slot), quantities[name].scale)
    return run.check.warning


def check_class(
    settings: Settings,
    identity: str = "",
    deciding: Sequence[Stage] = (),
    starts: Sequence[Floats] = (),
    rows: int = 0,
    memory: bool = False,
    rounded: Iterable[str] = (),
) -> None:
    """Check the mechanisms; or a scheduler, with its `identity`, stages and own rows.

    `rounded` are the states that it reads through the flat observation.
    """
    modes = {
        name: value
        for name, value in vars(settings).items()
        if isinstance(value, int | float | str)
    }
    key = digest({"network": settings.network.to_dict(), "modes": modes, "class": identity})
    if key not in _warnings:
        _warnings[key] = _findings(_SampleRun(settings, deciding, rows, memory), starts, rounded)
    if _warnings[key]:
        warnings.warn(_warnings[key], stacklevel=4)


def check_mechanisms(settings: Settings) -> None:
    """Once for each env that a user makes, and not again for its copies."""
    rules = settings.network.rules
    if not (rules.are_ours or rules.is_checked or settings.debug):
        check_class(settings)
        rules.is_checked = True
