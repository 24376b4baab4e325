"""Training with Stable-Baselines3. Torch is loaded only when one of these is called."""

from typing import Any

from laes_agents.learned.loading import require_rl
from laes_gym.base import checks
from laes_gym.storage.archive import PathLike


def make_sb3_env(env: Any, n_envs: int = 64, seed: int | None = None) -> Any:
    """`n_envs` copies of `env` as one native Stable-Baselines3 `VecEnv`, with masks."""
    require_rl()
    from laes_agents.learned.vec_env import vec_env_of

    return vec_env_of(env, checks.whole("n_envs", n_envs), seed)


def train(
    env: Any,
    seed: int = 0,
    *,
    algorithm: str = "per-link",
    steps: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: bool = True,
) -> Any:
    """Train on copies of `env`, on episodes that no evaluation plays, and return an agent.

    Args:
        env: One env; a list of them for "per-link"; a wrapped one for any other algorithm.
        algorithm: "per-link" (DQN on one net shared by all links), whose agent serves any network
            and mode. Or "ppo", "maskable-ppo", "a2c", "dqn" or "sac", which give SB3's own model.
        steps: Default: enough for the algorithm on the default env.
        out: A folder for the policy, and for checkpoints that a later call goes on from.
        overwrite: Take `out` even if it holds other work.
        tensorboard: A folder for TensorBoard's logs.
    """
    require_rl()
    from laes_agents.learned.training import Training

    envs = env if isinstance(env, list | tuple) and env else [env]
    training = Training(envs, algorithm, seed, steps)
    return training.run(out, overwrite, tensorboard, progress).agent
