"""A DataFrame with a column for each link, as `Trace` and `ValueTrace` take it."""

from collections.abc import Iterable
from typing import Any

from laes_gym.base.errors import LaesError
from laes_gym.files.cells import word
from laes_gym.files.roles import TIME_WORDS
from laes_gym.files.table import has_named_columns


def link_names_of(table: Any, explicit: Iterable[str] | None) -> Iterable[str] | None:
    """The names of a recording's links: those given, or else a DataFrame's own."""
    if not has_named_columns(table):
        return explicit
    names = list(map(str, table.columns))
    for name in names:
        if word(name) in {"slot", "index", "unnamed_0", *TIME_WORDS}:
            fix = f"Use frame.set_index({name!r}), or pass the DataFrame to `read`."
            raise LaesError(f"Each column of the DataFrame is a link, but {name!r} is none. {fix}")
    if not getattr(getattr(table, "index", None), "is_monotonic_increasing", True):
        raise LaesError(
            "The DataFrame's index is out of order. Use frame.sort_index(); or if its rows are in "
            "the order of the slots, frame.reset_index(drop=True)."
        )
    return names if explicit is None else explicit
