"""From a user's rule for which links may send together to the schedules that it allows."""

from collections.abc import Callable, Iterable

import numpy as np

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.base.terminal import progress_bar
from laes_gym.network.interference.base import MOST_SCHEDULES

Links = frozenset[int]

# Up to this many links the rule is asked about every set. Beyond, about every set that fits, each
# with one link more, and a sample of larger ones.
_FEW_LINKS = 14
_SAMPLED_SETS = 2000
_MOST_QUESTIONS = 3_000_000


class _Rule:
    def __init__(self, links: int, fits: Callable[[Bools], object]) -> None:
        if not callable(fits):
            raise LaesError(f"fits must be a function of a boolean for each link; got {fits!r}.")
        self.links = links
        self.name = name_of(fits)
        self._fits = fits

    def row(self, members: Iterable[int]) -> Bools:
        schedule = np.zeros(self.links, bool)
        schedule[list(members)] = True
        return schedule

    def allows(self, members: Links) -> bool:
        try:
            answer = np.asarray(self._fits(self.row(members)))
        except Exception as error:
            raise LaesError(
                f"The rule {self.name} raised {type(error).__name__} for the links "
                f"{sorted(members)}: {error}"
            ) from error
        if answer.size != 1 or answer.item() not in (0, 1):
            raise LaesError(
                f"The rule {self.name} gave {answer} for the links {sorted(members)}. "
                "Give one True or False, as np.all does."
            )
        return bool(answer.item())

    def broken(self, whole: Links, part: Links) -> LaesError:
        return LaesError(
            f"The rule {self.name} allows the links {sorted(whole)} but not their part "
            f"{sorted(part)}. Every part of a schedule that fits must fit."
        )

    def too_many(self) -> LaesError:
        return LaesError(
            f"The rule {self.name} allows too many schedules to list (the limit is "
            f"{MOST_SCHEDULES:,}). Use fewer links, or give pairs that conflict to ConflictGraph."
        )


def _grow(rule: _Rule) -> tuple[set[Links], list[Links]]:
    """Every schedule that is reached by adding a link at a time, and those with no room left."""
    level: set[Links] = {frozenset()}
    feasible = set(level)
    fullest = list[Links]()
    asked = 0
    with progress_bar("Listing schedules", None) as advance:
        while level:
            answers: dict[Links, bool] = {}
            count = len(feasible)
            for schedule in level:
                larger = [schedule | {link} for link in range(rule.links) if link not in schedule]
                for candidate in larger:
                    if candidate not in answers:
                        answers[candidate] = rule.allows(candidate)
                        count = count + answers[candidate]
                        asked = asked + 1
                if count > MOST_SCHEDULES or asked > _MOST_QUESTIONS:
                    raise rule.too_many()
                if not any(answers[candidate] for candidate in larger):
                    fullest.append(schedule)
                advance(1)
            level = {candidate for candidate, fits in answers.items() if fits}
            for schedule in level:
                for part in (schedule - {link} for link in schedule):
                    if part not in feasible:
                        raise rule.broken(schedule, part)
            feasible |= level
    return feasible, fullest


def _sets_to_check(links: int) -> Bools:
    if links <= _FEW_LINKS:
        return (np.arange(2**links)[:, None] >> np.arange(links) & 1).astype(bool)
    rng = np.random.default_rng(0)
    shares = np.geomspace(2 / links, 1, _SAMPLED_SETS)[:, None]
    return rng.random((_SAMPLED_SETS, links)) < shares


def fullest_schedules(links: int, fits: Callable[[Bools], object]) -> Bools:
    """The schedules that fit and to which no link can be added, schedules x links."""
    rule = _Rule(links, fits)
    feasible, fullest = _grow(rule)
    for row in _sets_to_check(links):
        members = np.flatnonzero(row).tolist()
        if frozenset(members) not in feasible and rule.allows(frozenset(members)):
            parts = (frozenset(members[:size]) for size in range(len(members) + 1))
            raise rule.broken(
                frozenset(members), next(part for part in parts if part not in feasible)
            )
    if len(feasible) == 1:
        raise LaesError(f"The rule {rule.name} lets no link send, even alone. Check it.")
    return np.array([rule.row(schedule) for schedule in sorted(map(sorted, fullest))])
