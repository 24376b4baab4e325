"""The simulator as a PettingZoo env, in which each link is an agent."""

import copy
import secrets
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from laes_gym.base import checks
from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.envs.batch import Batch, row_of
from laes_gym.envs.local_views import LocalViews
from laes_gym.envs.rendering import RENDER_METADATA
from laes_gym.envs.single import LaesEnv
from laes_gym.simulator.debts import cost_rows
from laes_gym.simulator.settings import Settings


class LaesParallelEnv(ParallelEnv):  # type: ignore[misc]
    """A view of `central`, the Gymnasium env with collisions. `laes_gym.parallel_env` makes it."""

    metadata = {**RENDER_METADATA, "name": "laes_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, shared_reward: bool, arguments: Mapping[str, object]) -> None:
        self.shared_reward = checks.flag("shared_reward", shared_reward)
        settings: dict[str, Any] = {"action": "binary", "collisions": True, **arguments}
        if settings["action"] != "binary" or not settings["collisions"]:
            raise LaesError(
                "In the parallel env links decide alone. Leave out action and collisions."
            )
        self.central = LaesEnv(**settings)
        self.render_mode = self.central.render_mode
        self.state_space = self.central.observation_space
        self._cost_rows = cost_rows(self.settings.network)
        self._views = LocalViews(self.settings)
        self.possible_agents = [f"link_{n}" for n in range(self.settings.network.links)]
        self.agents: list[str] = []
        self._is_seeded = False
        self.observation_spaces = {
            agent: copy.deepcopy(self._views.space) for agent in self.possible_agents
        }
        self.action_spaces: dict[str, gym.Space[Any]] = {
            agent: self.simulator.actions.link_space() for agent in self.possible_agents
        }

    @property
    def settings(self) -> Settings:
        return self.central.settings

    @property
    def simulator(self) -> Batch:
        return self.central.simulator

    @property
    def np_random(self) -> np.random.Generator:
        """Seeded by `reset`. Wrappers such as SuperSuit's draw from it."""
        return self.central.np_random

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def _by_agent(self, items: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, items))  # noqa: B905

    def reset(
        self, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start the next episode; after `seed=s`, episode k is run k of `evaluate(seed=s)`."""
        # PettingZoo's own API test passes {"options": 1}.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._is_seeded |= seed is not None
        # Copies of an env that was never seeded must not share their episodes.
        seed = seed if self._is_seeded else secrets.randbits(62)
        central, _ = self.central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._by_agent(self._views.observations(central, self.simulator)), self._infos()

    def _infos(self) -> dict[str, Any]:
        state = self.central.simulator.state
        delivered = state[0, layout.DELIVERED, :, 0]
        collided = state[0, layout.COLLIDED, :, 0]
        rows = zip(self.possible_agents, delivered.tolist(), collided.tolist())  # noqa: B905
        infos: dict[str, dict[str, Any]] = {
            agent: {"delivered": has_delivered > 0.0, "collided": has_collided > 0.0}
            for agent, has_delivered, has_collided in rows
        }
        if self._cost_rows:
            for link, info in enumerate(infos.values()):
                costs = self._cost_rows.items()
                info["costs"] = {name: float(state[0, row, link, 0]) for name, row in costs}
        return infos

    def _checked(self, actions: Any) -> list[Any]:
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is under way. Call reset() first.")
        if not isinstance(actions, Mapping):
            raise LaesError(
                'Give a dict of agents and actions, such as {"link_0": 1, "link_1": 0}.'
            )
        if actions.keys() != self.action_spaces.keys():
            for name in actions:
                checks.one_of("agent", name, self.agents)
            missing = [agent for agent in self.agents if agent not in actions]
            raise LaesError(f"There is no action for {checks.listed(missing)}. Give each a 0 or 1.")
        return [actions[agent] for agent in self.agents]

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one slot. A bad action is refused, and changes nothing."""
        simulator = self.central.simulator
        everyone = self.possible_agents
        action = simulator.actions.from_links(everyone, self._checked(actions))
        central = row_of(simulator.step(action, ()), 0)
        if self.shared_reward:
            rewards = dict.fromkeys(everyone, simulator.outcome(True)[0])
        else:
            rewards = self._by_agent(simulator.state[0, layout.LINK_REWARD, :, 0].tolist())
        if truncated := simulator.slot >= simulator.settings.horizon:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        seen = self._by_agent(self._views.observations(central, simulator))
        return (
            seen,
            rewards,
            dict.fromkeys(everyone, False),
            dict.fromkeys(everyone, truncated),
            self._infos(),
        )

    def action_masks(self) -> dict[str, Bools]:
        """Each agent's masks, in sb3-contrib's form. Sending is masked where it cannot deliver."""
        state = self.simulator.state[0, :, :, 0]
        ready = state[layout.CHANNEL] * state[layout.CAN_SEND] > 0
        return self._by_agent(self.simulator.actions.link_masks(ready))

    def state(self) -> Any:
        """The central observation, for training with a centralised critic."""
        return row_of(self.simulator.observe(), 0)

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()
