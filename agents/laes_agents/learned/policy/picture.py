"""A picture of a scheduler: one link's weight over two of its quantities."""

import functools
from typing import Any, NamedTuple

import numpy as np

from laes_agents.learned.policy.format3_inputs import declared
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Pipeline
from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.envs.observations import Observations
from laes_gym.evaluation.compiled_rollouts import simulator_for
from laes_gym.plotting import policy, style
from laes_gym.scheduling.decision_state import DecisionState
from laes_gym.scheduling.scheduler import Scheduler

_LINKS = 640  # Sampled, over as many runs as that takes, for the quantities' usual values.
_SLOTS = 1000
_SNAPSHOTS = 100
_POINTS = 60  # On each axis, at most.
# A summary of the past follows the plain estimate that it refines.
_FOLLOWERS = {"mean_value": [layout.RECENT_VALUE], "on_rate": [layout.ON_ESTIMATE]}


class _Play(NamedTuple):
    """Links that could send: their rows [row, sample], their bids, and whether they did send."""

    rows: Floats
    bids: Floats
    sent: Floats
    slot: int


def _watch(scheduler: Scheduler) -> _Play:
    settings = scheduler.settings
    keys = run_keys(TUNING_SEED, range(-(-_LINKS // settings.network.links)))
    simulator = simulator_for(settings, scheduler, keys, measures=False)
    slots = min(settings.horizon, _SLOTS)
    deciding = scheduler.decision_stages(settings)
    whole_slot = simulator.pipeline(deciding)
    decision = Pipeline(deciding)
    stride = slots // _SNAPSHOTS | 1  # Odd, so that it does not keep in step with an even period.
    slots_seen = []
    while simulator.slot < slots:
        simulator.blocks.run(decision, simulator.slot)
        rows = simulator.by_run(simulator.state).swapaxes(0, 1)
        slots_seen.append(rows[:, rows[layout.CHANNEL] * rows[layout.CAN_SEND] > 0])
        simulator.play(whole_slot, min(stride, slots - simulator.slot))
    rows = np.hstack(slots_seen)
    return _Play(rows, rows[layout.WEIGHT], rows[layout.SENT], slots // 2)


def _winning_bid(play: _Play) -> float:
    """The bid that best tells the links that were served from those that were not."""
    order = np.argsort(play.bids)
    return max(float(play.bids[order[np.argmax(np.cumsum(1 - 2 * play.sent[order]))]]), 0.0)


def _axis(play: _Play, quantity: layout.Quantity) -> Floats:
    """The values that occur in play: each whole number, where there are few."""
    values = play.rows[quantity.row]
    if quantity.form == layout.RATIO:
        values = values / np.maximum(play.rows[quantity.divisor], 1)
    low, high = np.quantile(values, [0.002, 0.998])
    if quantity.row == layout.AGE:
        low = min(low, 1)
        high = np.ceil(np.quantile(values, 0.98) + 2)
    elif low == high:
        low = values.min()
        high = values.max() + (np.ptp(values) == 0)
    is_whole = quantity.form != layout.RATIO and (values % 1 == 0).all()
    points = np.linspace(low, high, _POINTS)
    return np.unique(points.round()) if is_whole else points


def plot_policy(scheduler: Scheduler, x: str, y: str, ax: Any, shows_choices: bool) -> Any:
    settings = scheduler.settings
    known = Observations(scheduler.settings).quantities
    known = {name: quantity for name, quantity in known.items() if not quantity.size} | declared(
        settings
    )
    for name in (x, y):
        checks.one_of("observation", name, known)
    if x == y:
        raise LaesError(f"x and y are both {x!r}. Give two different observations.")
    play = _watch(scheduler)
    xs, ys = (_axis(play, known[name]) for name in (x, y))
    grid = DecisionState(settings, len(xs) * len(ys), scheduler.remembers, 0, 0, 0)
    grid.state[:] = np.median(play.rows, axis=1)[:, None]
    grid.slots[:] = play.slot
    link = grid.state[:, :, 0]
    for name, values in zip((x, y), np.meshgrid(xs, ys), strict=True):
        quantity = known[name]
        column = values.ravel()
        link[:, _FOLLOWERS.get(name, [])] = column[:, None]
        link[:, quantity.row] = column * (
            link[:, quantity.divisor] if quantity.form == layout.RATIO else 1
        )
    assert scheduler.weigher is not None
    grid.run(Pipeline(scheduler.weigher.stages(settings, False)))
    if shows_choices:
        rows = settings.network.rules.choice_rows
        sends = link[:, layout.WEIGHT] > 0
        labels = [
            policy.action_label(
                {
                    "sent": is_sent,
                    **{name: int(link_state[row] * is_sent) for name, row in rows.items()},
                }
            )
            for is_sent, link_state in zip(sends, link, strict=True)
        ]
        points = [
            (name, grid.ravel()) for name, grid in zip((x, y), np.meshgrid(xs, ys), strict=True)
        ]
        return style.single_chart(
            "policy", lambda axes: policy.draw_actions(axes, points[0], points[1], labels), ax
        )
    draw = functools.partial(
        policy.draw_weights,
        x=(x, xs),
        y=(y, ys),
        weights=link[:, layout.WEIGHT].reshape(len(ys), len(xs)),
        winning=_winning_bid(play),
        high=float(np.quantile(play.bids, 0.98)),
    )
    return style.single_chart("policy", draw, ax, True, None, False)
