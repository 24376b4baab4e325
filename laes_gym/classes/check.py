"""The check: each call of a user's method is made both as Python and compiled, and must agree."""

import math
import sys
from collections.abc import Hashable, Sequence
from typing import Any

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import CompileError
from laes_gym.classes.plain import Place, PlainLoop
from laes_gym.compiled.attributes import Attribute
from laes_gym.compiled.dispatch import Block, Stage, run_compiled

# A table of float32 numbers is rounded otherwise by NumPy.
_RELATIVE = 1e-6
_ABSOLUTE = 1e-12


class _WatchedPlace(Place):
    """Notes the number that each `shared_random()` in the code gives."""

    shared: dict[Hashable, float]

    def draw(self, method: str, is_shared: bool, is_apart: bool, *parameters: float) -> Any:
        drawn = super().draw(method, is_shared, is_apart, *parameters)
        if is_shared:
            caller = sys._getframe(1)
            met = vars(self).setdefault("_met", [])
            frames = filter(None, (caller, caller.f_back))
            site = tuple((frame.f_code, frame.f_lasti) for frame in frames)
            met.append(site)
            if self.shared.setdefault((site, met.count(site)), float(drawn)) != drawn:
                raise CompileError(
                    f"{self._loop.where(caller.f_code, caller.f_lineno)}: links get different "
                    "numbers from this shared_random(), since only some call it earlier. Make "
                    "all shared draws before any `if`."
                )
        return drawn


class Check:
    """Compares the two ways on these links. `warning` is about the first error of Python's."""

    def __init__(self, links: Sequence[int]) -> None:
        self._links = list(links)
        self.warning = ""

    def both_ways(self, stage: Stage) -> Stage:
        """The stage, compared with Python if it is a user's method. It is for one run."""
        if not isinstance(plain := stage.python, PlainLoop):
            return stage
        return stage._replace(kernel=None, python=lambda block: self._compare(stage, plain, block))

    def _compare(self, stage: Stage, plain: PlainLoop, block: Block) -> None:
        if not plain.is_due(block.slot):
            return
        places = [_WatchedPlace(plain.loop, block, link, 0) for link in self._links]
        shared: dict[Hashable, float] = {}
        for place in places:
            place.cells = place.cells.tolist()
            place.shared = shared
        run_compiled(stage, block)  # First, since it stops a loop that never ends.
        for link, place in zip(self._links, places, strict=True):
            try:
                plain.run(place)
            except CompileError:
                raise
            except Exception as error:
                self.warning = self.warning or (
                    f"{plain.where(error)}: in slot {block.slot} Python raises "
                    f"{type(error).__name__} ({error}). Compiled code goes on, with infinity, NaN "
                    "or another number. Guard the line, unless that is what you mean."
                )
                continue
            compiled = block.state[:, link, 0].tolist()
            if compiled != place.cells:
                _refuse_difference(
                    plain, place.cells, compiled, f"link {link} in slot {block.slot}"
                )


def _refuse_difference(plain: PlainLoop, wanted: Floats, compiled: Floats, when: str) -> None:
    loop = plain.loop
    named: dict[str, Attribute | None] = {"its result": loop.effects.result}
    for holder, attributes in (("self", loop.of_self), ("link", loop.link)):
        named |= {
            f"{holder}.{name}": declared
            for name, declared in attributes.items()
            if declared.writable
        }
    for name, attribute in named.items():
        if attribute is None:
            continue
        for position, row in enumerate(loop.rows(attribute)):
            in_python = wanted[row]
            once_compiled = compiled[row]
            are_close = math.isclose(in_python, once_compiled, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
            are_both_nan = math.isnan(in_python) and math.isnan(once_compiled)
            if not are_close and not are_both_nan:
                label = f"{name}[{position}]" if attribute.size else name
                raise CompileError(
                    f"{loop.where()}: for {when}, {label} is {in_python!r} in Python but "
                    f"{once_compiled!r} once compiled. Write it with plain "
                    "arithmetic and the draws on `link`, such as link.random(). Or make the env "
                    "with debug=True, which runs it as Python."
                )
