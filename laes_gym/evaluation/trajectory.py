"""`trajectory`: one run of `evaluate`, slot by slot."""

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.evaluation.checking import with_checked_mode
from laes_gym.evaluation.evaluate import MOST_RUNS, planned
from laes_gym.evaluation.fairness import in_better_mode
from laes_gym.evaluation.recording import Finding
from laes_gym.evaluation.rollouts import play
from laes_gym.results.trajectory import Trajectory
from laes_gym.simulator.history import require_memory_for_history
from laes_gym.simulator.settings import EnvLike


def trajectory(
    env: EnvLike,
    agent: object,
    seed: int | None = None,
    run: int = 0,
    *,
    deterministic: bool | None = None,
) -> Trajectory:
    """Look at exactly the run that `evaluate` scored, without playing the earlier ones.

    Args:
        env: As for `evaluate`.
        agent: One agent, of any kind that `evaluate` takes.
        seed: That of the evaluation, `results.seed`. Default: as `evaluate` chooses for this agent.
        run: The run's number, from 0.
        deterministic: That of the evaluation.

    Returns:
        The ages, channels, transmissions, rewards and states of every slot. It has `plot` and
        `to_pandas`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agent = laes_agents.LAES(env, eta=30)
        >>> rewards = laes_gym.evaluate(env, {"LAES": agent}, runs=10)["LAES"].reward
        >>> worst = laes_gym.trajectory(env, agent, run=rewards.argmin())
        >>> worst.age.shape, bool(abs(worst.reward.mean() - rewards.min()) < 1e-9)
        ((1000, 10), True)
    """
    run = checks.whole("run", run, 0, MOST_RUNS - 1)
    if isinstance(agent, list | tuple):
        raise LaesError(
            "A trajectory is of one agent, and this is a list of training seeds. Pass one of "
            "them, such as models[0]."
        )
    (spec,) = planned(env, {"agent": agent}, seed, deterministic)
    require_memory_for_history(spec.settings)
    spec = with_checked_mode(spec)
    if deterministic is None:
        spec = in_better_mode(spec)
    (slots,) = play(spec._replace(is_watched=True), range(run, run + 1))[Finding.SLOTS]
    return Trajectory(spec.settings, spec.seed, run, slots)
