"""One of Stable-Baselines3's algorithms, trained with one seed."""

import copy
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from laes_agents.learned.algorithms import PER_LINK, algorithm_named, check_modes
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.sb3.hyperparameters import ALGORITHMS
from laes_agents.learned.sb3.link_env import LinkVecEnv
from laes_agents.learned.sb3.link_net import LinkQPolicy
from laes_agents.learned.sb3.vec_env import running_statistics, vec_env_of
from laes_agents.learned.training import BaseTraining, save_agent
from laes_gym import LaesError
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.simulator.settings import EnvLike


class _Watcher(BaseCallback):
    def __init__(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        super().__init__()
        self._between_updates = between_updates
        self._stop = stop

    def _on_rollout_start(self) -> None:
        self._between_updates()

    def _on_step(self) -> bool:
        return not self._stop.is_set()


class ModelTraining(BaseTraining):
    """The training of a Stable-Baselines3 model, which a subclass builds on `copies` envs."""

    copies: int

    def refuse_what_it_cannot_learn(self) -> None:
        if statistics := running_statistics(self.given[0]):
            raise LaesError(statistics)

    def build(self, envs: VecEnv) -> BaseAlgorithm:
        """The untrained model. It may put wrappers around `envs`."""
        raise NotImplementedError

    def first_env_seed(self, steps_done: int) -> int:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        return TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4

    def vec_env(self, steps_done: int) -> VecEnv:
        return vec_env_of(self.given[0], self.copies, self.first_env_seed(steps_done))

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

    def _resumed(self, checkpoint: Path, untrained: Any) -> Any:
        try:
            model = type(untrained).load(checkpoint, untrained.get_env(), device=untrained.device)
        except Exception as error:
            raise LaesError(
                f"{checkpoint} is damaged ({type(error).__name__}). Start again with --overwrite."
            ) from error
        if normalizer := model.get_vec_normalize_env():
            vars(normalizer).update(model.laes_statistics)
        return model

    def learner(self, checkpoint: Path | None, tensorboard: Path | None) -> "_Learner":
        untrained = self.new_model()
        model = self._resumed(checkpoint, untrained) if checkpoint else untrained
        if tensorboard is not None:
            model.tensorboard_log = str(tensorboard)
        elif untrained.tensorboard_log is None and not untrained.verbose:
            model.tensorboard_log = None
            model.set_logger(Logger(None, []))
        return _Learner(self, model, getattr(untrained, "learning_starts", None))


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
        self.algorithm = ALGORITHMS[algorithm_named(algorithm)]
        super().__init__(envs, algorithm_named(algorithm), seed, steps, command)
        if not self.wrappers:
            check_modes(self.name, self.settings.action, self.settings.observation)
        self.refuse_what_it_cannot_learn()
        self.copies = copies or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        if "learning_starts" in self.options:
            self.options["learning_starts"] = min(self.options["learning_starts"], self.steps // 2)

    def refuse_what_it_cannot_learn(self) -> None:
        super().refuse_what_it_cannot_learn()
        if names := [constraint.name for constraint in self.settings.network.all_constraints]:
            raise LaesError(
                f"{self.name} maximises the reward, and would ignore {', '.join(names)}. Use the "
                f'{PER_LINK} policy, or a constrained algorithm of your own on info["costs"].'
            )

    def default_steps(self) -> int:
        return self.algorithm.steps

    def vec_env(self, steps_done: int) -> VecEnv:
        if self.name == PER_LINK:
            return LinkVecEnv(self.envs, self.copies, self.first_env_seed(steps_done))
        return super().vec_env(steps_done)

    def build(self, envs: VecEnv) -> BaseAlgorithm:
        mlp = "MultiInputPolicy" if hasattr(envs.observation_space, "keys") else "MlpPolicy"
        policy: Any = self.algorithm.policy or mlp
        if self.algorithm.normalises_rewards:
            envs = VecNormalize(envs, norm_obs=False, gamma=self.options["gamma"])
        try:
            return self.algorithm.model(policy, envs, seed=self.seed, device="cpu", **self.options)
        except AssertionError as error:
            raise LaesError(f"{self.name} cannot train on this env: {error}") from None


class _Learner:
    """`learning_starts` is that of the untrained model, if it has a replay buffer."""

    def __init__(self, training: ModelTraining, model: Any, learning_starts: int | None) -> None:
        self._training = training
        self._model = model
        self._learning_starts = learning_starts
        self.curve: list[tuple[int, float]] = model.laes_curve
        self.seconds: float = model.laes_seconds

    @property
    def steps(self) -> int:
        return _steps_of(self._model)

    def agent(self, env: EnvLike) -> object:
        return self._training.agent(self._model, env)

    def save(self, checkpoint: Path) -> None:
        self._model.laes_seconds = self.seconds
        if normalizer := self._model.get_vec_normalize_env():
            kept = (name for name in ("obs_rms", "ret_rms") if name in vars(normalizer))
            self._model.laes_statistics = {name: vars(normalizer)[name] for name in kept}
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
        left = training.steps - self.steps
        self._start_new_episodes()
        if self._learning_starts is not None:  # A replay buffer is not kept, and fills again.
            model.learning_starts = model.num_timesteps + min(self._learning_starts, left // 2)
        model.learn(
            round(left * model.laes_envs_a_run),
            _Watcher(between_updates, stop),
            tb_log_name=f"{training.name}-seed{training.seed}",
            reset_num_timesteps=False,
        )


def _steps_of(model: Any) -> int:
    return round(float(model.num_timesteps / model.laes_envs_a_run))
