"""What every training of one seed has: its envs, its folder, its learning curve and its agent."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from laes_agents.learned.algorithms import PER_LINK
from laes_agents.learned.link_policy import LinkPolicy, traits
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.base.terminal import progress_bar
from laes_gym.evaluation.evaluate import held_out
from laes_gym.evaluation.sb3 import one_torch_thread
from laes_gym.evaluation.trials import trial_size
from laes_gym.evaluation.wrappers import settings_played, wrapper_names
from laes_gym.simulator.settings import Settings, settings_of
from laes_gym.storage import archive
from laes_gym.storage.folders import Claim, Folder, claimed

CURVE_RUNS, _WRAPPED_CURVE_RUNS = 32, 4  # Behind wrappers, runs are played one at a time.
CURVE_POINTS, SECONDS_A_CHECKPOINT = 20, 20
_CHECKPOINT, _POLICY, _MODEL = "checkpoint.zip", "policy.npz", "model.zip"


class Trained(NamedTuple):
    agent: Any
    curve: list[tuple[int, float]]  # Steps so far, and the reward then on held-out runs.
    seconds: float
    file: Path | None = None


@contextlib.contextmanager
def noting_ctrl_c() -> Iterator[threading.Event]:
    """Let Ctrl-C set an event, so that training stops between two updates and not inside one."""
    pressed = threading.Event()
    with contextlib.ExitStack() as stack:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGINT, lambda number, frame: pressed.set())
        yield pressed


def identity_of(kinds: Sequence[Settings]) -> dict[str, Any]:
    """Single values that tell these envs from any others."""
    others = {"others": archive.digest({"": [kind.identity() for kind in kinds[1:]]})}
    return kinds[0].identity() | (others if kinds[1:] else {})


def curve_reward(envs: Sequence[Any], build: Callable[[Any], Any]) -> float:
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


class BaseTraining:
    """`kinds` are the envs to train on. Only the per-link policy takes several, and no wrapped one.

    A step is one slot of one run.
    """

    def __init__(
        self,
        kinds: Sequence[Any],
        name: str,
        seed: int,
        steps: int | None,
        command: str | None = None,
    ) -> None:
        self.name, self.kinds = name, [settings_played(kind) for kind in kinds]
        self.settings, self.wrappers = self.kinds[0], wrapper_names(kinds[0])
        wrappers = [wrapper for kind in kinds for wrapper in wrapper_names(kind)]
        if name == PER_LINK and wrappers:
            raise LaesError(
                f"The per-link policy reads the simulator itself, and cannot apply "
                f'{wrappers[0]}. Pass env.unwrapped, or another algorithm, such as "ppo".'
            )
        if name != PER_LINK and len(kinds) > 1:
            raise LaesError(f"{name} trains on one env. Only {PER_LINK} takes several.")
        self.seed = checks.whole("seed", seed, 0, 2**32 - 1)
        self.steps = self.default_steps() if steps is None else checks.whole("steps", steps)
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.settings.summary().items())
        self.command = command or (
            f'laes_agents.train(gym.make("LAES-v0", {arguments}), seed={seed}, steps={self.steps})'
        )

    def default_steps(self) -> int:
        raise NotImplementedError

    def learn(
        self, checkpoint: Path | None, tensorboard: str | None, advance: Callable[[float], None]
    ) -> Trained:
        """Go on from the checkpoint if it exists, and keep it up to date."""
        raise NotImplementedError

    def record(self, steps: int) -> dict[str, Any]:
        """What a per-link policy keeps of its training."""
        penalties = [kind.age_penalty for kind in self.kinds]
        return {
            "command": self.command,
            "steps": steps,
            "age_penalties": [min(penalties), max(penalties)],
            "channel_known": self.settings.network.channel_known,
            "traits": sorted(set().union(*map(traits, self.kinds))),
        }

    def run(
        self,
        out: archive.PathLike | None = None,
        overwrite: bool = False,
        tensorboard: archive.PathLike | None = None,
        progress: bool = True,
    ) -> Trained:
        if tensorboard is not None:
            require_extra("rl", "tensorboard")
            tensorboard = str(archive.writable_folder(tensorboard))
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_torch_thread())
            folder = None if out is None else stack.enter_context(self._claim(out, overwrite))
            label = f"Training {self.name}, seed {self.seed}"
            advance = stack.enter_context(progress_bar(label, self.steps, progress))
            trained = self.learn(
                folder.path / _CHECKPOINT if folder else None, tensorboard, advance
            )
            if not folder:
                return trained
            save_agent(
                trained.agent, file := folder.path / (_POLICY if self.name == PER_LINK else _MODEL)
            )
            return trained._replace(file=file)

    @contextlib.contextmanager
    def _claim(self, out: archive.PathLike, overwrite: bool) -> Iterator[Folder]:
        """Hold the folder. To overwrite is to drop its checkpoint."""
        settings = identity_of(self.kinds) | {"algorithm": self.name, "seed": self.seed}
        if self.wrappers:
            settings["wrappers"] = ", ".join(self.wrappers)
        claim = Claim("the training of one seed", settings, {"steps": self.steps})
        with claimed(out, claim, [_CHECKPOINT, _POLICY, _MODEL], overwrite) as folder:
            if folder.overwrite:
                (folder.path / _CHECKPOINT).unlink(missing_ok=True)
            yield folder
