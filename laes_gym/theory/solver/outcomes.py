"""Every outcome of one call of a hook, with its exact probability.

The hook runs as Python. Where it compares a draw, it is run again for each side of the branch.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.plain import PlainLoop
from laes_gym.classes.plain_numbers import MisuseError
from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Attribute, LinkLoop
from laes_gym.theory.solver.stand_ins import BAD_DRAW, Draw, Fork, Path, Unknown, Watched

_MOST_CALLS, _MOST_BRANCHES, _MOST_UNKNOWN_BRANCHES, _NEGLIGIBLE = 5000, 300, 8, 1e-13
_CLOCK = "it depends on link.slot, which never repeats. Keep a phase in a State"
_COUNTS = "it depends on a count that grows for good, such as link.deliveries. Keep a State"
Outcomes = dict[tuple[float | None, ...], float]


class UnsolvableError(LaesError):
    """The solver cannot read or solve this model."""

    def __init__(self, cause: str) -> None:
        advice = "laes_agents.train needs no model, and can learn a policy for it."
        super().__init__(cause if advice in cause else f"{cause.rstrip('.')}. {advice}")


@dataclasses.dataclass
class Knowledge:
    """What the hooks of one network share while they are read.

    `columns` has the rows of the state that the solver keeps, and `measuring` the names of the
    states that it leaves out, by row. `compared` has, for each capped row, the numbers that it was
    compared with.
    """

    columns: Mapping[int, int]
    measuring: Mapping[int, str]
    compared: dict[int, set[float]]
    calls: int = 0


class _Cells(dict[int, Any]):
    def __init__(self, known: Knowledge, path: Path, may_average: bool) -> None:
        self._known, self._path, self._may_average = known, path, may_average
        self.written: set[int] = set()

    def __missing__(self, row: int) -> Unknown:
        if name := self._known.measuring.get(row):
            return Unknown(self._path, frozenset([name]))
        return Unknown(
            self._path,
            cause=_COUNTS
            if row != layout.VALUE
            else "it depends on link.value, which takes too many values",
        )

    def __setitem__(self, row: int, value: Any) -> None:
        if row in self._known.columns:
            if isinstance(value, Unknown):
                value.needed()
            # Only its mean matters to the reward.
            if isinstance(value, Draw) and not (row == layout.EXTRA_COST and self._may_average):
                raise MisuseError(BAD_DRAW)
            self.written.add(row)
        super().__setitem__(row, value)


class _Place:
    def __init__(self, cells: _Cells, path: Path) -> None:
        self.cells, self._path = cells, path

    def member(self, name: str) -> Any:
        if name == "number":
            return int(self.cells[layout.ORIGIN])
        if name == "slot":
            return Unknown(self._path, cause=_CLOCK)
        raise MisuseError(f"it uses link.{name}")

    def random(self, is_shared: bool, is_apart: bool) -> Draw:
        return self._path.draw()


def _rows_of(loop: LinkLoop, found: Attribute) -> list[int]:
    if found.kind == "computed":
        return [it.source for it in found.source[1:] if isinstance(it, Attribute)]
    if found.kind == "row":
        return list(loop.rows(found))
    return [layout.ORIGIN] if found[:2] == ("member", "number") else []


class Hook:
    """One hook of one mechanism. It reads the rows `inputs`, and may assign the rows `outputs`."""

    def __init__(
        self,
        loop: LinkLoop,
        reads: frozenset[str],
        writes: frozenset[str],
        known: Knowledge,
        is_last: bool,
    ) -> None:
        effects = loop.effects._replace(only_if=(), cleared=(), masked_by=None)
        self._plain, self._known = PlainLoop(loop._replace(effects=effects)), known
        self._is_last, self._found, self._budget = is_last, dict[int, tuple[Floats, Floats]](), 0
        named = [*loop.own.items(), *loop.link.items()]

        def rows(names: frozenset[str]) -> list[int]:
            every = {row for name, it in named if name in names for row in _rows_of(loop, it)}
            return sorted(every & set(known.columns))

        self.inputs, self.outputs = rows(reads), rows(writes)

    def outcomes(self, key: int, given: Floats) -> tuple[Floats, Floats]:
        """The probabilities; and for each, the outputs and the result, NaN where unassigned."""
        if key not in self._found:
            self._budget = _MOST_CALLS
            found = self._explore(given.tolist(), (), 1.0, 0)
            self._found[key] = np.array([*found.values()]), np.array([*found], float)
        return self._found[key]

    def _call(self, given: Sequence[float], answers: tuple[bool, ...]) -> tuple[float | None, ...]:
        path, compared = Path(answers), self._known.compared
        cells = _Cells(self._known, path, self._is_last)
        cells.update(
            (row, Watched.of(it, compared[row].add) if row in compared else it)
            for row, it in zip(self.inputs, given, strict=True)
        )
        self._known.calls += 1
        try:
            result = self._plain.call(_Place(cells, path))
        except Exception as error:
            if path.needed is None:
                raise
            if path.needed.names:
                path.needed.needed()
            where = self._plain.where(error.__cause__ or error)
            raise LaesError(f"{where}: {path.needed.cause}") from None
        if isinstance(result, Unknown):
            result.needed()
        if isinstance(result, Draw):
            raise MisuseError(BAD_DRAW)
        self._plain.check_limits(cells, result)
        made = (cells[row] if row in cells.written else None for row in self.outputs)
        return *(it.mean if isinstance(it, Draw) else it for it in made), result

    def _explore(
        self, given: Sequence[float], answers: tuple[bool, ...], chance: float, unknowns: int
    ) -> Outcomes:
        self._budget -= 1
        try:
            return {self._call(given, answers): 1.0}
        except Fork as met:
            fork, where = met, self._plain.where(met)
        except Exception as error:
            is_named = isinstance(error, LaesError) and not isinstance(error, MisuseError)
            kind = "" if isinstance(error, LaesError) else f"Python raises {type(error).__name__}: "
            cause = BAD_DRAW if "'Draw'" in str(error) else f"{kind}{error}"
            text = str(error) if is_named else f"{self._plain.where(error)}: {cause}"
            raise UnsolvableError(f"The solver cannot read {text}") from None
        deeper = functools.partial(self._explore, given)
        if fork.unknown is not None:
            return self._either_way(fork.unknown, where, deeper, answers, chance, unknowns)
        if self._budget < 0 or len(answers) > _MOST_BRANCHES:
            raise UnsolvableError(
                f"The solver cannot read {where}: its draws have too many outcomes"
            )
        found: Outcomes = {}
        shares = {True: fork.chance, False: 1 - fork.chance}
        if min(shares.values()) * chance < _NEGLIGIBLE and len(answers) > 20:  # A loop of draws.
            shares = {max(shares, key=shares.__getitem__): 1.0} if chance >= _NEGLIGIBLE else {}
        for answer, share in shares.items():
            for outcome, own in deeper((*answers, answer), chance * share, unknowns).items():
                found[outcome] = found.get(outcome, 0.0) + share * own
        return found

    def _either_way(
        self, unknown: Unknown, where: str, deeper: Any, answers: Any, chance: float, met: int
    ) -> Outcomes:
        """A branch on an unknown number is harmless if both sides have the same outcomes."""
        if met < _MOST_UNKNOWN_BRANCHES:
            try:
                yes, no = (deeper((*answers, it), chance, met + 1) for it in (True, False))
                if yes.keys() == no.keys() and all(math.isclose(yes[it], no[it]) for it in yes):
                    return dict(yes)
            except UnsolvableError:  # That side may be one that is never taken.
                if not unknown.names:
                    raise
        if unknown.names:
            unknown.needed()
        raise UnsolvableError(f"The solver cannot read {where}: {unknown.cause}")
