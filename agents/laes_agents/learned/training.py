"""One algorithm trained with one seed: its learning curve, its checkpoints and its agent."""

import contextlib
import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from laes_agents.learned.algorithms import ALGORITHMS, PER_LINK, algorithm_named, check_action
from laes_agents.learned.link_env import LinkVecEnv
from laes_agents.learned.link_net import LinkActorCritic
from laes_agents.learned.link_policy import LinkPolicy
from laes_agents.learned.vec_env import LaesVecEnv
from laes_agents.schedulers.tuning import runs_apart
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.evaluate import reward_apart
from laes_gym.evaluation.predictors import one_torch_thread
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive
from laes_gym.storage.folders import Claim, claimed

CURVE_RUNS = 32
_CURVE_POINTS, _SECONDS_A_CHECKPOINT = 20, 20
_CHECKPOINT, _POLICY, _MODEL = "checkpoint.zip", "policy.npz", "model.zip"


class Trained(NamedTuple):
    agent: Any
    curve: list[tuple[int, float]]  # Steps so far, and the reward then on runs kept apart.
    seconds: float
    file: Path | None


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


class _Watcher(BaseCallback):
    def __init__(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        super().__init__()
        self._between_updates, self._stop = between_updates, stop

    def _on_rollout_start(self) -> None:
        self._between_updates()

    def _on_step(self) -> bool:
        return not self._stop.is_set()


class Training:
    """`kinds` are the envs to train on. Only the per-link policy takes more than one."""

    def __init__(
        self,
        kinds: Sequence[Settings],
        algorithm: str,
        seed: int,
        steps: int | None,
        *,
        command: str | None = None,
        envs: int | None = None,
        **options: Any,
    ) -> None:
        self.kinds, self.settings, self.name = kinds, kinds[0], algorithm_named(algorithm)
        check_action(self.name, self.settings.action)
        self.algorithm = ALGORITHMS[self.name]
        self.envs = envs or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        self.seed = checks.whole("seed", seed, 0, 2**32 - 1)
        self.steps = self.algorithm.steps if steps is None else checks.whole("steps", steps)
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.settings.summary().items())
        self.command = command or (
            f'laes_agents.train(gym.make("LAES-v0", {arguments}), seed={seed}, steps={self.steps})'
        )

    def _env(self, steps_done: int) -> VecEnv:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        first = TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4
        if self.name == PER_LINK:
            return LinkVecEnv(self.kinds, self.envs // len(self.kinds), first)
        return LaesVecEnv(self.settings, self.envs, first)

    def new_model(self) -> Any:
        policy: Any = "MlpPolicy" if self.settings.observation == "flat" else "MultiInputPolicy"
        options = dict(self.options)
        if self.name == PER_LINK:
            interferences = [kind.network.interference for kind in self.kinds]
            policy, options["policy_kwargs"] = LinkActorCritic, {"interferences": interferences}
        model: Any = self.algorithm.model(
            policy, self._env(0), seed=self.seed, device="cpu", **options
        )
        # As attributes of the model, these are in its checkpoints.
        model.laes_curve, model.laes_seconds = [], 0.0
        return model

    def agent(self, model: BaseAlgorithm) -> Any:
        if not isinstance(model.policy, LinkActorCritic):
            return model
        penalties = [kind.age_penalty for kind in self.kinds]
        training = {
            "command": self.command,
            "steps": model.num_timesteps,
            "age_penalties": [min(penalties), max(penalties)],
            "channel_known": self.settings.network.channel_known,
        }
        return LinkPolicy(self.settings, model.policy.layers(), training)

    def _resumed(self, checkpoint: Path) -> Any:
        try:
            return self.algorithm.model.load(checkpoint, self._env(0), device="cpu")
        except Exception as error:
            raise LaesError(
                f"{checkpoint} is damaged ({type(error).__name__}). Start again with --overwrite."
            ) from error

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
            folder = None if out is None else stack.enter_context(self.claim(out, overwrite))
            checkpoint = folder / _CHECKPOINT if folder else None
            if checkpoint and overwrite:
                checkpoint.unlink(missing_ok=True)
            model = (
                self._resumed(checkpoint)
                if checkpoint and checkpoint.exists()
                else self.new_model()
            )
            model.tensorboard_log = tensorboard
            if tensorboard is None:
                model.set_logger(Logger(None, []))
            if model.num_timesteps < self.steps:
                label = f"Training {self.name}, seed {self.seed}"
                self._learn(
                    model,
                    checkpoint,
                    stack.enter_context(progress_bar(label, self.steps, progress)),
                )
            agent, file = self.agent(model), None
            if folder and isinstance(agent, LinkPolicy):
                agent.save(file := folder / _POLICY, overwrite=True)
            elif folder:
                _save(model, file := folder / _MODEL)
        return Trained(
            agent, [tuple(point) for point in model.laes_curve], model.laes_seconds, file
        )

    def claim(
        self, out: archive.PathLike, overwrite: bool
    ) -> contextlib.AbstractContextManager[Path]:
        settings = self.settings.identity() | {"algorithm": self.name, "seed": self.seed}
        claim = Claim("the training of one seed", settings, {"steps": self.steps})
        return claimed(out, claim, [_CHECKPOINT, _POLICY, _MODEL], overwrite)

    def _learn(self, model: Any, checkpoint: Path | None, advance: Callable[[int], None]) -> None:
        curve, done = model.laes_curve, model.num_timesteps
        began, saved, shown = time.monotonic() - model.laes_seconds, time.monotonic(), 0
        model.set_env(self._env(done))
        if hasattr(model, "learning_starts"):  # A replay buffer is not kept, and fills again.
            model.learning_starts = done + self.options["learning_starts"]

        def measure() -> None:
            runs = runs_apart(self.settings, CURVE_RUNS)
            curve.append(
                (model.num_timesteps, reward_apart(self.settings, self.agent(model), runs))
            )
            model.logger.record("eval/reward_a_slot", curve[-1][1])

        def save() -> None:
            nonlocal saved
            model.laes_seconds, saved = time.monotonic() - began, time.monotonic()
            if checkpoint:
                _save(model, checkpoint)

        def between_updates() -> None:
            nonlocal shown
            advance(model.num_timesteps - shown)
            shown = model.num_timesteps
            if not curve or model.num_timesteps - curve[-1][0] >= self.steps / _CURVE_POINTS:
                measure()
            if time.monotonic() - saved > _SECONDS_A_CHECKPOINT:
                save()

        with _noting_ctrl_c() as pressed:
            log = f"{self.name}-seed{self.seed}"
            watcher = _Watcher(between_updates, pressed)
            model.learn(self.steps - done, watcher, tb_log_name=log, reset_num_timesteps=False)
            if not pressed.is_set():
                measure()
            save()
        if pressed.is_set():
            raise KeyboardInterrupt


def _save(model: BaseAlgorithm, path: Path) -> None:
    with archive.atomically(path) as scratch, scratch.open("wb") as file:
        model.save(file)
