"""What the three parts of a network have in common."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.network.generators import UserGenerator

Names = tuple[str, ...]
_KINDS: dict[str, type["Part"]] = {}


def link_names(names: Iterable[object] | None, links: int) -> Names | None:
    """One distinct, printable name for each link, or None."""
    if names is None:
        return None
    checked = tuple(str(name) for name in names)
    if len(checked) != links:
        raise LaesError(f"There are {len(checked)} names for {links} links; give one each.")
    for name, count in Counter(checked).items():
        if count > 1:
            raise LaesError(f"{count} links are named {name!r}; give each its own name.")
        if not name or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
            raise LaesError(f"The link name {name!r} is empty or has a control character.")
    return checked


class Part:
    """Values, channels or interference: fixed parameters, and kernels that read them."""

    stored_as: ClassVar[str]
    recorded: ClassVar[bool] = False
    links: int | None = None
    names: Names | None = None
    table: Floats = np.zeros(1)
    generator: "UserGenerator | None" = None
    """Where a user's code makes the draws. The simulator then gives the kernel a `Feed`'s table."""

    is_drawn = False
    """Whether it is a random network's, whose numbers each episode draws."""

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        if stored_as:
            cls.stored_as = stored_as
            _KINDS[stored_as] = cls

    def arguments(self) -> dict[str, object]:
        """The arguments that build this part again."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, object]:
        return {"kind": self.stored_as, **self.arguments()}

    def reordered(self, order: Ints) -> Self:
        """The same part with link `order[i]` in place i. Links are the last axis of each array."""
        arguments = {
            key: value[..., order] if isinstance(value, np.ndarray) else value
            for key, value in self.arguments().items()
        }
        if self.names:
            arguments["names"] = [self.names[link] for link in order]
        return type(self)(**arguments)

    def without_numbers(self, attribute: str) -> Self:
        """Only the kind of draw stays, for a random network."""
        delattr(self, attribute)
        self.is_drawn = True
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.links} links)"


def part_from(document: Mapping[str, Any]) -> Part:
    """The part that `Part.to_dict` described."""
    arguments = dict(document)
    if isinstance(
        arguments.get("edges"), list
    ):  # From JSON. Only an array holds nothing but places.
        arguments["edges"] = np.array(arguments["edges"], int).reshape(-1, 2)
    return _KINDS[arguments.pop("kind")](**arguments)
