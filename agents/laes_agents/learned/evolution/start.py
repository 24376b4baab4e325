"""Where evolution strategies start: the best of some simple policies, and inputs scaled from play.

A simple policy sends once its Whittle index is above a price, and always makes the same choices.
Where links interact, it may also let only the link of highest index send. Under
constraints, its index also rises or falls with each debt.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from laes_agents.learned.evolution.population import Population
from laes_agents.learned.policy.format3_gated_index import output_count, outputs_for, padded
from laes_agents.learned.policy.format3_inputs import (
    DERIVED,
    HIGHEST,
    INDEX,
    INDICATOR,
    Input,
    fitted_inputs,
    links_interact,
    needs_memory,
)
from laes_gym import LaesError
from laes_gym.base.arrays import Floats, Keys, Singles
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.simulator.settings import Settings

_HIDDEN = 12  # Units in the hidden layer. The search slows down with each weight.
_MOST_OPTIONS_TRIED = 8  # Of one choice, evenly spaced.
_PRICES = 2.0 ** np.arange(-3, 12)  # Over the usual index.
_LEAST_PRICE = 1e-30  # As good as 0, and it has a logarithm.
# Of the chosen option's score; and of the gate of the highest index.
_LEAD = 0.15
_TURN = 8.0
# A debt's input is 1 when it is that of this many slots at the limit.
_SLOTS_OF_DEBT = 30
_COST_OF_MISSING = 10  # A limit that is missed by 1% costs 10% of the reward.
_DEBT_GAINS = (0.0, 0.5, -0.5, 2.0, -2.0)
Design = Mapping[str, Any]


class _Simple(NamedTuple):
    price: float
    options: tuple[int, ...]
    takes_turns: bool = False
    debt_gains: tuple[float, ...] = ()  # On the logarithm of the index, for each debt's input.


def training_keys(rng: np.random.Generator, runs: int) -> Keys:
    """Of episodes that no evaluation plays."""
    return run_keys(TRAINING_SEED + int(rng.integers(2**62)), range(runs))


def layers_of(net: Floats, design: Design) -> list[Singles]:
    size = _HIDDEN * (padded(len(design["inputs"])) + 1)
    hidden, outputs = np.split(net.astype(np.float32), [size])
    return [hidden.reshape(_HIDDEN, -1), outputs.reshape(output_count(design), -1)]


def _net(simple: _Simple, design: Design, rng: np.random.Generator) -> Floats:
    """The net that plays a simple policy. Where links take turns, its first input tells whose."""
    inputs = len(design["inputs"])
    first = 0
    hidden = rng.normal(0, max(inputs, 1) ** -0.5, (_HIDDEN, padded(inputs) + 1))
    outputs = np.zeros((output_count(design), padded(inputs) + _HIDDEN + 1))
    outputs[-1, 0] = -np.log(simple.price)
    if simple.takes_turns:
        outputs[-1, :2] += -_TURN, _TURN
    first_debt = 2 if design["takes_turns"] else 1  # After the bias, and the input for turns.
    outputs[-2:, first_debt : first_debt + len(simple.debt_gains)] = simple.debt_gains
    for option, options in zip(simple.options, design["choices"].values(), strict=True):
        if outputs_for(options) == options:
            outputs[first + option, 0] = _LEAD
        else:
            outputs[first, 0] = (2 * option + 1) / options - 1
        first += outputs_for(options)
    return np.append(hidden, outputs)


def _debt_inputs(settings: Settings) -> list[Input]:
    """An input for each observed debt, scaled by its limit and not by what a poor policy owes."""
    inputs = []
    for constraint in settings.network.constraints:
        if constraint.observed:
            size = float(constraint.sizes(settings.network.links).min())
            inputs.append(Input(f"debt_of_{constraint.name}", 0.0, 0.0, _SLOTS_OF_DEBT * size))
    return inputs


def _best_simple(plain: Population, design: Design, rng: np.random.Generator) -> _Simple:
    """Each part of the policy in turn is set to its best."""
    keys = training_keys(rng, plain.lanes)
    debt_count = len(_debt_inputs(plain.settings))
    best = _Simple(_LEAST_PRICE, (0,) * len(design["choices"]), debt_gains=(0.0,) * debt_count)
    indices = plain.samples(_net(best, design, rng), keys)[DERIVED[INDEX]]
    if not indices.size:
        raise LaesError("No link can ever send in this env, so there is nothing to learn.")

    def best_of(candidates: Sequence[_Simple]) -> _Simple:
        """The last that does as well as any."""
        rewards = {}
        for simple in candidates:
            with contextlib.suppress(LaesError):  # At a high price, a steep cost may overflow.
                reward, missed = plain.play(_net(simple, design, rng), keys)
                penalty = _COST_OF_MISSING * abs(reward.mean()) * missed.max(axis=1).mean()
                rewards[simple] = reward.mean() - penalty
        top = max(rewards.values(), default=0)
        as_good = [simple for simple in rewards if rewards[simple] >= top - 1e-3 * abs(top)]
        return as_good[-1] if as_good else best

    turns = (False, True) if design["takes_turns"] else (False,)
    has_more_than_price = bool(design["choices"] or debt_count)
    passes = 2 if has_more_than_price else 1  # The best price depends on the other parts.
    for _ in range(passes):
        for place in range(debt_count):
            before = best.debt_gains[:place]
            after = best.debt_gains[place + 1 :]
            gains = ((*before, gain, *after) for gain in _DEBT_GAINS)
            best = best_of([best._replace(debt_gains=combination) for combination in gains])
        for place, options in enumerate(design["choices"].values()):
            tried = np.unique(np.linspace(0, options - 1, _MOST_OPTIONS_TRIED).round()).astype(int)
            changed = (
                (*best.options[:place], option, *best.options[place + 1 :])
                for option in tried.tolist()
            )
            best = best_of([best._replace(options=combination) for combination in changed])
        usual_index = np.min(indices) if design["takes_turns"] else np.quantile(indices, 0.25)
        prices = max(usual_index, _LEAST_PRICE) * _PRICES
        best = best_of(
            [best._replace(price=price, takes_turns=turn) for turn in turns for price in prices]
        )
    return best


def _samples_around(
    best: _Simple, plain: Population, design: Design, rng: np.random.Generator, most_doublings: int
) -> dict[str, Floats]:
    """The inputs that are met at random options, and at 1/4 to 2 times the best price.

    A tenth of the policies double the price up to `most_doublings` times. They hardly ever send,
    so that what builds up while a link waits is seen too.
    """
    is_patient = rng.random(plain.lanes) < 0.1
    doublings = rng.uniform(-2, np.where(is_patient, most_doublings, 1))
    options = rng.integers([*design["choices"].values()], size=(plain.lanes, len(best.options)))
    policies = (
        best._replace(price=best.price * 2**power, options=combination)
        for power, combination in zip(doublings, options, strict=True)
    )
    nets = np.array([_net(policy, design, rng) for policy in policies])
    return plain.samples(nets, training_keys(rng, plain.lanes))


def first_net(envs: Sequence[Settings], rng: np.random.Generator) -> tuple[dict[str, Any], Floats]:
    """The net's design, and its weights.

    Inputs are scaled to the states that policies around the best simple one lead to.
    """
    takes_turns = any(map(links_interact, envs))
    fixed_inputs = [Input(DERIVED[HIGHEST], INDICATOR, 1.0, 1.0)] if takes_turns else []
    fixed_inputs += _debt_inputs(envs[0])
    fixed_names = {DERIVED[HIGHEST], *(fixed.name for fixed in fixed_inputs)}
    design: dict[str, Any] = {
        "inputs": fixed_inputs,
        "remembers": any(map(needs_memory, envs)),
        "may_idle": all(env.action != "priority" for env in envs),
        "choices": dict(envs[0].network.rules.choices),
        "takes_turns": takes_turns,
    }
    candidates = []
    samples = []
    for env in envs:
        any_net = _net(_Simple(1, (0,) * len(design["choices"])), design, rng)
        plain = Population(env, layers_of(any_net, design), design)
        best = _best_simple(plain, design, rng)
        candidates.append(best)
        try:
            samples.append(_samples_around(best, plain, design, rng, most_doublings=8))
        except LaesError:  # Waiting so long may overflow a steep cost.
            samples.append(_samples_around(best, plain, design, rng, most_doublings=1))
    pooled = {name: np.concatenate([sample[name] for sample in samples]) for name in samples[0]}
    design["inputs"] += fitted_inputs(
        {name: values for name, values in pooled.items() if name not in fixed_names}
    )
    at_lowest_price = min(candidates)
    return design, _net(at_lowest_price, design, rng)
