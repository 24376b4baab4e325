"""What a stage that calls one method for every link is made from, as plain data.

`link_loops` compiles a `LinkLoop`, and `laes_gym.classes.plain` runs the same one as Python.
"""

import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from laes_gym.base import checks
from laes_gym.base.functions import place_in

OUT_OF_RANGE = "an index is past the end of its table or array. Cap it, as in min(index, last)."
NOT_WHOLE = "an index or a count is not a whole number. Round it, as in int(index)."
READ_ONLY_TABLE = (
    "a list, tuple or array is a read-only table here, since all links share it. For numbers "
    "that change, declare `laes_gym.State(0, size=k)`."
)
NO_NUMBER = "it must return a number on every path."
READ_ONLY_ARRAY = "this array is read-only here."
ONE_AT_A_TIME = "assign the items of a state one at a time."
NAN_ITEM = "it assigns NaN to an item of a state. Is it 0 / 0?"


class Attribute(NamedTuple):
    """Where an attribute of `self` or of `link` comes from. Its `kind` says what `source` is:

    - "row": a row of the state, counted from the class's first row if it `is_own`. An array has
      `size` rows. Rows with different `tag`s are promised never to overlap, so loops vectorise.
      A choice is promised to lie below its number of `options`, so it indexes with no check.
    - "scalar": a place in the stage's table.
    - "computed": a small compiled function, followed by the rows and numbers that it is given.
    - "member": "slot", "number", "draw" or "costs".
    - "draw": `link.random` or its like, as (whether all links share it, whether it counts apart).
    - "constant", "function", "method", "property": that thing.
    - "unused": the code never names it. "refused": why it may not.
    """

    kind: str
    source: Any
    number: str = "float"
    writable: bool = False
    tag: str = ""
    is_own: bool = False
    size: int = 0
    options: int = 0


Attributes = Mapping[str, Attribute]


class ValidRange(NamedTuple):
    """A row, or with None the method's result, must lie in a range after the call. NaN does not."""

    row: Attribute | None
    message: str
    low: float = -float("inf")
    high: float = float("inf")
    is_whole: bool = False


class Effects(NamedTuple):
    """What happens around each call. With `masked_by`, the result is that row if true, else 0."""

    only_if: tuple[Attribute, ...] = ()  # Rows that must not be 0, or there is no call.
    cleared: tuple[Attribute, ...] = ()  # Rows that are set to 0 first.
    result: Attribute | None = None  # The row that takes the result.
    masked_by: Attribute | None = None
    limits: tuple[ValidRange, ...] = ()
    first_slot_only: bool = False


class LinkLoop(NamedTuple):
    """Calls `method(self, link)` for each link. `table` holds the scalars that it reads."""

    label: str  # Names the method in messages.
    method: types.FunctionType
    of_self: Attributes
    link: Attributes
    effects: Effects
    first_row: int
    purpose: int  # Of its random draws.
    stream: int
    table: tuple[float, ...]
    code_digest: str
    is_ours: bool

    def row(self, attribute: Attribute) -> int:
        """The row of the state in which an attribute lies, or with which its array starts."""
        return int(attribute.source) + self.first_row * attribute.is_own

    def rows(self, attribute: Attribute) -> range:
        return range(first := self.row(attribute), first + (attribute.size or 1))

    def own_copied(self, copy: Callable[[Any], Any]) -> Attributes:
        """`own`, with copies of its code and its constants."""
        return {
            name: attribute
            if attribute.kind == "row"
            else attribute._replace(source=copy(attribute.source))
            for name, attribute in self.of_self.items()
        }

    def where(self, code: types.CodeType | None = None, line: int | None = None) -> str:
        """The start of a message about a line of the method, or of a function that it calls."""
        code = code or self.method.__code__
        is_named = code is self.method.__code__ or code.co_name in self.label
        inside = "" if is_named or code.co_name[0] == "<" else f" (in {code.co_name})"
        return f"{self.label}{inside}, {place_in(code, line)}"


def holds_no_numbers(value: object) -> str:
    """Why a dict or an object cannot be read, to follow its name."""
    return (
        f"is a {type(value).__name__}, which cannot be compiled. Pass its numbers as parameters: "
        "declare `cost: float` in the class, and read `self.cost`. A list or a tuple works too."
    )


def why_not_readable(holder: str, name: str, attributes: Attributes) -> str | None:
    """`holder` is "self" or "link". None if the attribute may be read."""
    if name in attributes and attributes[name].kind != "unused":
        is_refused = attributes[name].kind == "refused"
        return f"`{holder}.{name}` {attributes[name].source}" if is_refused else None
    if name in attributes:
        return f"`{holder}.{name}` must be spelled out, so that laes-gym can see that it is read."
    public = [
        key
        for key, attribute in attributes.items()
        if key[0] != "_" and attribute.kind != "refused"
    ]
    fix = checks.suggestion(name, public) if public else ""
    if holder == "self":
        fix = f"Declare it in the class, as in `{name} = laes_gym.State(0)`. {fix}"
    return f"`{holder}` has no attribute {name!r} here. {fix}"


def why_not_writable(holder: str, name: str, attributes: Attributes) -> str | None:
    if reason := why_not_readable(holder, name, attributes):
        return reason
    if attributes[name].writable:
        by_item = (
            f"`{holder}.{name}` is an array. Assign its items, as in `{holder}.{name}[0] = 1`."
        )
        return by_item if attributes[name].size else None
    free = [f"{holder}.{key}" for key, attribute in attributes.items() if attribute.writable]
    fix = f"It may assign {checks.listed(free)}." if free else "Keep what changes in a State."
    return f"`{holder}.{name}` is read-only here. {fix}"
