"""The search for the eta with the best reward."""

from collections.abc import Callable, Iterable

from laes_gym.toolkit import Scheduler, Settings, progress_bar, reward_apart, trial_size

_MOST_RUNS = 256  # On which each candidate is scored.
_FINER_STEPS = (2, 2**0.5, 2**0.25)


def best_eta(settings: Settings, build: Callable[[Settings, float], Scheduler]) -> float:
    """Try 0 and factors of 4 about 1 / age_penalty, then finer steps about the best.

    Every trial meets the same runs, and they are apart from those of any evaluation.
    """
    if not settings.network.has_values:
        return 0.0
    rewards: dict[float, float] = {}
    greedy = 1 / max(settings.age_penalty, 1e-6)
    coarse = [0, *(greedy * 4.0**power for power in range(-4, 2))]
    with progress_bar("Tuning eta", len(coarse) + 2 * len(_FINER_STEPS)) as advance:
        env, runs = trial_size(settings, _MOST_RUNS)

        def best_with(etas: Iterable[float]) -> float:
            for eta in sorted({float(f"{eta:.3g}") for eta in etas} - set(rewards)):
                rewards[eta] = reward_apart(env, build(env, eta), runs, advance)
            return max(rewards, key=rewards.__getitem__)

        best = best_with(coarse)
        for factor in _FINER_STEPS:
            best = best_with([best / factor, best * factor])
    return best
