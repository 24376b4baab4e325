"""Runs that `evaluate` never plays, for tuning and for learning curves."""

from laes_gym.compiled.draws import MOST_SLOTS, TUNING_SEED, run_keys
from laes_gym.envs.layers import settings_played
from laes_gym.evaluation.agent_specs import ExecutionMode, agent_specs
from laes_gym.evaluation.checking import with_checked_mode
from laes_gym.evaluation.compiled_rollouts import Report, play_scheduler, simulator_for, unreported
from laes_gym.evaluation.fairness import in_better_mode
from laes_gym.evaluation.link_policies import central_env, is_parallel
from laes_gym.evaluation.recording import Metrics, joined
from laes_gym.evaluation.rollouts import play_in_any_batch
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import EnvLike, Settings
from laes_gym.simulator.simulator import lanes_for

_LINK_SLOTS = 2_560_000  # Links x slots x runs of one trial.
_LEAST_RUNS = 16
_MOST_RUNS = 256  # On which a candidate is scored,
_MOST_RUNS_ALONE = 32  # and one that plays a run at a time.
# On a large graph a trial gets this many steps of the solver: a quarter of a second or so.
_SOLVER_STEPS = 300_000_000
_SMALL_LINKS = 64
_LEAST_SLOTS = 50


def trial_size(settings: Settings, most_runs: int) -> tuple[Settings, int]:
    """The env and the runs for one trial. Work is counted and not timed, so trials repeat."""
    network = settings.network
    runs = min(most_runs, max(_LEAST_RUNS, _LINK_SLOTS // (settings.horizon * network.links)))
    steps = network.interference.steps()
    if network.links <= _SMALL_LINKS or not steps:
        return settings, runs
    slots = _SOLVER_STEPS // steps
    runs = min(runs, max(1, min(4, slots // _LEAST_SLOTS), slots // settings.horizon))
    return settings.changed(horizon=min(settings.horizon, max(_LEAST_SLOTS, slots // runs))), runs


def metrics_apart(
    settings: Settings,
    scheduler: Scheduler,
    runs: range,
    measures: bool = False,
    report: Report = unreported,
) -> Metrics:
    """Without `measures`, only the reward means anything. The whole trial is reported as 1."""
    keys = run_keys(TUNING_SEED, runs)
    size = lanes_for(settings)
    blocks = []
    for first in range(0, len(runs), size):
        simulator = simulator_for(settings, scheduler, keys[first : first + size], measures)
        blocks.append(play_scheduler(simulator, scheduler, lambda done: report(done / len(runs))))
    return joined(blocks)


def held_out(env: EnvLike, agent: object, runs: int, most_slots: int = MOST_SLOTS) -> Metrics:
    """The metrics of a few runs that `evaluate` never plays, in the agent's better mode."""
    (spec,) = agent_specs(env, {"trial": agent})
    if spec.mode is ExecutionMode.SINGLE:
        spec = with_checked_mode(spec)
    return play_in_any_batch(in_better_mode(spec).shortened(most_slots), range(runs))


class Trials:
    """Scores candidates on the same runs."""

    def __init__(self, env: EnvLike) -> None:
        self._env = env
        played = settings_played(central_env(env) if is_parallel(env) else env)
        self.settings, self._runs = trial_size(played, _MOST_RUNS)

    def reward(self, agent: object, report: Report = unreported) -> float:
        """The whole trial is reported as 1."""
        spec, *_ = agent_specs(self._env, {"candidate": agent})
        if spec.mode is ExecutionMode.COMPILED:
            metrics = metrics_apart(self.settings, spec.agent, range(self._runs), report=report)
        else:
            most = _MOST_RUNS if spec.mode is ExecutionMode.BATCHED else _MOST_RUNS_ALONE
            metrics = held_out(self._env, agent, min(self._runs, most), self.settings.horizon)
            report(1)
        return float(metrics["reward"].mean())
