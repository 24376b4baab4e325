"""`train` and `make_sb3_env`. Torch is loaded only for Stable-Baselines3 and TensorBoard."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from laes_agents.learned.algorithms import EVOLUTION, PER_LINK, BuildModel, algorithm_named
from laes_agents.learned.evolution.search import Evolution, needs_evolution
from laes_agents.learned.loading import require_rl
from laes_agents.learned.training import BaseTraining
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.errors import MissingExtraError
from laes_gym.envs.layers import settings_played
from laes_gym.evaluation.link_policies import is_parallel
from laes_gym.simulator.settings import EnvLike
from laes_gym.storage.archive import PathLike

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def _refuse_parallel(env: EnvLike) -> None:
    if is_parallel(env):
        raise LaesError(
            "This is for a central scheduler, and the links of a parallel env decide alone. Train "
            "on it through SuperSuit, as docs/multi-agent.md shows; or pass an env from gym.make."
        )


def training_for(
    envs: Sequence[EnvLike], algorithm: str | BuildModel, seed: int, steps: int | None
) -> BaseTraining:
    """The per-link policy learns by DQN in the base model, and else by evolution strategies."""
    if isinstance(algorithm, type):
        raise LaesError(
            f"{algorithm.__name__} is a class. Pass a function that builds the model, as in "
            f'`lambda envs, seed: {algorithm.__name__}("MlpPolicy", envs, seed=seed)`.'
        )
    if callable(algorithm):
        require_rl()
        from laes_agents.learned.sb3.users_model import UsersTraining

        return UsersTraining(envs, algorithm, seed, steps)
    name = algorithm_named(algorithm)
    is_beyond = any(needs_evolution(settings_played(member)) for member in envs)
    if name == EVOLUTION or (name == PER_LINK and is_beyond):
        return Evolution(envs, name, seed, steps)
    try:
        require_rl()
    except MissingExtraError as error:
        if name != PER_LINK:
            raise
        raise MissingExtraError(
            f'{error}. Or pass algorithm="evolution", which needs no more than this install.'
        ) from None
    from laes_agents.learned.sb3.training import Training

    return Training(envs, algorithm, seed, steps)


def make_sb3_env(env: EnvLike, n_envs: int = 64, seed: int | None = None) -> "VecEnv":
    """Copies of an env as one native Stable-Baselines3 `VecEnv`, with action masks.

    Args:
        env: From `gym.make`. With wrappers each copy has its own simulator, which is slower.
        n_envs: The number of copies.
        seed: Copy i is seeded with `seed + i`. A model's own seed replaces it.

    Returns:
        The `VecEnv`.

    Example:
        >>> envs = laes_agents.make_sb3_env(gym.make("LAES-v0"), n_envs=8)
        >>> envs.reset().shape
        (8, 51)
    """
    require_rl()
    from laes_agents.learned.sb3.vec_env import running_statistics, vec_env_of

    _refuse_parallel(env)
    if statistics := running_statistics(env):
        warnings.warn(statistics, stacklevel=2)
    return vec_env_of(env, checks.whole("n_envs", n_envs), seed)


def train(
    env: EnvLike,
    seed: int = 0,
    *,
    algorithm: str | BuildModel = "per-link",
    steps: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: bool = True,
) -> Any:
    """Train on copies of `env`, on episodes that no evaluation plays, and return an agent.

    Args:
        env: One env; a list of them for "per-link"; a wrapped one for any other algorithm.
        seed: The training seed.
        algorithm: "per-link" trains one small net that all links share: by DQN in the base model,
            and by evolution strategies beyond it. "evolution" uses those on any model, and needs
            no torch. Their agent serves any number of links, and has `save` and `plot`. "ppo",
            "maskable-ppo", "a2c", "dqn" and "sac" give Stable-Baselines3's own model. So does
            "equivariant-ppo", which is PPO with `EquivariantPolicy`. For a model of your own, give
            a function `build(envs, seed)` that returns it untrained.
        steps: Slots to simulate. Default: a few minutes' worth on one core.
        out: A folder for the policy, its curve `learning.csv`, and checkpoints to go on from.
        overwrite: Take `out` even if it holds other work.
        tensorboard: A folder for TensorBoard's logs.
        progress: Show a progress bar in a terminal or a notebook.

    Returns:
        The agent. It keeps any `constraints` and `min_delivery`, or `LaesError` is raised.

    Example:
        >>> env = gym.make("LAES-Harvest-v0", horizon=200)
        >>> agent = laes_agents.train(env, steps=300_000)
        >>> agents = {"learned": agent, "Whittle": laes_agents.Whittle(env)}
        >>> laes_gym.evaluate(env, agents).difference("learned", "Whittle").low > 0
        True
    """
    envs = env if isinstance(env, list | tuple) and env else [env]
    for member in envs:
        _refuse_parallel(member)
    training = training_for(envs, algorithm, seed, steps)
    return training.run(out, overwrite, tensorboard, progress).agent
