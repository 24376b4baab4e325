"""What every training of one seed has: its envs, folder, checkpoints, learning curve and Ctrl-C."""

import contextlib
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
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.base.terminal import progress_bar
from laes_gym.envs.layers import settings_played, wrapper_names
from laes_gym.evaluation.evaluate import held_out
from laes_gym.evaluation.sb3 import one_torch_thread
from laes_gym.evaluation.trials import trial_size
from laes_gym.results.limits import tolerated_excess
from laes_gym.results.metrics import limited_metric
from laes_gym.simulator.settings import EnvLike, Settings, settings_of
from laes_gym.storage import archive
from laes_gym.storage.claims import Claim
from laes_gym.storage.folders import Folder, claimed
from laes_gym.storage.ownership import STATISTICS_MARK

# Behind wrappers, runs are played one at a time.
CURVE_RUNS = 32
_WRAPPED_CURVE_RUNS = 4
CURVE_POINTS = 20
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
    most = _WRAPPED_CURVE_RUNS if wrapper_names(envs[0]) else max(2, CURVE_RUNS // len(envs))
    trials = ((env, trial_size(settings_of(env), most)[1]) for env in envs)
    return float(
        np.mean([held_out(env, build(env), runs)["reward"].mean() for env, runs in trials])
    )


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
    """`envs` are the envs to train on. Only the per-link policy takes several, and no wrapped one.

    A step is one slot of one run.
    """

    def __init__(
        self,
        envs: Sequence[EnvLike],
        name: str,
        seed: int,
        steps: int | None,
        command: str | None = None,
    ) -> None:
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
        if name not in LINK_LEARNERS and len(envs) > 1:
            raise LaesError(f"{name} trains on one env. Only a per-link policy takes several.")
        self.seed = checks.whole("seed", seed, 0, 2**32 - 1)
        self.steps = self.default_steps() if steps is None else checks.whole("steps", steps)
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.settings.summary().items())
        self.command = command or (
            f'laes_agents.train(gym.make("LAES-v0", {arguments}), seed={seed}, steps={self.steps})'
        )

    def default_steps(self) -> int:
        raise NotImplementedError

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
                excess = constraint.excess(metrics[limited_metric(constraint)].mean(axis=0))
                if (excess > tolerated_excess(constraint, network.links)).any():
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
            if not curve or shown - curve[-1][0] >= gap:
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
            setattr(normalizer, STATISTICS_MARK, True)
            with archive.atomically(folder / _STATISTICS) as scratch:
                normalizer.save(scratch)
        save_agent(trained.agent, file)
        return trained._replace(file=file)

    def identity(self) -> dict[str, object]:
        """Single values that tell this training from any other, but for its steps."""
        wrappers = {"wrappers": ", ".join(self.wrappers)} if self.wrappers else {}
        return identity_of(self.envs) | {"algorithm": self.name, "seed": self.seed} | wrappers

    @contextlib.contextmanager
    def _claim(self, out: archive.PathLike, overwrite: bool) -> Iterator[Folder]:
        """Hold the folder. To overwrite is to drop its checkpoint."""
        claim = Claim("the training of one seed", self.identity(), {"steps": self.steps})
        files = [_CHECKPOINT, _POLICY, _MODEL, _STATISTICS, _CURVE]
        with claimed(out, claim, files, overwrite) as folder:
            if folder.overwrite:
                (folder.path / _CHECKPOINT).unlink(missing_ok=True)
                (folder.path / _STATISTICS).unlink(missing_ok=True)
            yield folder
