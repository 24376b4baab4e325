"""RL Zoo's run folders: ENV.zip, and beside it a folder ENV with config.yml and the statistics."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from laes_gym.base.errors import LaesError, require_extra
from laes_gym.envs.tasks import ALL_TASKS

_OFF = ("", "false", "null", "none", "~")


class ZooRun(NamedTuple):
    statistics: Path | None
    frames: int
    wrappers: list[str]
    modes: dict[str, Any]  # Those that its arguments name.
    usual_action: str | None  # That of its env's id.
    is_final: bool  # Whether the model is that of the run's end, whose statistics those are.

    def note_modes(self, action_space: Any) -> None:
        """Put them where our own spaces have them, for a model that is older than that."""
        usual = {"action": self.usual_action} if self.usual_action else {}
        attributes = vars(action_space)
        attributes["laes_modes"] = usual | attributes.get("laes_modes", {}) | self.modes


def _configs_in(folder: Path) -> list[Path]:
    """RL Zoo writes args.yml beside config.yml. Failing that, the model's zip marks a run."""
    configs = list(folder.glob("*/config.yml"))
    with_arguments = [path for path in configs if path.with_name("args.yml").exists()]
    with_model = [path for path in configs if (folder / f"{path.parent.name}.zip").exists()]
    return with_arguments or with_model


def model_in(folder: Path) -> Path:
    """The model in a run's folder: that at the end of its training."""
    candidates = [folder / f"{config.parent.name}.zip" for config in _configs_in(folder)]
    candidates += [folder / name for name in ("policy.npz", "model.zip", "best_model.zip")]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise LaesError(f"The folder {folder} holds no model. Give the path of its .zip or .npz file.")


def _read_config(path: Path) -> dict[str, Any]:
    require_extra("rl", "yaml")
    import yaml

    try:
        # This loader runs no tags. The Zoo writes an OrderedDict, as a list of its pairs.
        config = yaml.load(path.read_text(encoding="utf-8"), yaml.BaseLoader)
        return dict((config[0] if isinstance(config, list) else config) or {})
    except (yaml.YAMLError, OSError, TypeError, ValueError, IndexError) as error:
        raise LaesError(f"Cannot read {path} ({type(error).__name__}). Copy it again.") from None


def run_of(model: Path) -> ZooRun | None:
    """What the Zoo did to the observations of this model, if it is from there."""
    configs = _configs_in(model.parent)
    configs = [path for path in configs if path.parent.name == model.stem] or configs
    if len(configs) != 1:
        return None
    (path,) = configs
    config = {
        key: value for key, value in _read_config(path).items() if str(value).lower() not in _OFF
    }
    frames = str(config.get("frame_stack", 1))
    if not frames.isdecimal():
        raise LaesError(f"{path} has the frame_stack {frames!r}; it must be a whole number.")
    arguments = _read_config(file) if (file := path.with_name("args.yml")).exists() else {}
    env_arguments = [source.get("env_kwargs") for source in (config, arguments)]
    named = {
        key: value
        for arguments_there in env_arguments
        if isinstance(arguments_there, dict)
        for key, value in arguments_there.items()
    }
    modes: dict[str, Any] = {"action": named["action"]} if "action" in named else {}
    modes |= {"memory": str(named["memory"]).lower() not in _OFF} if "memory" in named else {}
    task = str(arguments.get("env", path.parent.name)).rpartition(":")[2]
    if "vec_env_wrapper" in config and "VecMonitor" not in str(config["vec_env_wrapper"]):
        raise LaesError(
            f"{model} was trained behind {config['vec_env_wrapper']}, which its run does not hold. "
            "Load it with Stable-Baselines3 onto envs with that wrapper, and evaluate that model."
        )
    # A wrapper is named by its path, as in gymnasium.wrappers.FlattenObservation.
    wrappers = re.findall(r"(?:[A-Za-z_]\w*\.)+([A-Za-z_]\w*)", str(config.get("env_wrapper", "")))
    return ZooRun(
        is_final=model.stem == path.parent.name,
        modes=modes,
        usual_action=ALL_TASKS.get(task, {}).get("action"),
        statistics=path.with_name("vecnormalize.pkl") if "normalize" in config else None,
        frames=max(int(frames), 1),
        wrappers=wrappers,
    )
