"""The envs that an auction can price."""

from collections.abc import Sequence

from laes_gym.auctions.bids import BidRule
from laes_gym.auctions.features import Features
from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.envs.layers import settings_played, wrapper_names
from laes_gym.simulator.settings import EnvLike, Settings

# Pricing solves the graph once for each link. This many of its steps take about a millisecond.
_MOST_SOLVER_STEPS = 1_000_000
_OTHER_LEARNER = "Use laes_agents.train(env), which learns from whole episodes."


def _refuse_what_no_price_covers(settings: Settings) -> None:
    network = settings.network
    couplings = {
        "collisions": settings.collisions,
        "a total over the links": any(rule.definition.totals for rule in network.rules),
        "constraints": bool(network.all_constraints),
    }
    for coupling, is_there in couplings.items():
        if is_there:
            raise LaesError(f"A price in the auction does not cover {coupling}. {_OTHER_LEARNER}")
    if not network.interference.exact or network.interference.steps() > _MOST_SOLVER_STEPS:
        raise LaesError(
            f"{network.interference!r} is too large to price in every slot. Train on a list of "
            "smaller graphs of its kind, since the model then plays any graph; or use "
            'laes_agents.train(env, algorithm="evolution").'
        )


def _refuse_differences(first: Settings, other: Settings) -> None:
    features = Features(first).scales.items() ^ Features(other).scales.items()
    differences = sorted({name for name, _ in features})
    if BidRule.of(first) != BidRule.of(other):
        differences.append("the mechanisms and their choices")
    if differences:
        raise LaesError(
            f"The envs of one auction must have the same features, and these differ in "
            f"{checks.listed(differences)}. Vary only the links, the graph and the numbers, or "
            "train a model for each kind of env."
        )


def checked_envs(env: EnvLike | Sequence[EnvLike]) -> list[Settings]:
    """The settings of one env, or of each of a list."""
    envs = list(env) if isinstance(env, Sequence) else [env]
    if not envs:
        raise LaesError("The list of envs is empty. Give one at least.")
    every = list(map(settings_played, envs))
    for member, settings in zip(envs, every, strict=True):
        if wrappers := wrapper_names(member):
            raise LaesError(
                f"The auction reads the simulator itself, and cannot apply {wrappers[0]}. Pass "
                "env.unwrapped, and put vector wrappers around the auction."
            )
        _refuse_what_no_price_covers(settings)
        _refuse_differences(every[0], settings)
    return every
