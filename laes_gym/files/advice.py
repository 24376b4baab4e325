"""Where a table's columns are unclear, the reader asks. It suggests only what it has tried."""

import contextlib
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec, TypeVar

from laes_gym.base.errors import LaesError
from laes_gym.files.roles import columns_argument, spelled
from laes_gym.files.table import Source, Table
from laes_gym.files.text import FileError

Options = ParamSpec("Options")
Result = TypeVar("Result")
Reader = Callable[Concatenate[Source, Options], Result]


class UnsureError(FileError):
    """`likely` has the roles that the columns may have. `asking` turns this into advice."""

    def __init__(self, table: Table, cause: str, likely: Mapping[str, Any], line: int = 0) -> None:
        super().__init__(str(table.fault(line or table.header_line, cause)))
        self.table, self.likely = table, likely


def asking(roles: str) -> Callable[[Reader[Options, Result]], Reader[Options, Result]]:
    """For a reader whose `columns=` takes these roles."""

    def decorate(read: Reader[Options, Result]) -> Reader[Options, Result]:
        @functools.wraps(read)
        def reader(source: Source, /, *more: Options.args, **named: Options.kwargs) -> Result:
            try:
                return read(source, *more, **named)
            except UnsureError as unsure:
                table, cause, likely = unsure.table, str(unsure), unsure.likely
            columns = table.column_names(range(table.width))
            advice = f"Its columns are {columns}. Give their roles in `columns`, from: {roles}."
            with contextlib.suppress(LaesError), warnings.catch_warnings(action="ignore"):
                read(source._replace(columns=columns_argument(table, likely)), *more, **named)
                advice = f"Say which column is which, as in {spelled(table, likely)}."
            error = FileError(f"{cause} {advice} {table.through_pandas * ('=' not in advice)}")
            in_toml = re.sub(r'"(\w+)": ', r"\1 = ", advice.replace("columns=", "columns = "))
            error.for_commands = f"{cause} {in_toml} That goes in a TOML network, beside the path."
            raise error

        return reader

    return decorate
