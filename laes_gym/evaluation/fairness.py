"""The choices that make a comparison fair: the seed, greedy or sampled play, and shuffled links.

The last two are made on short runs that no evaluation plays.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.link_view import LinkView
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.object_graph import reachable_objects
from laes_gym.evaluation.recording import Finding
from laes_gym.evaluation.rollouts import AgentError, play, play_in_any_batch
from laes_gym.network.network import Network
from laes_gym.results.facts import AgentFacts
from laes_gym.results.intervals import p_value
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.models import is_model, training_seeds
from laes_gym.scheduling.index_scheduler import IndexScheduler
from laes_gym.scheduling.scheduler import Scheduler

SHUFFLED = ", links shuffled"
_SEED_STEP = 1_000_000  # Far beyond the seeds that people train with, so one step is enough.
_TRIAL_SLOTS = 160
# A trial goes on to the next number of runs while its outcome is open. A batch costs little more
# than one run.
_RUNS_ALONE = (8, 16, 32, 64)
_RUNS_IN_BATCHES = (32, 64, 128)
_CLEAR = 0.001  # A p-value below this settles a difference,
_OPEN = 0.3  # and one above this ends the trial.
_ROUNDING = 1e-9


def _trained_on(spec: AgentSpec) -> list[range]:
    """The seeds of the envs of every model that the agent holds or names."""
    if spec.mode is ExecutionMode.COMPILED:
        return []
    reached = reachable_objects(spec.agent, by_name=True)
    agents = [member for member in reached if isinstance(member, Sb3Agent)]
    # An agent's own model has lost its envs, and with them the seeds that they were given.
    held = {id(agent.model) for agent in agents}
    models = [member for member in reached if is_model(member) and id(member) not in held]
    return [agent.seeds for agent in agents] + [training_seeds(vars(model)) for model in models]


def with_seed(specs: Sequence[AgentSpec], seed: int | None) -> list[AgentSpec]:
    """Without a seed, one that no model trained on. A model that trained on it is marked."""
    met = list(map(_trained_on, specs))
    if seed is None:
        every = list(itertools.chain(*met))
        candidates = itertools.count(0, _SEED_STEP)
        seed = next(free for free in candidates if not any(free in seeds for seeds in every))
    seeded = []
    for spec, ranges in zip(specs, met, strict=True):
        has_leaked = any(seed in seeds for seeds in ranges)
        seeded.append(spec.noting(trained_on_these_runs=has_leaked)._replace(seed=seed))
    return seeded


class _Trial:
    """An agent's rewards on short runs. Each is played once, when it is first needed."""

    def __init__(self, spec: AgentSpec) -> None:
        self.spec = spec
        self._short = spec.shortened(_TRIAL_SLOTS)._replace(seed=TUNING_SEED, warmup=0, tails=False)
        self._rewards = np.zeros(0)

    def rewards(self, runs: int) -> Floats:
        if runs > len(self._rewards):
            more = play_in_any_batch(self._short, range(len(self._rewards), runs))
            self._rewards = np.append(self._rewards, more["reward"])
        return self._rewards[:runs]


def _is_clearly_positive(gains: Callable[[int], Floats], spec: AgentSpec) -> bool:
    """`gains` gives a paired difference for each of that many runs."""
    is_batched = spec.mode is ExecutionMode.BATCHED
    for runs in _RUNS_IN_BATCHES if is_batched else _RUNS_ALONE:
        sample = gains(runs)
        if sample.mean() <= _ROUNDING or (level := p_value(sample[None])) > _OPEN:
            return False
        if level < _CLEAR:
            return True
    return False


def _in_better_mode(greedy: _Trial) -> _Trial:
    if not greedy.spec.can_sample:
        return greedy
    sampled = _Trial(greedy.spec.sampling().noting(sampled_seeds=1))
    is_better = _is_clearly_positive(
        lambda runs: sampled.rewards(runs) - greedy.rewards(runs), greedy.spec
    )
    return sampled if is_better else greedy


def in_better_mode(spec: AgentSpec) -> AgentSpec:
    """The agent acts greedily, unless sampling is clearly better."""
    return _in_better_mode(_Trial(spec)).spec


class _OldestFirst(IndexScheduler):
    def weight(self, link: LinkView) -> float:
        return link.age + 1


def _shuffled(spec: AgentSpec) -> AgentSpec:
    return spec._replace(settings=spec.settings.changed(shuffle_links=True))


def _may_know_network(spec: AgentSpec) -> bool:
    is_fixed = isinstance(spec.settings.network, Network) and not spec.settings.shuffle_links
    return is_fixed and not isinstance(spec.agent, Scheduler) and not spec.facts.oracle


def _loss_when_shuffled(trials: Sequence[_Trial]) -> Callable[[int], Floats]:
    pairs = [(trial, _Trial(_shuffled(trial.spec))) for trial in trials]
    return lambda runs: np.mean(
        [fixed.rewards(runs) - shuffled.rewards(runs) for fixed, shuffled in pairs], axis=0
    )


def _knows_network(trials: Sequence[_Trial]) -> bool:
    """Whether these training seeds of one agent do clearly worse with the links shuffled."""
    spec = trials[0].spec
    loss = _loss_when_shuffled(trials)
    if not _is_clearly_positive(loss, spec):
        return False
    if _shuffled(spec).settings.same_every_run:
        return True
    # On a graph, shuffling also changes which links conflict. That may cost any scheduler.
    blind = spec._replace(
        agent=_OldestFirst(spec.settings),
        facts=AgentFacts(""),
        mode=ExecutionMode.COMPILED,
        env=None,
        wraps=(),
    )
    loss_of_any = _loss_when_shuffled([_Trial(blind)])
    return _is_clearly_positive(lambda runs: loss(runs) - loss_of_any(runs), spec)


def _entry_with_shuffled(trials: Sequence[_Trial], taken: set[str]) -> list[AgentSpec]:
    specs = [trial.spec for trial in trials]
    name = specs[0].name + SHUFFLED
    try:
        if not all(map(_may_know_network, specs)) or not _knows_network(trials):
            return specs
    except AgentError as error:
        if not any(play(spec.shortened(1), range(1))[Finding.ORACLE].any() for spec in specs):
            raise AgentError(
                f"{error} That was in a trial with the links shuffled, which shows whether it "
                "knows this network. Pass shuffled=False to do without."
            ) from error.__cause__
        return specs
    if name in taken:
        raise LaesError(f"The name {name!r} is needed for that agent's second row. Choose another.")
    copies = [_shuffled(spec).noting(links_shuffled=True)._replace(name=name) for spec in specs]
    return [*(spec.noting(knows_network=True) for spec in specs), *copies]


def made_fair(specs: Sequence[AgentSpec], chooses_mode: bool, shuffles: bool) -> list[AgentSpec]:
    """Each agent in its better mode; and after one that knows the network, its shuffled entry."""
    names = {spec.name for spec in specs}
    fair = []
    for _, members in itertools.groupby(specs, lambda spec: spec.name):
        trials = [_Trial(spec) for spec in members]
        if chooses_mode:
            trials = list(map(_in_better_mode, trials))
        fair += (
            _entry_with_shuffled(trials, names) if shuffles else [trial.spec for trial in trials]
        )
    return fair
