"""Every number is proved, marked as an estimate, or refused. This is how that is said."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from types import FrameType

from laes_gym.base.errors import LaesError
from laes_gym.theory.mdp.bracket import TOLERANCE, WIDEST_ESTIMATE, Bracket
from laes_gym.theory.mdp.budget import UnsolvableError
from laes_gym.theory.mdp.relaxation import InfeasibleError

_ADVICE = "laes_agents.train needs no model, and can learn a policy for it."


class TooLargeError(LaesError):
    """The exact optimum is out of reach."""

    def __init__(self, need: str) -> None:
        super().__init__(
            f"This network is too large for the exact optimum: it needs {need}. "
            "Use theory.reward_bound, which takes any size."
        )


def refuse_hidden(shown_hidden: str) -> None:
    """The solver's optimum would be that of a better informed scheduler."""
    if shown_hidden:
        raise LaesError(
            "The exact optimum is out of reach, since the solver would have to see "
            f"{shown_hidden}, which no scheduler can. theory.reward_bound still bounds the reward, "
            "and SolvedIndex plays as an oracle that sees it."
        )


def why_not_met(bracket: Bracket, caps: Mapping[str, int]) -> str:
    """Empty if the bracket proves an optimum. One that is too wide for an estimate is refused."""
    if bracket.is_within(TOLERANCE):
        return ""
    listed = ", ".join(f"{name!r} capped at {cap:,}" for name, cap in caps.items())
    reason = f"with {listed}, it is only known to be {bracket}"
    if not bracket.is_within(WIDEST_ESTIMATE):
        raise TooLargeError(f"higher caps or more sweeps than its budget allows, since {reason}")
    return reason


@contextlib.contextmanager
def advising_to_train() -> Iterator[None]:
    """Add that advice to a refusal of an env."""
    try:
        yield
    except InfeasibleError:
        raise
    except UnsolvableError as error:
        if _ADVICE not in str(error):
            error.args = (f"{str(error).rstrip('.')}. {_ADVICE}",)
        raise


def warn_unless_proved(number: str, why_unproved: str) -> None:
    """The warning points at the user's line."""
    if not why_unproved:
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("laes_gym.", "laes_agents.")):
        frame = frame.f_back
        level += 1
    warnings.warn(f"{number} is an estimate, and not proved: {why_unproved}.", stacklevel=level)
