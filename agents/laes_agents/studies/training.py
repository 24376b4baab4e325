"""What `laes train` does: several seeds, their learning curves, and a fair comparison."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from laes_agents.learned.algorithms import ALGORITHMS, PER_LINK, algorithm_named
from laes_agents.learned.link_policy import LinkPolicy
from laes_agents.learned.training import CURVE_RUNS, Training
from laes_agents.schedulers.laes import LAES, UCB, AgeBased
from laes_agents.schedulers.tuning import runs_apart
from laes_agents.schedulers.whittle import Whittle
from laes_gym import LaesError, Network, evaluate
from laes_gym.envs.actions import Actions
from laes_gym.envs.observations import Observations
from laes_gym.evaluation.evaluate import reward_apart
from laes_gym.results.plots.learning import draw_learning
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive
from laes_gym.storage.folders import Claim, claimed


def fitting_action(algorithm: str) -> str:
    return ALGORITHMS[algorithm_named(algorithm)].actions[0]


def _baselines(env: Settings) -> dict[str, Any]:
    return {
        "tuned LAES": LAES(env, "auto"),
        "age-based": AgeBased(env),
        "UCB": UCB(env),
        "Whittle": Whittle(env),
    }


def _tests(trained_on: Settings, changes: Mapping[str, Any], algorithm: str) -> list[Settings]:
    test = trained_on.changed(**changes)
    if algorithm != PER_LINK and any(
        part(test).space != part(trained_on).space for part in (Actions, Observations)
    ):
        raise LaesError(
            f"A {algorithm} model fits only the spaces that it was trained on. Evaluate it on a "
            "network with the same links and interference, or train the per-link policy."
        )
    # Shuffling tells a policy that learns from one that remembers which links are good.
    is_fixed = any(isinstance(env.network, Network) for env in (trained_on, test))
    return [test] + [test.changed(shuffle_links=True)] * (is_fixed and not test.shuffle_links)


def study(
    settings: Settings,
    algorithm: str,
    seeds: Sequence[int],
    steps: int | None,
    out: Path,
    *,
    overwrite: bool,
    tensorboard: bool,
    changes: Mapping[str, Any],
    runs: int,
    workers: int,
) -> Iterator[str]:
    """Give each part of the report as it is ready. `changes` are the settings to evaluate on."""
    trainings = [Training([settings], algorithm, seed, steps) for seed in seeds]
    name = trainings[0].name
    tests = _tests(settings, changes, name)
    claim = Claim(
        "training", settings.identity() | {"algorithm": name}, {"steps": trainings[0].steps}
    )
    with claimed(out, claim, ["learning.png"], overwrite):
        trained = {}
        for training in trainings:
            logs = out / "tensorboard" if tensorboard else None
            done = training.run(out / f"seed{training.seed}", overwrite, logs)
            trained[f"{name}, seed {training.seed}"] = done
            yield f"{done.file}: {done.curve[-1][0]:,} steps in {done.seconds:.0f} s"
        # Eta is tuned once where a test has the settings of the training.
        apart, baselines = runs_apart(settings, CURVE_RUNS), functools.cache(_baselines)
        levels = {key: reward_apart(settings, it, apart) for key, it in baselines(settings).items()}
        title = f"{settings.summary()['network']}: the same {apart} runs, not trained on"
        curves = {label: done.curve for label, done in trained.items()}
        yield f"Learning curve: {draw_learning(out / 'learning', title, curves, levels)[0]}"
        for test in tests:
            agents = [
                LinkPolicy(test, **done.agent.arguments()) if name == PER_LINK else done.agent
                for done in trained.values()
            ]
            which = archive.digest({"on": test.identity(), "of": [list(seeds), steps, runs]})[:8]
            place = out / f"evaluation-{which}"
            results = evaluate(test, {**baselines(test), name: agents}, runs, workers=workers)
            results.save(place, overwrite=True)
            yield f"\n{results}\nSaved in {place}"
