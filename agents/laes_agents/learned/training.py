"""One algorithm trained with one seed: its learning curve, its checkpoints and its agent."""

import contextlib
import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from laes_agents.learned.algorithms import ALGORITHMS, PER_LINK, algorithm_named, check_action
from laes_agents.learned.link_env import LinkVecEnv
from laes_agents.learned.link_net import LinkQPolicy
from laes_agents.learned.link_policy import POLICY_FORMAT, LinkPolicy, traits
from laes_agents.learned.vec_env import vec_env_of
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.evaluate import held_out_rewards
from laes_gym.evaluation.sb3 import one_torch_thread
from laes_gym.evaluation.trials import trial_size
from laes_gym.evaluation.wrappers import settings_played, wrapper_names
from laes_gym.simulator.settings import Settings, settings_of
from laes_gym.storage import archive
from laes_gym.storage.folders import Claim, Folder, claimed

CURVE_RUNS, _WRAPPED_CURVE_RUNS = 32, 4  # Behind wrappers, runs are played one at a time.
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


def identity_of(kinds: Sequence[Settings]) -> dict[str, Any]:
    """Single values that tell these envs from any others."""
    others = {"others": archive.digest({"": [kind.identity() for kind in kinds[1:]]})}
    return kinds[0].identity() | (others if kinds[1:] else {})


def curve_reward(envs: Sequence[Any], build: Callable[[Any], Any]) -> float:
    """What a learning curve shows: the mean over the envs of the reward on runs kept apart."""
    most = _WRAPPED_CURVE_RUNS if wrapper_names(envs[0]) else max(2, CURVE_RUNS // len(envs))
    trials = ((env, trial_size(settings_of(env), most)[1]) for env in envs)
    return float(np.mean([held_out_rewards(env, build(env), runs).mean() for env, runs in trials]))


class Training:
    """`kinds` are the envs to train on. Only the per-link policy takes several, and no wrapped one.

    A step is one slot of one run.
    """

    def __init__(
        self,
        kinds: Sequence[Any],
        algorithm: str,
        seed: int,
        steps: int | None,
        *,
        command: str | None = None,
        envs: int | None = None,
        **options: Any,
    ) -> None:
        self.name, self._given = algorithm_named(algorithm), list(kinds)
        self.kinds = [settings_played(kind) for kind in kinds]
        self.settings, self._wrappers = self.kinds[0], wrapper_names(kinds[0])
        wrappers = [name for kind in kinds for name in wrapper_names(kind)]
        if self.name == PER_LINK and wrappers:
            raise LaesError(
                f"The per-link policy reads the simulator itself, and cannot apply "
                f'{wrappers[0]}. Pass env.unwrapped, or another algorithm, such as "ppo".'
            )
        if self.name != PER_LINK and len(kinds) > 1:
            raise LaesError(f"{self.name} trains on one env. Only {PER_LINK} takes several.")
        if not self._wrappers:
            check_action(self.name, self.settings.action)
        self.algorithm = ALGORITHMS[self.name]
        self.envs = envs or self.algorithm.envs
        self.options = copy.deepcopy({**self.algorithm.options, **options})
        self.seed = checks.whole("seed", seed, 0, 2**32 - 1)
        self.steps = self.algorithm.steps if steps is None else checks.whole("steps", steps)
        if "learning_starts" in self.options:
            self.options["learning_starts"] = min(self.options["learning_starts"], self.steps // 2)
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.settings.summary().items())
        self.command = command or (
            f'laes_agents.train(gym.make("LAES-v0", {arguments}), seed={seed}, steps={self.steps})'
        )

    def _env(self, steps_done: int) -> Any:
        """Its episodes are apart from those of evaluation, and new after each interruption."""
        first = TRAINING_SEED + int(run_keys(self.seed, steps_done)[0]) // 4
        if self.name == PER_LINK:
            return LinkVecEnv(self.kinds, self.envs, first)
        return vec_env_of(self._given[0], self.envs, first)

    def new_model(self) -> Any:
        env = self._env(0)
        policy: Any = "MultiInputPolicy" if hasattr(env.observation_space, "keys") else "MlpPolicy"
        try:
            model: Any = self.algorithm.model(
                LinkQPolicy if self.name == PER_LINK else policy,
                env,
                seed=self.seed,
                device="cpu",
                **self.options,
            )
        except AssertionError as error:
            raise LaesError(f"{self.name} cannot train on this env: {error}") from None
        # As attributes of the model, these are in its checkpoints.
        model.laes_curve, model.laes_seconds = [], 0.0
        model.laes_envs_a_run = env.num_envs / getattr(env, "runs", env.num_envs)
        return model

    def agent(self, model: Any, env: Any = None) -> Any:
        if not isinstance(model.policy, LinkQPolicy):
            return model
        penalties = [kind.age_penalty for kind in self.kinds]
        training = {
            "command": self.command,
            "steps": _steps_of(model),
            "age_penalties": [min(penalties), max(penalties)],
            "channel_known": self.settings.network.channel_known,
            "traits": sorted(set().union(*map(traits, self.kinds))),
        }
        return LinkPolicy(env or self.settings, model.policy.layers(), training, POLICY_FORMAT)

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
            checkpoint = folder.path / _CHECKPOINT if folder else None
            is_begun = checkpoint is not None and checkpoint.exists()
            model = self._resumed(checkpoint) if checkpoint and is_begun else self.new_model()
            model.tensorboard_log = tensorboard
            if tensorboard is None:
                model.set_logger(Logger(None, []))
            if _steps_of(model) < self.steps:
                label = f"Training {self.name}, seed {self.seed}"
                self._learn(
                    model, folder, stack.enter_context(progress_bar(label, self.steps, progress))
                )
            agent, file = self.agent(model), None
            if folder:
                file = folder.path / (_POLICY if self.name == PER_LINK else _MODEL)
                with archive.atomically(file) as scratch:
                    _save(agent, scratch)
        curve = [(steps, reward) for steps, reward in model.laes_curve]
        return Trained(agent, curve, model.laes_seconds, file)

    @contextlib.contextmanager
    def claim(self, out: archive.PathLike, overwrite: bool) -> Iterator[Folder]:
        """Hold the folder. To overwrite is to drop its checkpoint."""
        settings = identity_of(self.kinds) | {"algorithm": self.name, "seed": self.seed}
        if self._wrappers:
            settings["wrappers"] = ", ".join(self._wrappers)
        claim = Claim("the training of one seed", settings, {"steps": self.steps})
        with claimed(out, claim, [_CHECKPOINT, _POLICY, _MODEL], overwrite) as folder:
            if folder.overwrite:
                (folder.path / _CHECKPOINT).unlink(missing_ok=True)
            yield folder

    def _learn(self, model: Any, folder: Folder | None, advance: Callable[[int], None]) -> None:
        curve, done = model.laes_curve, _steps_of(model)
        began, saved, shown = time.monotonic() - model.laes_seconds, time.monotonic(), 0
        model.set_env(self._env(done))
        if hasattr(model, "learning_starts"):  # A replay buffer is not kept, and fills again.
            filling = min(self.options["learning_starts"], (self.steps - done) // 2)
            model.learning_starts = model.num_timesteps + filling

        def measure() -> None:
            reward = curve_reward(self._given, lambda env: self.agent(model, env))
            curve.append((_steps_of(model), reward))
            model.logger.record("eval/reward_a_slot", reward)

        def save() -> None:
            nonlocal saved
            model.laes_seconds, saved = time.monotonic() - began, time.monotonic()
            if folder:
                with archive.atomically(folder.path / _CHECKPOINT) as scratch:
                    _save(model, scratch)

        def between_updates() -> None:
            nonlocal shown
            advance(_steps_of(model) - shown)
            shown = _steps_of(model)
            if not curve or shown - curve[-1][0] >= self.steps / _CURVE_POINTS:
                measure()
            if time.monotonic() - saved > _SECONDS_A_CHECKPOINT:
                save()

        with _noting_ctrl_c() as pressed:
            model.learn(
                round((self.steps - done) * model.laes_envs_a_run),
                _Watcher(between_updates, pressed),
                tb_log_name=f"{self.name}-seed{self.seed}",
                reset_num_timesteps=False,
            )
            if not pressed.is_set():
                measure()
            save()
        if pressed.is_set():
            raise KeyboardInterrupt


def _steps_of(model: Any) -> int:
    return round(float(model.num_timesteps / model.laes_envs_a_run))


def _save(agent: BaseAlgorithm | LinkPolicy, path: Path) -> None:
    if isinstance(agent, LinkPolicy):
        agent.save(path, overwrite=True)
        return
    with path.open("wb") as file:
        agent.save(file)
