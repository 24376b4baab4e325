"""One of Stable-Baselines3's algorithms, trained with one seed."""

import copy
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from laes_agents.learned import base_training
from laes_agents.learned.algorithms import ALGORITHMS, PER_LINK, algorithm_named, check_action
from laes_agents.learned.base_training import (
    BaseTraining,
    Trained,
    curve_reward,
    noting_ctrl_c,
    save_agent,
)
from laes_agents.learned.evolution import Evolution, needs_evolution
from laes_agents.learned.link_env import LinkVecEnv
from laes_agents.learned.link_net import LinkQPolicy
from laes_agents.learned.link_policy import LinkPolicy
from laes_agents.learned.vec_env import running_statistics, vec_env_of
from laes_gym import LaesError
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.wrappers import settings_played


def training_for(
    kinds: Sequence[Any], algorithm: str, seed: int, steps: int | None
) -> BaseTraining:
    """The per-link policy learns by DQN in the base model, and by evolution strategies beyond."""
    is_beyond = any(needs_evolution(settings_played(kind)) for kind in kinds)
    if is_beyond and algorithm_named(algorithm) == PER_LINK:
        return Evolution(kinds, seed, steps)
    return Training(kinds, algorithm, seed, steps)


class _Watcher(BaseCallback):
    def __init__(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        super().__init__()
        self._between_updates, self._stop = between_updates, stop

    def _on_rollout_start(self) -> None:
        self._between_updates()

    def _on_step(self) -> bool:
        return not self._stop.is_set()


class Training(BaseTraining):
    """`envs` and `options` replace the algorithm's own."""

    def __init__(
        self,
        kinds: Sequence[Any],
        algorithm: str,
        seed: int,
        steps: int | None,
        *,
        command: str | None = None,
        envs: int | None = None,
        **options: Any,
    ) -> None:
        self.algorithm, self._given = ALGORITHMS[algorithm_named(algorithm)], list(kinds)
        super().__init__(kinds, algorithm_named(algorithm), seed, steps, command)
        if not self.wrappers:
            check_action(self.name, self.settings.action)
        if statistics := running_statistics(kinds[0]):
            raise LaesError(statistics)
        if self.settings.network.min_delivery is not None:
            raise LaesError(
                f"{self.name} maximises the reward, and would ignore min_delivery. Use the "
                f'{PER_LINK} policy, or a constrained algorithm of your own on info["cost"].'
            )
        self.envs = envs or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        if "learning_starts" in self.options:
            self.options["learning_starts"] = min(self.options["learning_starts"], self.steps // 2)

    def default_steps(self) -> int:
        return self.algorithm.steps

    def _env(self, steps_done: int) -> Any:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        first = TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4
        if self.name == PER_LINK:
            return LinkVecEnv(self.kinds, self.envs, first)
        return vec_env_of(self._given[0], self.envs, first)

    def new_model(self) -> Any:
        env = self._env(0)
        policy: Any = "MultiInputPolicy" if hasattr(env.observation_space, "keys") else "MlpPolicy"
        try:
            model: Any = self.algorithm.model(
                LinkQPolicy if self.name == PER_LINK else policy,
                env,
                seed=self.seed,
                device="cpu",
                **self.options,
            )
        except AssertionError as error:
            raise LaesError(f"{self.name} cannot train on this env: {error}") from None
        # As attributes of the model, these are in its checkpoints.
        model.laes_curve, model.laes_seconds = [], 0.0
        model.laes_envs_a_run = env.num_envs / getattr(env, "runs", env.num_envs)
        return model

    def agent(self, model: Any, env: Any = None) -> Any:
        if not isinstance(model.policy, LinkQPolicy):
            return model
        return LinkPolicy(
            env or self.settings, model.policy.layers(), self.record(_steps_of(model)), 2
        )

    def _resumed(self, checkpoint: Path) -> Any:
        try:
            return self.algorithm.model.load(checkpoint, self._env(0), device="cpu")
        except Exception as error:
            raise LaesError(
                f"{checkpoint} is damaged ({type(error).__name__}). Start again with --overwrite."
            ) from error

    def learn(
        self, checkpoint: Path | None, tensorboard: str | None, advance: Callable[[float], None]
    ) -> Trained:
        model = (
            self._resumed(checkpoint) if checkpoint and checkpoint.exists() else self.new_model()
        )
        model.tensorboard_log = tensorboard
        if tensorboard is None:
            model.set_logger(Logger(None, []))
        if _steps_of(model) < self.steps:
            self._learn(model, checkpoint, advance)
        curve = [(steps, reward) for steps, reward in model.laes_curve]
        return Trained(self.agent(model), curve, model.laes_seconds)

    def _learn(self, model: Any, checkpoint: Path | None, advance: Callable[[float], None]) -> None:
        curve, done = model.laes_curve, _steps_of(model)
        began, saved, shown = time.monotonic() - model.laes_seconds, time.monotonic(), 0
        model.set_env(self._env(done))
        if hasattr(model, "learning_starts"):  # A replay buffer is not kept, and fills again.
            filling = min(self.options["learning_starts"], (self.steps - done) // 2)
            model.learning_starts = model.num_timesteps + filling

        def measure() -> None:
            reward = curve_reward(self._given, lambda env: self.agent(model, env))
            curve.append((_steps_of(model), reward))
            model.logger.record("eval/reward_a_slot", reward)

        def save() -> None:
            nonlocal saved
            model.laes_seconds, saved = time.monotonic() - began, time.monotonic()
            if checkpoint:
                save_agent(model, checkpoint)

        def between_updates() -> None:
            nonlocal shown
            advance(_steps_of(model) - shown)
            shown = _steps_of(model)
            if not curve or shown - curve[-1][0] >= self.steps / base_training.CURVE_POINTS:
                measure()
            if time.monotonic() - saved > base_training.SECONDS_A_CHECKPOINT:
                save()

        with noting_ctrl_c() as pressed:
            model.learn(
                round((self.steps - done) * model.laes_envs_a_run),
                _Watcher(between_updates, pressed),
                tb_log_name=f"{self.name}-seed{self.seed}",
                reset_num_timesteps=False,
            )
            if not pressed.is_set():
                measure()
            save()
        if pressed.is_set():
            raise KeyboardInterrupt


def _steps_of(model: Any) -> int:
    return round(float(model.num_timesteps / model.laes_envs_a_run))
