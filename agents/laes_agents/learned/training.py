"""What every training of one seed has: its envs, folder, checkpoints, learning curve and Ctrl-C."""

import contextlib
import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from laes_agents.learned.algorithms import LINK_LEARNERS
from laes_agents.learned.policy.link_policy import LinkPolicy, traits
from laes_gym import LaesError
from laes_gym.auctions.checks import checked_envs
from laes_gym.auctions.env import usual_runs
from laes_gym.base import checks
from laes_gym.base.errors import AlreadyThereError, require_extra
from laes_gym.base.terminal import progress_bar
from laes_gym.envs.layers import settings_played, started, wrapper_names
from laes_gym.evaluation.identity import Identity
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.trials import held_out, trial_size
from laes_gym.results.limits import tolerated_excess
from laes_gym.results.metrics import limited_metric
from laes_gym.sb3.models import one_torch_thread
from laes_gym.simulator.settings import EnvLike, Settings, settings_of
from laes_gym.storage import archive
from laes_gym.storage.claims import Claim, Work
from laes_gym.storage.folders import WAYS_OUT, Folder, claimed

# Behind wrappers, runs are played one at a time.
CURVE_RUNS = 32
_WRAPPED_CURVE_RUNS = 4
_CURVE_LINKS = 400  # Of all its runs together, since a net is asked for each.
CURVE_POINTS = 20
LONGEST_EPISODE = 2000
"""Longer episodes are cut short, for a learning curve and for the learners of one link."""
_CHECKED_RUNS = 176  # One block of the simulator.
SECONDS_A_CHECKPOINT = 20
_CHECKPOINT = "checkpoint.zip"
_POLICY = "policy.npz"
_MODEL = "model.zip"
_STATISTICS = "model_vecnormalize.pkl"  # `load` looks for this name.
_CURVE = "learning.csv"


class Trained(NamedTuple):
    agent: Any
    curve: list[tuple[int, float]]  # Steps so far, and the reward then on held-out runs.
    seconds: float
    file: Path | None = None


@contextlib.contextmanager
def _noting_ctrl_c() -> Iterator[threading.Event]:
    """Let Ctrl-C set an event, so that training stops between two updates and not inside one."""
    pressed = threading.Event()
    with contextlib.ExitStack() as stack:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGINT, lambda number, frame: pressed.set())
        yield pressed


def identity_of(envs: Sequence[Settings]) -> dict[str, object]:
    """Single values that tell these envs from any others."""
    others = {"others": archive.digest({"": [env.identity() for env in envs[1:]]})}
    return envs[0].identity() | (others if envs[1:] else {})


def curve_reward(envs: Sequence[EnvLike], build: Callable[[EnvLike], object]) -> float:
    """What a learning curve shows: the mean over the envs of the reward on held-out runs."""
    rewards = []
    for env in envs:
        settings = settings_of(env)
        affordable = min(CURVE_RUNS, _CURVE_LINKS // settings.network.links) // len(envs)
        most = _WRAPPED_CURVE_RUNS if wrapper_names(env) else max(2, affordable)
        runs = trial_size(settings, most)[1]
        rewards.append(held_out(env, build(env), runs, LONGEST_EPISODE)["reward"].mean())
    return float(np.mean(rewards))


def save_agent(agent: Any, path: Path) -> None:
    with archive.atomically(path) as scratch:
        if isinstance(agent, LinkPolicy):
            agent.save(scratch, overwrite=True)
        else:
            with scratch.open("wb") as file:
                agent.save(file)


class Learner(Protocol):
    """A training under way. `curve` and `seconds` are kept in its checkpoints."""

    curve: list[tuple[int, float]]
    seconds: float

    @property
    def steps(self) -> int: ...

    def agent(self, env: EnvLike) -> object: ...

    def save(self, checkpoint: Path) -> None: ...

    def learn(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        """Update until the training's steps are done, or `stop` is set."""


@contextlib.contextmanager
def _curve_log(folder: Path | None) -> Iterator[Callable[[int, float], None]]:
    if folder is None:
        yield lambda steps, reward: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder)) as writer:
        yield lambda steps, reward: writer.add_scalar("eval/reward_a_slot", reward, steps)


class BaseTraining:
    """`envs` are those to train on. Only a learner of one link takes several, and no wrapped one.

    A step is one slot of one run.
    """

    def __init__(
        self,
        envs: Sequence[EnvLike],
        name: str,
        seed: int,
        steps: int | None,
        command: str | None = None,
        in_auction: bool = False,
    ) -> None:
        self.in_auction = in_auction
        self.trust = False
        """Whether a checkpoint may hold a user's objects."""
        if in_auction:
            checked_envs(envs)
        self.given = list(envs)
        self.name = name
        self.envs = [settings_played(env) for env in envs]
        self.settings = self.envs[0]
        self.wrappers = wrapper_names(envs[0])
        wrappers = [wrapper for env in envs for wrapper in wrapper_names(env)]
        if name in LINK_LEARNERS and wrappers:
            raise LaesError(
                f"The per-link policy reads the simulator itself, and cannot apply "
                f'{wrappers[0]}. Pass env.unwrapped, or another algorithm, such as "ppo".'
            )
        if name not in LINK_LEARNERS and not in_auction and len(envs) > 1:
            raise LaesError(f"{name} trains on one env. For several, train in the auction.")
        self.seed = checks.whole("seed", seed, 0, 2**32 - 1)
        self.steps = self.default_steps() if steps is None else checks.whole("steps", steps)
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.settings.summary().items())
        self.command = command or (
            f'laes_agents.train(gym.make("LAES-v0", {arguments}), seed={seed}, steps={self.steps})'
        )

    def default_steps(self) -> int:
        raise NotImplementedError

    def steps_of_runs(self, steps: int) -> int:
        """From the steps of a model, to which the auction gives one for each link."""
        if not self.in_auction:
            return steps
        links = [env.network.links for env in self.envs]
        return round(steps / np.average(links, weights=usual_runs(self.envs)))

    def learner(self, checkpoint: Path | None, tensorboard: Path | None) -> Learner:
        """It goes on from the checkpoint, if there is one."""
        raise NotImplementedError

    def check(self, learner: Learner) -> None:
        """Refuse a finished agent that does not keep the limits, on runs that it has not met."""
        for env, settings in zip(self.given, self.envs, strict=True):
            network = settings.network
            if not network.all_constraints:
                continue
            metrics = held_out(env, learner.agent(env), trial_size(settings, _CHECKED_RUNS)[1])
            for constraint in network.all_constraints:
                averages = metrics[limited_metric(constraint)].mean(axis=0)
                excess = constraint.excess(averages)
                if (excess > tolerated_excess(constraint, averages)).any():
                    worst = (excess / constraint.sizes(network.links)).max()
                    raise LaesError(
                        f"The learned policy does not meet {constraint.name}: it misses a limit by "
                        f"{worst:.1%}. Loosen the limits, lengthen the horizon, or train for more "
                        "steps; theory.solve or MaxWeight shows whether they can be kept."
                    )

    def _learn(
        self, checkpoint: Path | None, tensorboard: Path | None, advance: Callable[[float], None]
    ) -> Trained:
        learner = self.learner(
            checkpoint if checkpoint and checkpoint.exists() else None, tensorboard
        )
        began = time.monotonic() - learner.seconds
        saved = time.monotonic()
        shown = 0
        # Stable-Baselines3 names the folder of its own logs so.
        logs = tensorboard and tensorboard / f"{self.name}-seed{self.seed}_0"

        def between_updates(is_last: bool = False) -> None:
            nonlocal saved, shown
            advance(learner.steps - shown)
            shown = learner.steps
            curve = learner.curve
            gap = 1 if shown >= self.steps else self.steps / CURVE_POINTS
            is_due = not curve or shown - curve[-1][0] >= gap
            if is_due and (shown >= self.steps or not pressed.is_set()):
                curve.append((shown, curve_reward(self.given, learner.agent)))
                log(*curve[-1])
            learner.seconds = time.monotonic() - began
            if checkpoint and (is_last or time.monotonic() - saved > SECONDS_A_CHECKPOINT):
                learner.save(checkpoint)
                saved = time.monotonic()

        with _noting_ctrl_c() as pressed, _curve_log(logs) as log:
            if learner.steps < self.steps:
                learner.learn(between_updates, pressed)
                between_updates(is_last=True)
        if pressed.is_set():
            raise KeyboardInterrupt
        self.check(learner)
        curve = [(steps, reward) for steps, reward in learner.curve]
        return Trained(learner.agent(self.settings), curve, learner.seconds)

    def record(self, steps: int) -> dict[str, object]:
        """What a per-link policy keeps of its training."""
        penalties = [env.age_penalty for env in self.envs]
        return {
            "command": self.command,
            "steps": steps,
            "seed": self.seed,
            "age_penalties": [min(penalties), max(penalties)],
            "channel_known": self.settings.network.channel_known,
            "traits": sorted(set().union(*map(traits, self.envs))),
        }

    def run(
        self,
        out: archive.PathLike | None = None,
        overwrite: bool = False,
        tensorboard: archive.PathLike | None = None,
        progress: bool = True,
    ) -> Trained:
        if tensorboard is not None:
            require_extra("rl", "tensorboard", "torch")
        logs = None if tensorboard is None else archive.writable_folder(tensorboard)
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_torch_thread())
            folder = None if out is None else stack.enter_context(self._claim(out, overwrite))
            label = f"Training {self.name}, seed {self.seed}"
            advance = stack.enter_context(progress_bar(label, self.steps, progress))
            trained = self._learn(folder.path / _CHECKPOINT if folder else None, logs, advance)
            return self._saved(trained, folder.path) if folder else trained

    def _saved(self, trained: Trained, folder: Path) -> Trained:
        lines = ["steps,reward", *(f"{steps},{reward!r}" for steps, reward in trained.curve)]
        with archive.atomically(folder / _CURVE) as scratch:
            scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
        file = folder / (_POLICY if self.name in LINK_LEARNERS else _MODEL)
        if file.name == _MODEL and (normalizer := trained.agent.get_vec_normalize_env()):
            with archive.atomically(folder / _STATISTICS) as scratch:
                normalizer.save(scratch)
        save_agent(trained.agent, file)
        return trained._replace(file=file)

    def code(self) -> tuple[list[str], str]:
        """Digests of a user's code that the training runs; and any doubt that they cover it."""
        if not self.wrappers and not any(env.has_user_code for env in self.envs):
            return [], ""
        envs = copy.deepcopy(self.given)
        if self.wrappers:  # What they keep of the last episode is no part of them.
            with (randomness := Randomness(envs)).borrowed():
                randomness.seed(0)
                started(envs[0], 0)
        identity = Identity(envs if self.wrappers else self.envs)
        return [identity.digest], identity.doubt

    def identity(self) -> dict[str, object]:
        """Single values that tell this training from any other, but for its steps."""
        wrappers = {"wrappers": ", ".join(self.wrappers)} if self.wrappers else {}
        auction = {"auction": True} if self.in_auction else {}
        own = {"algorithm": self.name, "seed": self.seed}
        return identity_of(self.envs) | own | wrappers | auction

    @contextlib.contextmanager
    def _claim(self, out: archive.PathLike, overwrite: bool) -> Iterator[Folder]:
        """Hold the folder. To overwrite is to drop all of an earlier training."""
        digests, doubt = self.code()
        code = {"the digest of your code": archive.digest({"": digests})} if digests else {}
        claim = Claim(Work.TRAINING, self.identity() | code, {"steps": self.steps})
        files = [_CHECKPOINT, _POLICY, _MODEL, _STATISTICS, _CURVE]
        with claimed(out, claim, files, overwrite) as folder:
            if folder.overwrite:
                for name in files:
                    (folder.path / name).unlink(missing_ok=True)
            if doubt and (folder.path / _CHECKPOINT).exists():
                raise AlreadyThereError(
                    f"{folder.path} holds a training that may be another: your code uses {doubt}, "
                    "so nothing shows whether it has changed. Pass what it needs as plain values. "
                    f"{WAYS_OUT}"
                )
            yield folder
