"""One of Stable-Baselines3's algorithms, trained with one seed."""

import copy
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from laes_agents.learned.algorithms import PER_LINK, algorithm_named, check_action
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.sb3.hyperparameters import ALGORITHMS
from laes_agents.learned.sb3.link_env import LinkVecEnv
from laes_agents.learned.sb3.link_net import LinkQPolicy
from laes_agents.learned.sb3.vec_env import running_statistics, vec_env_of
from laes_agents.learned.training import BaseTraining, save_agent
from laes_gym import LaesError
from laes_gym.compiled.draws import TRAINING_SEED, run_keys


class _Watcher(BaseCallback):
    def __init__(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        super().__init__()
        self._between_updates = between_updates
        self._stop = stop

    def _on_rollout_start(self) -> None:
        self._between_updates()

    def _on_step(self) -> bool:
        return not self._stop.is_set()


class Training(BaseTraining):
    """`copies` and `options` replace the algorithm's own."""

    def __init__(
        self,
        envs: Sequence[Any],
        algorithm: str,
        seed: int,
        steps: int | None,
        *,
        command: str | None = None,
        copies: int | None = None,
        **options: Any,
    ) -> None:
        self.algorithm = ALGORITHMS[algorithm_named(algorithm)]
        super().__init__(envs, algorithm_named(algorithm), seed, steps, command)
        if not self.wrappers:
            check_action(self.name, self.settings.action)
        if statistics := running_statistics(envs[0]):
            raise LaesError(statistics)
        if self.settings.network.min_delivery is not None:
            raise LaesError(
                f"{self.name} maximises the reward, and would ignore min_delivery. Use the "
                f'{PER_LINK} policy, or a constrained algorithm of your own on info["cost"].'
            )
        self.copies = copies or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        if "learning_starts" in self.options:
            self.options["learning_starts"] = min(self.options["learning_starts"], self.steps // 2)

    def default_steps(self) -> int:
        return self.algorithm.steps

    def vec_env(self, steps_done: int) -> Any:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        first = TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4
        if self.name == PER_LINK:
            return LinkVecEnv(self.envs, self.copies, first)
        return vec_env_of(self.given[0], self.copies, first)

    def new_model(self) -> Any:
        env = self.vec_env(0)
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
        model.laes_curve = []
        model.laes_seconds = 0.0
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
            return self.algorithm.model.load(checkpoint, self.vec_env(0), device="cpu")
        except Exception as error:
            raise LaesError(
                f"{checkpoint} is damaged ({type(error).__name__}). Start again with --overwrite."
            ) from error

    def learner(self, checkpoint: Path | None, tensorboard: Path | None) -> "_Learner":
        model = self._resumed(checkpoint) if checkpoint else self.new_model()
        model.tensorboard_log = tensorboard and str(tensorboard)
        if tensorboard is None:
            model.set_logger(Logger(None, []))
        return _Learner(self, model)


class _Learner:
    def __init__(self, training: Training, model: Any) -> None:
        self._training = training
        self._model = model
        self.curve: list[tuple[int, float]] = model.laes_curve
        self.seconds: float = model.laes_seconds

    @property
    def steps(self) -> int:
        return _steps_of(self._model)

    def agent(self, env: Any) -> Any:
        return self._training.agent(self._model, env)

    def save(self, checkpoint: Path) -> None:
        self._model.laes_seconds = self.seconds
        save_agent(self._model, checkpoint)

    def learn(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        training = self._training
        model = self._model
        left = training.steps - self.steps
        model.set_env(training.vec_env(self.steps))
        if hasattr(model, "learning_starts"):  # A replay buffer is not kept, and fills again.
            filling = min(training.options["learning_starts"], left // 2)
            model.learning_starts = model.num_timesteps + filling
        model.learn(
            round(left * model.laes_envs_a_run),
            _Watcher(between_updates, stop),
            tb_log_name=f"{training.name}-seed{training.seed}",
            reset_num_timesteps=False,
        )


def _steps_of(model: Any) -> int:
    return round(float(model.num_timesteps / model.laes_envs_a_run))
