"""A Stable-Baselines3 model that a user's function builds, trained as ours are."""

from collections.abc import Sequence

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from laes_agents.learned.algorithms import USUAL_ENVS, BuildModel
from laes_agents.learned.sb3.training import ModelTraining
from laes_agents.learned.sb3.vec_env import refuse_running_statistics
from laes_gym import LaesError
from laes_gym.base.functions import name_of
from laes_gym.evaluation.identity import Identity
from laes_gym.sb3.models import close_files, lasting_attributes
from laes_gym.sb3.wrappers import frozen, vec_wrappers
from laes_gym.simulator.settings import EnvLike

# A few minutes of PPO with a small net. In the auction they are those of all links together.
_STEPS = 1_500_000
_STEPS_IN_AUCTION = 5_000_000


class UsersTraining(ModelTraining):
    def __init__(
        self,
        envs: Sequence[EnvLike],
        build: BuildModel,
        seed: int,
        steps: int | None,
        auction: bool,
    ) -> None:
        self._build = build
        self.copies = None if auction else USUAL_ENVS
        super().__init__(envs, "your model", seed, steps, in_auction=auction)
        refuse_running_statistics(self.given[0])

    def default_steps(self) -> int:
        return self.steps_of_runs(_STEPS_IN_AUCTION if self.in_auction else _STEPS)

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

    def _built_parts(self) -> dict[tuple[int, str], Identity]:
        """The identity of each attribute of a new model, and of its wrappers."""
        model = self.new_model()
        wrappers = map(frozen, vec_wrappers(model.get_env()))
        holders = [lasting_attributes(model), *(state | {"": kind} for kind, state, _ in wrappers)]
        holders[0][""] = type(model)
        close_files(model)
        return {
            (place, name): Identity(value)
            for place, attributes in enumerate(holders)
            for name, value in attributes.items()
        }

    def code(self) -> tuple[list[str], str]:
        """With the function, what it builds: that shows what it has read from elsewhere."""
        digests, doubt = super().code()
        first = self._built_parts()
        second = self._built_parts()
        # Only now, since a model adds to the `policy_kwargs` that the function may name.
        function = Identity(self._build)
        # What differs between two of them changes by itself, as a clock does.
        steady = [part.digest for key, part in first.items() if part.digest == second[key].digest]
        doubts = (doubt, function.opaque, *(part.doubt for part in first.values()))
        return [*digests, function.digest, *steady], max(doubts)
