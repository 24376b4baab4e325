"""`train` and `make_sb3_env`. Torch is loaded only for Stable-Baselines3 and TensorBoard."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from laes_agents.learned.algorithms import (
    AUCTION_PPO,
    EVOLUTION,
    PER_LINK,
    USUAL_ENVS,
    BuildModel,
    algorithm_named,
)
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


def _listed(env: Any) -> list[EnvLike]:
    envs = list(env) if isinstance(env, list | tuple) and env else [env]
    if any(map(is_parallel, envs)):
        raise LaesError(
            "This is for a central scheduler, and the links of a parallel env decide alone. Train "
            "on it through SuperSuit, as docs/multi-agent.md shows; or pass an env from gym.make."
        )
    return envs


def training_for(
    envs: Sequence[EnvLike],
    algorithm: str | BuildModel,
    seed: int,
    steps: int | None,
    auction: bool = False,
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

        return UsersTraining(envs, algorithm, seed, steps, auction)
    name = algorithm_named(algorithm)
    if auction and name != AUCTION_PPO:
        raise LaesError(
            "auction=True is for a function `build(envs, seed)` of your own. Pass one, or "
            f'algorithm="{AUCTION_PPO}".'
        )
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


def make_sb3_env(
    env: EnvLike | Sequence[EnvLike],
    n_envs: int | None = None,
    seed: int | None = None,
    *,
    auction: bool = False,
) -> "VecEnv":
    """Copies of an env as one native Stable-Baselines3 `VecEnv`, with action masks.

    Args:
        env: From `gym.make`. With wrappers each copy has its own simulator, which is slower.
        n_envs: The number of copies, or of the auction's runs. Default: 64, or about 320 links.
        seed: Copy i is seeded with `seed + i`. A model's own seed replaces it.
        auction: Give `laes_gym.auction(env)`, in which each link is an env. It has a `gamma`, and
            takes a list of envs too.

    Returns:
        The `VecEnv`.

    Example:
        >>> envs = laes_agents.make_sb3_env(gym.make("LAES-v0"), n_envs=8)
        >>> envs.reset().shape
        (8, 51)
    """
    require_rl()
    from laes_agents.learned.sb3.link_envs import AuctionVecEnv
    from laes_agents.learned.sb3.vec_env import refuse_running_statistics, vec_env_of

    given = _listed(env)
    if checks.flag("auction", auction):
        envs = AuctionVecEnv(given, n_envs)
        envs.seed(seed)
        return envs
    if len(given) > 1:
        raise LaesError("Only the auction takes a list of envs. Pass one, or auction=True.")
    refuse_running_statistics(given[0])
    return vec_env_of(
        given[0], USUAL_ENVS if n_envs is None else checks.whole("n_envs", n_envs), seed
    )


def train(
    env: EnvLike | Sequence[EnvLike],
    seed: int = 0,
    *,
    algorithm: str | BuildModel = "per-link",
    auction: bool = False,
    steps: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: bool = True,
    trust: bool = False,
) -> Any:
    """Train on copies of `env`, on episodes that no evaluation plays, and return an agent.

    Args:
        env: One env, wrapped or not; or for the auction and "per-link", a list of bare ones.
        seed: The training seed.
        algorithm: "auction-ppo" is stock PPO in `laes_gym.auction`. "per-link" trains one small
            net that all links share: by DQN in the base model, and by evolution strategies beyond
            it. "evolution" uses those on any model, and needs no torch. Their agent has `save` and
            `plot`. These three serve any number of links. "equivariant-ppo", "ppo", "maskable-ppo",
            "a2c", "dqn" and "sac" see the whole network. For a model of your own, give a function
            `build(envs, seed)` that returns it untrained.
        auction: Give that function the auction's envs.
        steps: Slots to simulate. Default: a few minutes' worth on one core.
        out: A folder for the policy, its curve `learning.csv`, and checkpoints to go on from.
        overwrite: Take `out` even if it holds other work.
        tensorboard: A folder for TensorBoard's logs.
        progress: Show a progress bar in a terminal or a notebook.
        trust: Go on from a checkpoint even if it holds objects of your own, which can run code.

    Returns:
        The agent. It keeps any `constraints` and `min_delivery`, or `LaesError` is raised.

    Example:
        >>> env = gym.make("LAES-Harvest-v0", horizon=200)
        >>> agent = laes_agents.train(env, steps=300_000)
        >>> agents = {"learned": agent, "Whittle": laes_agents.Whittle(env)}
        >>> laes_gym.evaluate(env, agents).difference("learned", "Whittle").low > 0
        True
    """
    training = training_for(_listed(env), algorithm, seed, steps, checks.flag("auction", auction))
    training.trust = checks.flag("trust", trust)
    return training.run(out, overwrite, tensorboard, progress).agent
