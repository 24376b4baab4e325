"""The search for the eta with the best reward."""

from collections.abc import Callable, Iterable

from laes_gym.evaluation.evaluate import reward_apart
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings

_LINK_SLOTS_A_TRIAL = 2_560_000


def runs_apart(settings: Settings, most: int) -> int:
    """Runs for one trial: fewer where each is long or wide, and so less noisy."""
    return min(most, max(16, _LINK_SLOTS_A_TRIAL // (settings.horizon * settings.network.links)))


def best_eta(settings: Settings, build: Callable[[float], Scheduler]) -> float:
    """Try 0 and factors of 4 about 1 / age_penalty, then finer steps about the best.

    Every trial meets the same runs, and they are apart from those of any evaluation.
    """
    rewards: dict[float, float] = {}

    def best_with(etas: Iterable[float]) -> float:
        for eta in sorted({float(f"{eta:.3g}") for eta in etas} - set(rewards)):
            rewards[eta] = reward_apart(settings, build(eta), runs_apart(settings, 256))
        return max(rewards, key=rewards.__getitem__)

    greedy = 1 / max(settings.age_penalty, 1e-6)
    best = best_with([0, *(greedy * 4.0**power for power in range(-4, 2))])
    for factor in (2, 2**0.5, 2**0.25):
        best = best_with([best / factor, best * factor])
    return best
