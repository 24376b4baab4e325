"""Where a table's columns are unclear, the reader asks. It suggests only what headers say."""

import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar
from warnings import catch_warnings

from laes_gym.base.checks import listed
from laes_gym.base.errors import LaesError
from laes_gym.files.roles import spelled
from laes_gym.files.table import Source, Table
from laes_gym.files.text import FileError, as_toml_keys

Options = ParamSpec("Options")
Result = TypeVar("Result")
Reader = Callable[Concatenate[Source, Options], Result]


class UnsureError(FileError):
    """`asking` turns this into advice. `named` has roles that the header gives to columns.

    It never has the role "links": no header proves which of several columns are links.
    """

    def __init__(
        self, table: Table, cause: str, named: Mapping[Any, object] | None = None, line: int = 0
    ) -> None:
        super().__init__(str(table.fault(line or table.header_line, cause)))
        self.table = table
        self.named = named if table.header and named else {}


def asking(roles: str) -> Callable[[Reader[Options, Result]], Reader[Options, Result]]:
    """For a reader whose `columns=` takes these roles."""

    def decorate(read: Reader[Options, Result]) -> Reader[Options, Result]:
        @functools.wraps(read)
        def reader(source: Source, /, *more: Options.args, **options: Options.kwargs) -> Result:
            try:
                return read(source, *more, **options)
            except UnsureError as unsure:
                table = unsure.table
                cause = str(unsure)
                named = unsure.named
            samples = (", ".join(repr(cell[:20]) for cell in column[:2]) for column in table.sample)
            columns = listed(
                [f"{table.column_name(place)} ({sample})" for place, sample in enumerate(samples)]
            )
            advice = f"Its columns are {columns}. Give their roles in `columns`, from: {roles}."
            if named:
                with suppress(LaesError), catch_warnings(action="ignore"):
                    read(source._replace(columns=named), *more, **options)
                    advice = f"If its header is right, say so with {spelled(table, named)}."
            other_way = "" if "columns=" in advice else table.through_pandas
            error = FileError(f"{cause} {advice} {other_way}")
            error.for_commands = (
                f"{cause} {as_toml_keys(advice)} That goes in a TOML network, beside the path."
            )
            raise error

        return reader

    return decorate
