"""Fresh copies of an agent: `copy.deepcopy`, and of the variables that its functions close over."""

import contextlib
import copy
import types
from collections.abc import Mapping, Sequence
from typing import Any

from laes_gym.base.functions import is_users
from laes_gym.evaluation.object_graph import is_shared, reachable_objects


class Copier:
    """Copies some things together, so that what they have in common they still have.

    `in_place` maps the ids of objects to what stands for them in every copy. `failure` says why
    some part could not be copied: all copies then share that part.
    """

    def __init__(self, originals: Sequence[object], in_place: Mapping[int, Any]) -> None:
        self._things = list(originals)
        self.failure = ""
        held = reachable_objects(self._things, by_name=False)
        self._kept = {id(member): member for member in held if is_shared(member)} | dict(in_place)
        self._functions = [
            member for member in held if isinstance(member, types.FunctionType) and is_users(member)
        ]
        try:
            self.copies()
        except Exception as error:
            self.failure = f"{type(error).__name__}: {error}"
            # The deepest first, so that as little as possible is shared.
            for part in reversed(held[1:]):
                try:
                    copy.deepcopy(part, dict(self._kept))
                except Exception:
                    self._kept[id(part)] = part

    def copies(self) -> list[Any]:
        memo = dict(self._kept)
        cells = dict[int, tuple[Any, types.CellType]]()
        for function in self._functions:
            closure = tuple(
                cells.setdefault(id(cell), (cell, types.CellType()))[1]
                for cell in function.__closure__ or ()
            )
            twin = types.FunctionType(function.__code__, function.__globals__, closure=closure)
            memo[id(function)] = twin

        def copied(original: object) -> Any:
            return memo[id(original)] if id(original) in memo else copy.deepcopy(original, memo)

        for function in self._functions:
            for part in ("__defaults__", "__kwdefaults__", "__dict__"):
                setattr(memo[id(function)], part, copied(getattr(function, part)))
        for cell, twin_cell in cells.values():
            with contextlib.suppress(ValueError):  # An empty cell.
                twin_cell.cell_contents = copied(cell.cell_contents)
        return list(map(copied, self._things))
