"""The metrics of runs, taken from the simulator as they are played."""

import enum
from collections.abc import Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.compiled import layout
from laes_gym.results.metrics import STATE_PREFIX
from laes_gym.results.tails import AGE_COUNTS
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.stages import ages_jump

Metrics = dict[str, Floats]
"""By name, arrays whose first axis is the run. Beside metrics, they may hold a `Finding`."""


class Finding(enum.StrEnum):
    """What playing showed of an agent. Results keep none of these as a metric."""

    ORACLE = "_oracle"  # It asked an oracle, or copied the env.
    FLAGS = "_flags"  # It gave 0 and 1 where priorities are expected.
    TIED = "_tied"  # The share of slots that ties decided.
    SLOTS = "_slots"  # A watched run's `History`: [run, slot, row, link], in the network's order.


FINDINGS = frozenset(Finding)
_LINK_SUMS = (layout.AGE_SUM, layout.DELIVERIES, layout.FAILURE_SUM, layout.PEAK_SUM)


def checkpoints(horizon: int) -> Ints:
    """The numbers of slots after which curves are recorded: evenly spaced, and denser at first."""
    even = np.linspace(0, horizon, 91)[1:]
    early = np.geomspace(1, max(1, even[0]), 11)[:-1]
    return np.unique(np.ceil(np.append(early, even))).astype(int)


def _total_reward(simulator: Simulator, totals: dict[str, Floats]) -> Floats:
    parts = (totals[f"{name}_sum"] for name in ("value", "age_cost", "extra_cost"))
    return np.asarray(simulator.reward(*parts))


def mean_reward(simulator: Simulator) -> Floats:
    """Each run's reward per slot so far."""
    totals = dict(zip(layout.TOTALS, simulator.by_run(simulator.totals).T, strict=True))
    return _total_reward(simulator, totals) / simulator.slot


def _quotient(part: Floats, whole: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.full(part.shape, otherwise), where=whole > 0))


class Recorder:
    """Whoever steps the simulator never passes the slot `due`, and calls `record_if_due` there.

    Every sum is counted from what it was after the `warmup`.
    """

    def __init__(self, simulator: Simulator, warmup: int = 0) -> None:
        horizon = simulator.settings.horizon
        self._simulator = simulator
        self._warmup = min(warmup, horizon - 1)  # A trial may be short.
        self._slots = checkpoints(horizon - self._warmup)
        self._totals_at_checkpoints = np.empty((len(self._slots), *simulator.totals.shape))
        self._checkpoints_passed = 0
        self.due = self._warmup or int(self._slots[0])
        self._start: dict[int, Floats] = {}
        self._first_totals = np.zeros(simulator.totals.shape)
        self._forget_ages()

    def _forget_ages(self) -> None:
        if self._simulator.age_counts:
            self._simulator.age_counts.counts[:] = 0

    @property
    def is_done(self) -> bool:
        return self._checkpoints_passed == len(self._slots)

    def _by_link(self, row: int) -> Floats:
        if not self._simulator.settings.shuffle_links:
            return self._simulator.row(row)
        unshuffled = np.argsort(self._simulator.row(layout.ORIGIN), axis=1)
        return np.take_along_axis(self._simulator.row(row), unshuffled, axis=1)

    def record_if_due(self) -> None:
        """Keep the sums as they stand, at the end of the warm-up and at each checkpoint."""
        simulator = self._simulator
        if simulator.slot != self.due or self.is_done:
            return
        if simulator.slot == self._warmup:
            rows = (layout.AGE, *_LINK_SUMS, *simulator.settings.network.rules.sums.values())
            self._start = {row: self._by_link(row) for row in rows}
            self._first_totals = simulator.totals.copy()
            self._first_totals[:, layout.TOTALS.index("age")] = 0  # It is no sum.
            self._forget_ages()
        else:
            self._totals_at_checkpoints[self._checkpoints_passed] = (
                simulator.totals - self._first_totals
            )
            self._checkpoints_passed += 1
        self.due = self._warmup + int(
            self._slots[min(self._checkpoints_passed, len(self._slots) - 1)]
        )

    def _history(self) -> Metrics:
        simulator = self._simulator
        if simulator.history is None:
            return {}
        unshuffled = np.argsort(simulator.row(layout.ORIGIN)[simulator.history.run])
        slots = simulator.history.slots()[..., unshuffled]
        return {Finding.SLOTS: np.broadcast_to(slots, (simulator.runs, *slots.shape))}

    def metrics(self) -> Metrics:
        simulator = self._simulator
        network = self._simulator.settings.network
        by_total = simulator.by_run(self._totals_at_checkpoints.transpose(1, 2, 0, 3)).swapaxes(
            0, 1
        )
        curves = dict(zip(layout.TOTALS, by_total, strict=True))
        horizon = int(self._slots[-1])
        totals = {name: curve[:, -1] for name, curve in curves.items()}

        def by_link(row: int) -> Floats:
            return self._by_link(row) - self._start.get(row, 0)

        # The simulator adds up each link's ages before the slots. These turn that into after.
        initial = np.zeros(network.links) if network.initial_ages is None else network.initial_ages
        first = self._start.get(layout.AGE, initial[None])
        last = self._by_link(layout.AGE)
        link_age = (by_link(layout.AGE_SUM) - first + last) / horizon
        deliveries = by_link(layout.DELIVERIES)
        sent = deliveries + by_link(layout.FAILURE_SUM)
        needed = np.zeros(network.links) if network.min_delivery is None else network.min_delivery
        met = _quotient(deliveries / horizon, np.broadcast_to(needed, deliveries.shape), 1.0)
        peaks = by_link(layout.PEAK_SUM) if ages_jump(network) else first + horizon - last
        counted = simulator.age_counts
        return {
            **self._history(),
            **({AGE_COUNTS: simulator.by_run(counted.counts)} if counted else {}),
            "reward": _total_reward(simulator, totals) / horizon,
            "reward_curve": _total_reward(simulator, curves) / self._slots,
            "age_cost": totals["age_cost_sum"] / horizon,
            "extra_cost": totals["extra_cost_sum"] / horizon,
            "weighted_age": (by_link(layout.COST_WEIGHT) * link_age).mean(axis=1),
            "max_age": (totals["max_age_sum"] - first.max(axis=1) + last.max(axis=1)) / horizon,
            "shortfall": np.maximum(1 - met.min(axis=1), 0),
            "collision_ratio": _quotient(totals["collided_sum"], sent.sum(axis=1), 0.0),
            "repair_ratio": totals["repaired_sum"] / horizon,
            "delivery_ratio": deliveries / horizon,
            "attempt_ratio": sent / horizon,
            "link_age": link_age,
            "peak_age": _quotient(peaks, deliveries, np.nan),
            **{
                STATE_PREFIX + name: by_link(row) / horizon
                for name, row in network.rules.sums.items()
            },
            # Where success depends on a state or a choice, no schedule is the best of its slot.
            "regret_curve": curves["regret_sum"]
            * (1 if network.rules.success_is_steady else np.nan),
            # Mean age counts the ages before each slot, as the paper does.
            "mean_age_curve": (curves["age_sum"] - curves["age"] + first.sum(axis=1)[:, None])
            / self._slots,
        }


def joined(blocks: Sequence[Metrics]) -> Metrics:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def agree(block: Metrics, row: int, alone: Metrics) -> bool:
    """Whether a run that was played alone has the metrics of that row of a block."""
    return all(
        name in FINDINGS or np.array_equal(block[name][row], alone[name][0], equal_nan=True)
        for name in alone
    )
