"""The auction: each link is an env of its own, which bids for the slot and pays the second price.

In each slot, the feasible set of links with the greatest total bid sends. A link that sends pays
what that cost the others. So it does best to bid what the transmission is worth to it, which is its
index, and any algorithm that maximises a link's return learns a scheduler.
"""

import enum
import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from laes_gym.auctions.bids import BidRule
from laes_gym.auctions.checks import checked_envs
from laes_gym.auctions.features import Features
from laes_gym.auctions.link_runs import LinkRuns
from laes_gym.auctions.prices import prices
from laes_gym.auctions.scales import Scales, scales_of
from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Singles
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.actions import ROUNDING
from laes_gym.envs.common import RESET_NEEDED, refuse_options
from laes_gym.envs.vector import AutoresetMode, autoreset_mode_named, with_masks
from laes_gym.simulator.settings import EnvLike, Settings
from laes_gym.simulator.simulator import lanes_for

_USUAL_LINKS = 320  # With more, a learner makes fewer updates from the same number of steps.
_LEAST_GROUPS = 4
# The discount looks this many slots ahead, and this many of a link's mean ages beyond them.
_SLOTS_AHEAD = 25
_SLOTS_AHEAD_IF_SAVING = 200  # What an idle link saves in a state, such as energy, pays off late.
_AGES_AHEAD = 5
_TIE_NOISE = 1e-12  # Without noise, equal bids are still served in a random order.


class _Group:
    """Runs of one env whose episodes start and end together. Its arrays are runs x links."""

    def __init__(self, settings: Settings, runs: int, scales: Scales) -> None:
        self.runs = LinkRuns(settings, runs)
        self.features = Features(settings)
        self.rule = BidRule.of(settings)
        self.bid_unit = scales.reward
        self.has_ended = False

    def seed(self, first_seed: int, first_length: int) -> None:
        self._seeds = np.uint64(first_seed) + np.arange(self.runs.runs, dtype=np.uint64)
        self._first_length = first_length
        self._episode = -1

    def start_episode(self) -> None:
        self._episode += 1
        self.runs.reset(run_keys(self._seeds, self._episode))
        self.has_ended = False

    def observe(self) -> Singles:
        known = self.runs.state[0, self.features.known_rows].transpose(2, 0, 1)
        return self.features.rows(known, self.runs.slot)

    def play(self, actions: Floats, factors: Floats) -> tuple[Floats, Floats, Floats, Bools]:
        """One slot's auction. Gives each link's reward, bid and price, and whether it sent."""
        runs = self.runs
        interference = runs.settings.network.interference
        bids = self.bid_unit * self.rule.bids(actions, runs.view(layout.AGE))
        # A bid that is far from its price would change nothing, and so teach nothing. So it is
        # multiplied by a random factor. Its price is divided by that, which keeps honesty best.
        entered = np.maximum(bids, 0) * factors * runs.ready()
        sent = interference.best(entered)
        link_prices = prices(interference, entered) / factors
        rewards = runs.send(sent, self.rule.chosen(actions)) - sent * link_prices
        length = runs.settings.horizon if self._episode else self._first_length
        self.has_ended = runs.slot >= length
        return rewards, bids, link_prices, sent


def _shares(total: int, parts: int) -> list[int]:
    """Whole numbers that add up to the total, as equal as can be."""
    return [len(range(part, total, parts)) for part in range(min(parts, total))]


def usual_runs(envs: Sequence[Settings]) -> list[int]:
    """Each env gets about as many links as the others."""
    return [max(1, round(_USUAL_LINKS / len(envs) / env.network.links)) for env in envs]


def _runs_by_env(envs: Sequence[Settings], runs: int | None) -> list[int]:
    if runs is None:
        return usual_runs(envs)
    if checks.whole("runs", runs) < len(envs):
        raise LaesError(
            f"{runs} runs are too few for {len(envs)} envs. Give one for each at least."
        )
    return _shares(runs, len(envs))


def _discount(env: Settings, mean_age: float) -> float:
    """It looks no further than it must, since a critic's errors grow with its horizon."""
    can_save = BidRule.of(env).may_idle and env.network.rules.states
    slots_ahead = _SLOTS_AHEAD_IF_SAVING if can_save else _SLOTS_AHEAD
    return 1 - 1 / (slots_ahead + _AGES_AHEAD * mean_age)


class Auction(VectorEnv[Any, Any, Any]):
    """What `laes_gym.auction` gives."""

    def __init__(
        self,
        envs: Sequence[Settings],
        runs: int | None,
        noise: float,
        autoreset_mode: enum.Enum | str,
    ) -> None:
        self._noise = max(checks.non_negative("noise", noise), _TIE_NOISE)
        self._autoreset = autoreset_mode_named(autoreset_mode)
        if self._autoreset is AutoresetMode.DISABLED:
            raise LaesError(
                'The auction resets itself. Pass autoreset_mode="NextStep" or "SameStep".'
            )
        self.metadata = {"autoreset_mode": self._autoreset, "render_modes": []}
        runs_by_env = _runs_by_env(envs, runs)
        self.runs = sum(runs_by_env)
        scales = list(map(scales_of, envs))
        self.gamma = _discount(envs[0], float(np.mean([scale.age for scale in scales])))
        """A discount that suits the time between a link's deliveries."""

        self._groups = []
        for env, env_runs, scale in zip(envs, runs_by_env, scales, strict=True):
            groups = max(math.ceil(_LEAST_GROUPS / len(envs)), math.ceil(env_runs / lanes_for(env)))
            self._groups += [_Group(env, size, scale) for size in _shares(env_runs, groups)]
        sizes = [group.runs.size for group in self._groups]
        ends = np.cumsum(sizes)
        self._places = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        bid_units = np.repeat([group.bid_unit for group in self._groups], sizes)
        self.reward_units = 2 * bid_units / math.sqrt(1 - self.gamma)
        """For each sub-env, what a reward of 1 is in its env's units. Returns vary by about 1."""

        self.num_envs = sum(sizes)
        self.feature_names = tuple(self._groups[0].features.scales)
        self.single_observation_space = self._groups[0].features.space()
        self.single_action_space = self._groups[0].rule.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.first_seed: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start the next episodes. Run r has those of an env that is seeded with `seed + r`."""
        refuse_options(options)
        if seed is not None:
            seed = checks.whole("seed", seed, 0, 2**64 - self.runs)
        super().reset(seed=seed)
        if seed is not None or self.first_seed is None:
            self._seed_groups(int(self.np_random.integers(2**62)) if seed is None else seed)
        for group in self._groups:
            group.start_episode()
        return self._observe(), with_masks(self._blank_info(), self.num_envs)

    def _seed_groups(self, seed: int) -> None:
        """First episodes are cut short, so that from then on young and old ones are at hand."""
        self.first_seed = seed
        for number, group in enumerate(self._groups):
            share = 1 - number / len(self._groups)
            group.seed(seed, math.ceil(share * group.runs.settings.horizon))
            seed += group.runs.runs

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Bools, Bools, dict[str, Any]]:
        """Play a slot of every run. An action outside the space is refused, and changes nothing."""
        checked = self._checked(actions)
        factors = np.exp(self._noise * self.np_random.logistic(size=self.num_envs))
        rewards = np.zeros(self.num_envs)
        truncated = np.zeros(self.num_envs, bool)
        info = self._blank_info()
        for group, place in zip(self._groups, self._places, strict=True):
            if group.has_ended:  # Under next-step autoreset, this step only starts the episode.
                group.start_episode()
                continue
            shape = (group.runs.runs, group.runs.settings.network.links)
            outcome = group.play(checked[place].reshape(*shape, -1), factors[place].reshape(shape))
            for whole, part in zip((rewards, *info.values()), outcome, strict=True):
                whole[place] = part.ravel()
            truncated[place] = group.has_ended
        info = with_masks(info, self.num_envs)
        if self._autoreset is AutoresetMode.SAME_STEP and truncated.any():
            info |= self._restart_ended(truncated, info)
        terminated = np.zeros(self.num_envs, bool)
        return self._observe(), rewards / self.reward_units, terminated, truncated, info

    def _restart_ended(self, truncated: Bools, info: dict[str, Any]) -> dict[str, Any]:
        """Gives what same-step autoreset adds to the info."""
        final = np.full(self.num_envs, None, object)
        for sub_env, row in zip(np.flatnonzero(truncated), self._observe()[truncated], strict=True):
            final[sub_env] = row
        for group in self._groups:
            if group.has_ended:
                group.start_episode()
        return {
            "final_obs": final,
            "_final_obs": truncated.copy(),
            "final_info": {key: values * truncated for key, values in info.items()},
            "_final_info": truncated.copy(),
        }

    def _observe(self) -> Singles:
        return np.concatenate([group.observe() for group in self._groups])

    def _blank_info(self) -> dict[str, Any]:
        count = self.num_envs
        return {"bid": np.zeros(count), "price": np.zeros(count), "sent": np.zeros(count, bool)}

    def _checked(self, actions: ArrayLike) -> Floats:
        if self.first_seed is None:
            raise gym.error.ResetNeeded(RESET_NEEDED)
        try:
            array = np.asarray(actions, float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape != self.action_space.shape or not (abs(array) <= 1 + ROUNDING).all():
            raise LaesError(
                f"These actions are outside the action space. Give an array of shape "
                f"{self.action_space.shape} with numbers in [-1, 1], and clip any that you sample."
            )
        return array


def auction(
    env: EnvLike | Sequence[EnvLike],
    runs: int | None = None,
    noise: float = 0.1,
    *,
    autoreset_mode: enum.Enum | str = "NextStep",
) -> Auction:
    """A Gymnasium vector env with a sub-env for each link of each run, run by run.

    A link observes one row, whose columns are the `feature_names`. Its action is its bid, and then
    any choices. Its reward is its part of the env's, less its price if it sent, in `reward_units`.
    The info has `bid`, `price` and `sent`. Train with the discount `gamma`, and play the policy
    with `laes_agents.Bidder`.

    Args:
        env: In any modes; or a list of envs with the same features, such as several sizes.
        runs: The number of runs. Default: as many as have about 320 links.
        noise: The spread of a random factor on each bid, which helps a learner to explore.
        autoreset_mode: "NextStep" or "SameStep".

    Returns:
        The vector env.

    Example:
        >>> envs = laes_gym.auction(gym.make("LAES-Random-v0"), runs=2)
        >>> rows, info = envs.reset(seed=0)
        >>> rows.shape == (20, len(envs.feature_names))
        True
    """
    return Auction(checked_envs(env), runs, noise, autoreset_mode)
