"""A Stable-Baselines3 model that a user's function builds, trained as ours are."""

from collections.abc import Sequence

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from laes_agents.learned.algorithms import BuildModel
from laes_agents.learned.sb3.training import ModelTraining
from laes_gym import LaesError
from laes_gym.base.functions import name_of
from laes_gym.evaluation.sb3 import Sb3Agent
from laes_gym.simulator.settings import EnvLike
from laes_gym.storage.archive import digest

_STEPS = 1_500_000  # A few minutes of PPO with a small net.
_SCHEDULES = ("lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")
_NO_PART_OF_LEARNING = ("verbose", "tensorboard_log", "start_time")


class UsersTraining(ModelTraining):
    copies = 64  # As `make_sb3_env` has by default.

    def __init__(
        self, envs: Sequence[EnvLike], build: BuildModel, seed: int, steps: int | None
    ) -> None:
        self._build = build
        super().__init__(envs, "your model", seed, steps)
        self.refuse_what_it_cannot_learn()

    def default_steps(self) -> int:
        return _STEPS

    def build(self, envs: VecEnv) -> BaseAlgorithm:
        set_random_seed(self.seed)  # Also for a function that does not pass its seed on.
        model = self._build(envs, self.seed)
        advice = 'Write it as in `lambda envs, seed: PPO("MlpPolicy", envs, seed=seed)`.'
        if not isinstance(model, BaseAlgorithm):
            raise LaesError(
                f"{name_of(self._build)} must return a Stable-Baselines3 model; got {model!r}. "
                + advice
            )
        if getattr(model.get_env(), "unwrapped", None) is not envs or model.num_timesteps:
            raise LaesError(
                f"{name_of(self._build)} must return an untrained model on the envs that it is "
                f"given, with or without wrappers around them. {advice}"
            )
        return model

    def identity(self) -> dict[str, object]:
        """With the untrained model, so that a changed function goes on from no old checkpoint."""
        model = self.new_model()
        layers = [model.get_env()]
        while "venv" in vars(layers[-1]):
            layers.append(vars(layers[-1])["venv"])
        numbers = [
            (type(holder).__name__, name, value)
            for holder in (model, *layers[:-1])
            for name, value in sorted(vars(holder).items())
            if isinstance(value, int | float | str) and name not in _NO_PART_OF_LEARNING
        ]
        schedules = filter(callable, (getattr(model, name, None) for name in _SCHEDULES))
        rates = [schedule(left) for schedule in schedules for left in (1.0, 0.5, 0.0)]
        others = [getattr(model, "train_freq", None), model.policy_kwargs.get("optimizer_kwargs")]
        described = {
            "net": Sb3Agent(model).fingerprint(),
            "options": repr([numbers, rates, others]),
        }
        return super().identity() | {"model": digest(described)}
