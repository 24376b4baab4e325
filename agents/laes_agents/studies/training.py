"""What `laes train` does: several seeds, their learning curves, and a fair comparison."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

import gymnasium as gym

from laes_agents.learned.algorithms import (
    ACTIONS,
    AUCTION_PPO,
    EQUIVARIANT,
    LINK_LEARNERS,
    algorithm_named,
)
from laes_agents.learned.entry import training_for
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.training import BaseTraining, Trained, curve_reward, identity_of
from laes_agents.schedulers.oracles import SolvedIndex
from laes_agents.schedulers.randomized import MaxWeight
from laes_agents.schedulers.ucb import UCB
from laes_agents.studies.env_modes import Build, usual_action
from laes_agents.studies.suite import HAND_MADE, suite
from laes_gym import LaesError, evaluate, get_network
from laes_gym.envs.tasks import ALL_TASKS, env_arguments, short_name
from laes_gym.evaluation.workers import process_pool
from laes_gym.results.plots.saving import save_learning_curve
from laes_gym.storage import Claim, Work, as_path, claimed, digest, picture_files
from laes_gym.theory.solver.networks import solve_network
from laes_gym.toolkit import EnvLike, Settings, progress_bar


def _baselines(envs: Sequence[Settings]) -> dict[str, Build]:
    """Those that suit all the envs. Leads are taken over the first."""
    networks = [env.network for env in envs]
    if not all(network.has_values for network in networks):
        return {"Whittle": HAND_MADE["Whittle"], "Max-Weight": MaxWeight, **HAND_MADE}
    is_constrained = any(network.min_delivery is not None for network in networks)
    usual = {"tuned LAES": HAND_MADE["tuned LAES"], "UCB": UCB, **HAND_MADE}
    return usual | ({"Max-Weight": MaxWeight} if is_constrained else {})


def settings_for(algorithm: str, network: str, **changes: object) -> Settings:
    """An env to train on: in the mode that is given, or a task's own, or the algorithm's best."""
    name = algorithm_named(algorithm)
    arguments = env_arguments(network, **changes)
    arguments["network"] = get_network(arguments["network"])
    if changes.get("action") is None and arguments.get("action") not in ACTIONS[name]:
        usual = usual_action(arguments["network"])
        allowed_actions = ACTIONS[name]
        # An algorithm that learns best on discrete actions gets those, whatever is usual.
        takes_usual = usual in allowed_actions and allowed_actions[0] != "discrete"
        arguments["action"] = usual if takes_usual else allowed_actions[0]
    if name == EQUIVARIANT:
        arguments["observation"] = "links"
    return Settings(**arguments)


def _task_of(env: Settings) -> str | None:
    for task, arguments in ALL_TASKS.items():
        if Settings(**arguments) == env.changed(
            action=arguments["action"], observation="flat", memory=False
        ):
            return task
    return None


def _spaces(settings: Settings) -> tuple[object, object]:
    env = gym.make("LAES-v0", **vars(settings))
    return env.observation_space, env.action_space


def _test_env(trained_on: Settings, changes: Mapping[str, object], algorithm: str) -> Settings:
    test = trained_on.changed(**changes)
    if algorithm not in (*LINK_LEARNERS, AUCTION_PPO, EQUIVARIANT) and _spaces(test) != _spaces(
        trained_on
    ):
        raise LaesError(
            f"A {algorithm} model fits only the spaces that it was trained on. Evaluate it on a "
            "network with the same links and interference, or train with auction-ppo or per-link."
        )
    return test


def _train_quietly(training: BaseTraining, out: Path, logs: Path | None) -> None:
    training.run(out, tensorboard=logs, progress=False)


def _side_by_side(seeds: Mapping[Path, BaseTraining], logs: Path | None, workers: int) -> None:
    """Train each to its end in a process. What it learned is then in its checkpoint."""
    with process_pool(workers) as pool, progress_bar("Training seeds", len(seeds)) as advance:
        running = [
            pool.submit(_train_quietly, training, place, logs) for place, training in seeds.items()
        ]
        for finished in futures.as_completed(running):
            try:
                finished.result()
            except futures.BrokenExecutor:
                raise LaesError(
                    "A training process died. Run this again with --workers 1."
                ) from None
            advance(1)


def _agents_on(env: EnvLike, trained: Sequence[Trained]) -> list[Any]:
    return [
        LinkPolicy(env, **seed.agent.arguments())
        if isinstance(seed.agent, LinkPolicy)
        else seed.agent
        for seed in trained
    ]


@dataclasses.dataclass
class Study:
    """`envs` are the envs to train on; `changes` the settings in which the evaluation differs."""

    envs: Sequence[Settings]
    algorithm: str
    seeds: Sequence[int]
    steps: int | None
    changes: Mapping[str, Any]
    runs: int
    workers: int

    @functools.cached_property
    def tasks(self) -> list[str]:
        """The ids of the envs, if all are the suite's own."""
        task_ids = [task for task in map(_task_of, self.envs) if task]
        return task_ids if len(task_ids) == len(self.envs) else []

    def run(self, out: Path, *, overwrite: bool, tensorboard: bool) -> Iterator[str]:
        """Give each part of the report as it is ready."""
        name = algorithm_named(self.algorithm)
        out = as_path(out)
        trainings = {
            out / f"seed{seed}": training_for(self.envs, name, seed, self.steps)
            for seed in self.seeds
        }
        tests = [_test_env(env, self.changes, name) for env in self.envs]
        steps = next(iter(trainings.values())).steps
        claim = Claim(
            Work.TRAININGS, identity_of(self.envs) | {"algorithm": name}, {"steps": steps}
        )
        parts = [place.name for place in trainings]
        with claimed(out, claim, picture_files("learning"), overwrite, parts):
            logs = out / "tensorboard" if tensorboard else None
            trained = {}
            if (workers := min(self.workers, len(trainings))) > 1:
                _side_by_side(trainings, logs, workers)
            for place, training in trainings.items():
                done = trained[f"{name}, seed {training.seed}"] = training.run(place, False, logs)
                yield f"{done.file}: {done.curve[-1][0]:,} steps in {done.seconds:.0f} s"
            yield f"Learning curve: {self._draw_curves(trained, out)}"
            build = functools.partial(_agents_on, trained=list(trained.values()))
            if self.tasks and not self.changes:
                yield self._on_suite(name, build, out)
            else:
                yield from (self._on_env(test, name, build, out) for test in tests)

    def _draw_curves(self, trained: Mapping[str, Trained], out: Path) -> Path:
        levels = {
            name: curve_reward(self.envs, build) for name, build in _baselines(self.envs).items()
        }
        curves = {label: done.curve for label, done in trained.items()}
        where = ", ".join(map(short_name, self.tasks)) or self.envs[0].summary()["network"]
        title = f"{where}: always the same runs, not trained on"
        return save_learning_curve(title, curves, levels, out)

    def _place(self, out: Path, on: object) -> Path:
        """Each evaluation has a folder of its own."""
        which = digest({"on": on, "of": [list(self.seeds), self.steps, self.runs]})
        return out / f"evaluation-{which[:8]}"

    def _on_suite(self, name: str, build: Callable[[EnvLike], object], out: Path) -> str:
        place = self._place(out, list(self.tasks))
        env = self.envs[0]
        results = suite(
            {name: build},
            self.tasks,
            self.runs,
            workers=self.workers,
            action=env.action,
            observation=env.observation,
            memory=env.memory,
            out=place,
            overwrite=True,
        )
        return f"\n{results}\nSaved in {place}"

    def _on_env(
        self, env: Settings, name: str, build: Callable[[EnvLike], object], out: Path
    ) -> str:
        place = self._place(out, env.identity())
        agents = {label: baseline(env) for label, baseline in _baselines([env]).items()}
        with contextlib.suppress(LaesError):  # The network cannot be solved, or not quickly.
            solve_network(env, may_waste=False, is_quick=True)
            agents["solved index"] = SolvedIndex(env)
        results = evaluate(env, {**agents, name: build(env)}, self.runs, workers=self.workers)
        results.save(place, overwrite=True)
        return f"\n{results}\nSaved in {place}"
