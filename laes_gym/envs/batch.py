"""Actions in, observations out: the simulator as the envs and `evaluate` step it."""

import functools
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Pipeline, Stage
from laes_gym.envs import columns
from laes_gym.envs.actions import Actions, OutsideSpaceError
from laes_gym.envs.observations import Observations
from laes_gym.simulator.debts import cost_rows
from laes_gym.simulator.sample_run import check_mechanisms
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

_WHOLE = (int, np.int64)
_ALL_RUNS = slice(None)


class _Stepper(NamedTuple):
    """The compiled step, and the memory through which it gets actions and gives results."""

    step: Pipeline
    observe: Pipeline
    chosen: Floats
    outbox: columns.Outbox
    by_link: tuple[Bools, Bools, Floats]  # Views of `delivered`, `sent` and `link_reward`.
    of_first_run: tuple[Bools, Bools, Floats]  # The same for a single env, which saves indexing.


class Batch(Simulator):
    """A simulator with the env's action and observation spaces."""

    splits_reward = True

    def __init__(
        self,
        settings: Settings,
        runs: int,
        *,
        measures: bool = False,
        tails: bool = False,
        watched_run: int | None = None,
    ) -> None:
        self.actions = Actions(settings)
        self.observations = Observations(settings)
        super().__init__(settings, runs, measures=measures, tails=tails, watched_run=watched_run)
        self._listed = 0 if self.actions.shape else len(self.actions.schedules)
        rules = settings.network.rules
        optional = {
            "age_cost": not settings.cost_is_age,
            "extra_cost": rules.assign("extra_cost"),
            "cost": settings.network.min_delivery is not None,
            "collided": settings.collisions,
        }
        self._cost_rows = cost_rows(settings.network)
        self._more_info = [key for key, is_used in optional.items() if is_used]
        if settings.network.mechanisms:
            # A mistake in a mechanism is reported as the env is made.
            _ = self._first_slot, self.pipeline()
            check_mechanisms(settings)

    @functools.cached_property
    def _stepper(self) -> _Stepper:
        inbox, chosen = self.actions.inbox(self.runs)
        observations = self.observations
        shown = observations.columns if observations.is_scaled else np.zeros(0)
        shape = observations.space.shape or (0,)
        rows = [layout.LINK_REWARD, *self._cost_rows.values()]
        outbox = columns.outbox(shown, shape, rows, self.runs, observations.links)
        writing = [Stage(columns.write_outputs, outbox.table)]
        rivals = [self.settings.network.interference.rivals()] if self.settings.collisions else []
        step = self.pipeline(self.actions.stages(inbox), [*writing, *rivals])
        by_link = (outbox.delivered, outbox.sent, outbox.numbers[0])
        of_first_run = (outbox.delivered[0], outbox.sent[0], outbox.numbers[0, 0])
        return _Stepper(step, Pipeline(writing), chosen, outbox, by_link, of_first_run)

    def step(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """Play actions of the shape `batch + action's shape`, and give the observations.

        An action outside the space is refused, and changes nothing.
        """
        stepper = self._stepper
        if type(actions) in _WHOLE and not batch and 0 <= actions < self._listed:
            stepper.chosen[0] = actions
        else:
            stepper.chosen[:] = self._checked(actions, batch)
        try:
            self.play(stepper.step)
        except OutsideSpaceError:
            raise self.actions.refusal(actions, batch) from None
        return stepper.outbox.observations.copy() if self.observations.is_scaled else self.observe()

    def _checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self.actions.refusal(actions, batch) from None
        if array.dtype.kind not in "biuf" or array.shape != batch + self.actions.shape:
            raise self.actions.refusal(actions, batch)
        return array

    def observe(self) -> Any:
        """The observation of every run, in new memory."""
        self.blocks.run(self._stepper.observe, self.slot)
        if self.observations.is_scaled:
            return self._stepper.outbox.observations.copy()
        known = self.by_run(self.state[:, self.observations.known_rows])
        return self.observations.named(known, self.slot)

    def masks(self) -> Bools:
        ready = self.state[:, layout.CHANNEL] * self.state[:, layout.CAN_SEND]
        return self.actions.masks(self.by_run(ready > 0))

    def outcome(self, is_single: bool = False) -> tuple[Any, dict[str, Any]]:
        """The last slot's reward and info: arrays by run, or single numbers for a single env."""
        count = len(layout.SLOT_TOTALS)
        stepper = self._stepper
        delivered, sent, link_reward = stepper.of_first_run if is_single else stepper.by_link
        runs = 0 if is_single else _ALL_RUNS
        totals: Any
        if is_single:
            totals = self.totals.ravel().tolist()[:count]
        else:
            totals = self.totals[:, :count].swapaxes(0, 1).copy().reshape(count, -1)[:, : self.runs]
        value, age, age_cost, regret, extra_cost, repaired = totals
        number: Any = np.float64 if is_single else np.asarray  # Some libraries need a dtype.
        info = {
            "value": number(value),
            "total_age": number(age),
            "regret": number(regret),
            "delivered": delivered.copy(),
            "sent": sent.copy(),
            "link_reward": link_reward.copy(),
            "repaired": bool(repaired) if is_single else repaired > 0,
        }
        if self._cost_rows:
            costs = stepper.outbox.numbers[1:, runs].copy()
            info["costs"] = dict(zip(self._cost_rows, costs, strict=True))
        for key in self._more_info:
            if key in ("age_cost", "extra_cost"):
                info[key] = number(age_cost if key == "age_cost" else extra_cost)
            elif key == "collided":
                info[key] = self.row(layout.COLLIDED)[runs] > 0
            else:
                debts = self.row(self.settings.network.rules.quantities["debt"].row)
                info[key] = np.maximum(debts, 0).sum(axis=1)[runs]
        return self.reward(value, age_cost, extra_cost), info


def row_of(observations: Any, row: int) -> Any:
    """One run's observation from a batch of them."""
    if type(observations) is dict:
        return {name: values[row] for name, values in observations.items()}
    return observations[row]


def rows_of(batch: Any, rows: Any) -> Any:
    """Those rows of a batch of arrays or of dicts. With None, a batch of one observation."""
    if isinstance(batch, dict):
        return {name: rows_of(part, rows) for name, part in batch.items()}
    return np.asarray(batch)[rows]
