"""One of Stable-Baselines3's algorithms, trained with one seed."""

import contextlib
import copy
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from laes_agents.learned.algorithms import AUCTION_PPO, PER_LINK, algorithm_named, check_modes
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.sb3.hyperparameters import (
    ALGORITHMS,
    AUCTION_BATCHES,
    BID_SPREAD,
    CHOICE_SPREAD,
)
from laes_agents.learned.sb3.link_envs import AuctionVecEnv
from laes_agents.learned.sb3.link_net import LinkQPolicy
from laes_agents.learned.sb3.paired_env import PairedVecEnv
from laes_agents.learned.sb3.vec_env import refuse_running_statistics, vec_env_of
from laes_agents.learned.training import LONGEST_EPISODE, BaseTraining, Trained, save_agent
from laes_gym import LaesError
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.randomness import GLOBAL_GENERATORS
from laes_gym.sb3.models import refilling_buffer, reports_somewhere
from laes_gym.sb3.record import write_record
from laes_gym.sb3.zips import ModelZip
from laes_gym.simulator.settings import EnvLike, Settings


class _StoppedError(Exception):
    """Some algorithms, such as ARS, ignore a callback that asks them to stop."""


class _Watcher(BaseCallback):
    def __init__(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        super().__init__()
        self._between_updates = between_updates
        self._stop = stop

    def _on_rollout_start(self) -> None:
        self._between_updates()

    def _on_step(self) -> bool:
        if self._stop.is_set():
            raise _StoppedError
        return True


class ModelTraining(BaseTraining):
    """The training of a Stable-Baselines3 model, which a subclass builds on `copies` envs."""

    copies: int | None

    def build(self, envs: VecEnv) -> BaseAlgorithm:
        """The untrained model. It may put wrappers around `envs`."""
        raise NotImplementedError

    def first_env_seed(self, steps_done: int) -> int:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        return TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4

    def vec_env(self, steps_done: int) -> VecEnv:
        if self.in_auction:
            return AuctionVecEnv(self.with_short_episodes(), self.copies)
        assert self.copies is not None
        return vec_env_of(self.given[0], self.copies, self.first_env_seed(steps_done))

    def with_short_episodes(self) -> list[Settings]:
        """A learner that sees each link alone needs many networks more than it needs old runs."""
        return [env.changed(horizon=min(env.horizon, LONGEST_EPISODE)) for env in self.envs]

    def new_model(self) -> Any:
        envs = self.vec_env(0)
        model: Any = self.build(envs)
        # As attributes of the model, these are in its checkpoints.
        model.laes_seed = self.seed
        model.laes_curve = []
        model.laes_seconds = 0.0
        model.laes_envs_a_run = envs.num_envs / getattr(envs, "runs", envs.num_envs)
        return model

    def agent(self, model: BaseAlgorithm, env: EnvLike | None = None) -> object:
        if not isinstance(model.policy, LinkQPolicy):
            return model
        record = self.record(_steps_of(model))
        return LinkPolicy(env or self.settings, model.policy.layers(), record, 2)

    def learner(self, checkpoint: Path | None, tensorboard: Path | None) -> "_Learner":
        model = self.new_model()
        if checkpoint:
            try:
                ModelZip(checkpoint, self.trust).restore(model)
            except LaesError as error:
                raise LaesError(
                    f"{error} To start again, pass overwrite=True (or --overwrite)."
                ) from error
        if tensorboard is not None:
            model.tensorboard_log = str(tensorboard)
        elif not reports_somewhere(model):
            model.set_logger(Logger(None, []))  # By default it would make a temporary folder.
        return _Learner(self, model)

    def run(self, *arguments: Any, **options: Any) -> Trained:
        with GLOBAL_GENERATORS:
            return super().run(*arguments, **options)


class Training(ModelTraining):
    """One of our `ALGORITHMS`. `copies` and `options` replace the algorithm's own."""

    def __init__(
        self,
        envs: Sequence[EnvLike],
        algorithm: str,
        seed: int,
        steps: int | None,
        *,
        command: str | None = None,
        copies: int | None = None,
        **options: Any,
    ) -> None:
        name = algorithm_named(algorithm)
        self.algorithm = ALGORITHMS[name]
        super().__init__(envs, name, seed, steps, command, in_auction=name == AUCTION_PPO)
        if not self.wrappers:
            check_modes(self.name, self.settings.action, self.settings.observation)
        refuse_running_statistics(self.given[0])
        if names := [constraint.name for constraint in self.settings.network.all_constraints]:
            raise LaesError(
                f"{self.name} maximises the reward, and would ignore {', '.join(names)}. Use the "
                f'{PER_LINK} policy, or a constrained algorithm of your own on info["costs"].'
            )
        self.copies = copies or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        if "learning_starts" in self.options:
            self.options["learning_starts"] = min(self.options["learning_starts"], self.steps // 2)

    def default_steps(self) -> int:
        return self.steps_of_runs(self.algorithm.steps)

    def vec_env(self, steps_done: int) -> VecEnv:
        if self.name == PER_LINK:
            assert self.copies is not None
            return PairedVecEnv(
                self.with_short_episodes(), self.copies, self.first_env_seed(steps_done)
            )
        return super().vec_env(steps_done)

    def build(self, envs: VecEnv) -> BaseAlgorithm:
        mlp = "MultiInputPolicy" if hasattr(envs.observation_space, "keys") else "MlpPolicy"
        policy: Any = self.algorithm.policy or mlp
        options = self.options
        if isinstance(envs, AuctionVecEnv):
            batch_size = options["n_steps"] * envs.num_envs // AUCTION_BATCHES
            options = {"gamma": envs.gamma, "batch_size": batch_size} | options
        if self.algorithm.normalises_rewards:
            envs = VecNormalize(envs, norm_obs=False, gamma=self.options["gamma"])
        try:
            model = self.algorithm.model(policy, envs, seed=self.seed, device="cpu", **options)
        except AssertionError as error:
            raise LaesError(f"{self.name} cannot train on this env: {error}") from None
        if self.in_auction:
            log_spreads = model.policy.get_parameter("log_std").requires_grad_(False)
            log_spreads[0] = math.log(BID_SPREAD)
            log_spreads[1:] = math.log(CHOICE_SPREAD)
        return model


class _Learner:
    def __init__(self, training: ModelTraining, model: Any) -> None:
        self._training = training
        self._model = model
        self.curve: list[tuple[int, float]] = model.laes_curve
        self.seconds: float = model.laes_seconds

    @property
    def steps(self) -> int:
        return _steps_of(self._model)

    def agent(self, env: EnvLike) -> object:
        return self._training.agent(self._model, env)

    def save(self, checkpoint: Path) -> None:
        self._model.laes_seconds = self.seconds
        write_record(self._model, self._training.given[0])
        save_agent(self._model, checkpoint)

    def _start_new_episodes(self) -> None:
        """A model seeds its envs with its own seed, whose runs an evaluation may play."""
        training = self._training
        if training.name == PER_LINK:
            self._model.set_env(training.vec_env(self.steps))
        else:
            self._model.get_env().seed(training.first_env_seed(self.steps))
            self._model.set_env(self._model.get_env(), force_reset=True)

    def learn(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        training = self._training
        model = self._model
        left = round((training.steps - self.steps) * model.laes_envs_a_run)
        self._start_new_episodes()
        with contextlib.suppress(_StoppedError), refilling_buffer(model):
            model.learn(
                left,
                _Watcher(between_updates, stop),
                tb_log_name=f"{training.name}-seed{training.seed}",
                reset_num_timesteps=False,
            )
        write_record(model, training.given[0])


def _steps_of(model: Any) -> int:
    return round(float(model.num_timesteps / model.laes_envs_a_run))
