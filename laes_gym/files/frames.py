"""pandas' DataFrames, told by their attributes: pandas is no dependency."""

import warnings
from collections.abc import Iterable
from typing import Any

from laes_gym.base.errors import LaesError
from laes_gym.files.cells import word
from laes_gym.files.roles import TIME_WORDS


def has_named_columns(table: Any) -> bool:
    is_frame = hasattr(table, "columns") and hasattr(table, "to_csv")
    return is_frame and list(table.columns) != list(range(len(table.columns)))


def link_names_of(table: Any, given: Iterable[str] | None) -> Iterable[str] | None:
    """The names of a recording's links: those given, or else a DataFrame's own."""
    if not has_named_columns(table):
        return given
    names = list(map(str, table.columns))
    for name in names:
        if word(name) in {"slot", "index", "unnamed_0", *TIME_WORDS}:
            raise LaesError(
                f"Each column of the DataFrame is a link, and {name!r} looks like none. Use "
                f"frame.set_index({name!r}); for a row for each slot and link, use frame.pivot."
            )
    if not getattr(getattr(table, "index", None), "is_monotonic_increasing", True):
        warnings.warn(
            "The DataFrame's index is out of order. Its rows are taken as they stand.", stacklevel=3
        )
    return names if given is None else given
