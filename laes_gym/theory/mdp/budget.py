"""A limit on work. It counts steps and not time, so that no result depends on the machine."""

from collections.abc import Callable

from laes_gym.base.errors import LaesError

STEPS_PER_SECOND = 1e9
"""About what one core does."""


class UnsolvableError(LaesError):
    """The solver cannot read or solve this model."""


class OverBudgetError(UnsolvableError):
    """The work would take more time or memory than is allowed."""


class Budget:
    """The work of about that many seconds. `on_work` is called as it goes, for a progress bar."""

    def __init__(self, seconds: float, on_work: Callable[[float], None] | None = None) -> None:
        self.seconds = seconds
        self.seconds_spent = 0.0
        self._on_work = on_work

    @property
    def is_used_up(self) -> bool:
        return self.seconds_spent > self.seconds

    def spend(self, steps: float) -> None:
        self.seconds_spent += steps / STEPS_PER_SECOND
        if self._on_work:
            self._on_work(0)
        if self.is_used_up:
            raise OverBudgetError(
                f"Solving this takes more than its budget of about {self.seconds:.0f} seconds. "
                "Use fewer states."
            )
