"""Network files: TOML for a whole network, or a table with a row for each link."""

import contextlib
import glob
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import parameters_of
from laes_gym.classes.built_in import BUILT_IN
from laes_gym.classes.definition import from_plain
from laes_gym.classes.mechanism import Mechanism
from laes_gym.files.cells import natural_order
from laes_gym.files.link_tables import read_link_table
from laes_gym.files.table import Source
from laes_gym.files.text import FileError, as_toml_keys, fault, is_frame, open_text
from laes_gym.network.channels.markov import GilbertElliott
from laes_gym.network.channels.on_off import OnOff
from laes_gym.network.channels.trace import Trace
from laes_gym.network.constraints import Constraint
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.interference.schedule_list import ScheduleList
from laes_gym.network.network import Network
from laes_gym.network.values.drifting import Drifting
from laes_gym.network.values.steady import Bernoulli, Beta, Constant
from laes_gym.network.values.trace import ValueTrace
from laes_gym.storage.archive import PathLike, as_path

_TABLE_OPTIONS = ("header", "columns", "encoding")
# The per-link numbers of a `Network`, by their roles in a table of links.
_PER_LINK = {
    "age_weight": "age_weights",
    "arrival": "arrivals",
    "min_delivery": "min_delivery",
    "initial_age": "initial_ages",
}
_LISTS = ("names", *_PER_LINK.values())
_PARTS = ("values", "channels", "interference", "mechanisms", "constraints")
_KEYS = ("links", *_LISTS, "channel_known", *_PARTS, *_TABLE_OPTIONS)
_MECHANISMS = {name.lower(): kind for name, kind in BUILT_IN.items()}
_FILE_KEYS = ("trace", "positions", "graph", "packets")

# For each part, the keys that choose a kind, and what is built from their values.
_FORMS: dict[str, dict[tuple[str, ...], Any]] = {
    "values": {
        ("means",): Bernoulli,
        ("means", "drift"): Drifting,
        ("constant",): Constant,
        ("a", "b"): Beta,
        ("trace",): ValueTrace.read,
    },
    "channels": {
        ("chances",): OnOff,
        ("on_to_off", "off_to_on"): GilbertElliott,
        ("trace",): Trace.read,
        ("packets",): Trace.from_packets,
    },
    "interference": {
        ("at_most",): AtMost,
        ("positions", "radius"): ConflictGraph.from_positions,
        ("graph",): ConflictGraph.read,
        ("edges",): ConflictGraph,
        ("schedules",): ScheduleList,
    },
}


def _options(form: tuple[str, ...], build: Callable[..., object]) -> list[str]:
    """Beside a file may stand any other argument of its reader."""
    return list(parameters_of(build))[len(form) :] if form[0] in _FILE_KEYS else []


def read_network(source: Source) -> Network:
    """The network in a `.toml` file, or in a table of links (one link at a time)."""
    if not is_frame(source.path) and ".toml" in Path(source.path).name.lower():
        return _TomlFile(as_path(source.path), source.encoding).network()
    try:
        with _errors_attributed(source.path, None):
            return _network(_table_parts(source))
    except FileError as error:
        if not is_frame(source.path) and os.path.isfile(source.path):
            error.for_commands = (
                f"{error.for_commands or error} If this file is a trace, name it in a TOML network "
                f'instead: channels.trace = "{Path(source.path).name}".'
            )
        raise


def read_mechanisms(path: Path) -> list[Mechanism]:
    """The mechanisms that a TOML file names."""
    return _mechanisms(_TomlFile(path, None).document["mechanisms"])


def _mechanisms(entries: object) -> list[Mechanism]:
    """Tables [[mechanisms]] with a `kind`, or tables [mechanisms.battery] named by their kind."""
    if isinstance(entries, dict) and all(isinstance(value, dict) for value in entries.values()):
        entries = [{**parameters, "kind": kind} for kind, parameters in entries.items()]
    if not isinstance(entries, list) or not all(
        isinstance(entry, dict) and "kind" in entry for entry in entries
    ):
        raise LaesError('give each mechanism a table [[mechanisms]], with kind = "Battery" or so.')
    mechanisms: list[Mechanism] = []
    for table in entries:
        parameters = {key: from_plain(value) for key, value in table.items() if key != "kind"}
        kind = str(table["kind"]).lower().replace("_", "").replace("-", "")
        mechanisms.append(_MECHANISMS[checks.one_of("mechanism", kind, _MECHANISMS)](**parameters))
    return mechanisms


def _constraints(tables: object) -> list[Constraint]:
    """Tables [[constraints]]. TOML has no None, so a link without a limit is "free"."""
    if not isinstance(tables, list) or not all(
        isinstance(table, dict) and "quantity" in table for table in tables
    ):
        raise LaesError(
            'give each constraint a table [[constraints]], with quantity = "sent" or so.'
        )
    constraints = []
    for table in tables:
        arguments = dict(table)
        for key, value in table.items():
            checks.one_of("key in [[constraints]]", key, parameters_of(Constraint))
            if isinstance(value, list):
                arguments[key] = [None if limit == "free" else limit for limit in value]
        constraints.append(Constraint(**arguments))
    return constraints


@contextlib.contextmanager
def _errors_attributed(path: PathLike, line: int | None) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except LaesError as error:
        raise fault(path, line, str(error)) from None


def _network(parts: Mapping[str, Any]) -> Network:
    if "values" not in parts and "channels" not in parts:
        raise LaesError(
            "the links' values are missing. Give mean values, ON probabilities or both."
        )
    return Network(**parts)


def _table_parts(source: Source) -> dict[str, Any]:
    columns, names = read_link_table(source)
    parts: dict[str, Any] = {"names": names} if names else {}
    if "value" in columns:
        parts["values"] = Bernoulli(columns["value"])
    if "a" in columns:
        parts["values"] = Beta(columns["a"], columns["b"])
    if "channel" in columns:
        parts["channels"] = OnOff(columns["channel"])
    if "on_to_off" in columns:
        parts["channels"] = GilbertElliott(columns["on_to_off"], columns["off_to_on"])
    return parts | {name: columns[role] for role, name in _PER_LINK.items() if role in columns}


class _TomlFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with open_text(path, 2**26, encoding) as text:
            self.text = text.file.read()
        try:
            self.document = tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise fault(path, None, f"this is not valid TOML: {error}.") from None

    def at(self, *keys: str) -> contextlib.AbstractContextManager[None]:
        """Blame errors on the line of a key, given with the tables that it is in."""
        end = 0
        for key in keys:
            pattern = rf"""^[^#\n]*?(?<![\w/])["']?{re.escape(key)}["']?\s*[=.\]]"""
            match = re.compile(pattern, re.MULTILINE).search(self.text, end)
            end = match.start() if match else end
        return _errors_attributed(self.path, self.text.count("\n", 0, end) + 1)

    @contextlib.contextmanager
    def advising_keys(self) -> Iterator[None]:
        """Where the reader of another file asks for an argument, ask for the key."""
        try:
            yield
        except LaesError as error:
            if not re.search(r"\w=|`columns`", str(error)):
                raise
            advice = as_toml_keys(str(error)).replace(" (--encoding)", "").rstrip()
            raise FileError(f"{advice} In {self.path}, that is a key beside the path.") from None

    def beside(self, name: object) -> Path:
        if not isinstance(name, str):
            raise LaesError(f"expected a file's path in quotes; got {name!r}.")
        return self.path.parent / as_path(name.replace("\\", "/"))

    def files(self, key: str, pattern: Any) -> Any:
        """A path. Packet logs may also be a list, a table of links' names, or a pattern with *."""
        if key == "packets" and isinstance(pattern, dict):
            return {link: self.beside(name) for link, name in pattern.items()}
        if key == "packets" and isinstance(pattern, list):
            return list(map(self.beside, pattern))
        if key == "packets" and "*" in str(pattern):
            matches = glob.glob(pattern, root_dir=self.path.parent)
            return [self.beside(matches[i]) for i in natural_order(matches)] or self.beside(pattern)
        return self.beside(pattern) if key in _FILE_KEYS else pattern

    def network(self) -> Network:
        parts: dict[str, Any] = {}
        for key in sorted(self.document, key=lambda key: (key != "links", key == "interference")):
            value = self.document[key]
            with self.at(key):
                checks.one_of("key", key, _KEYS)
                if key in parts:
                    raise LaesError(f"the table of links gives the {key} too. Keep one of them.")
                if key == "links":
                    given = self.document.keys() & _TABLE_OPTIONS
                    options = {option: self.document[option] for option in given}
                    with self.advising_keys():
                        parts = _table_parts(Source(self.beside(value), **options))
                elif key in _TABLE_OPTIONS:
                    if "links" not in self.document:
                        raise LaesError(f"{key} belongs beside the file that it is for. Move it.")
                elif key == "channel_known":
                    parts[key] = checks.flag(key, value)
                elif key == "mechanisms":
                    parts[key] = _mechanisms(value)
                elif key == "constraints":
                    parts[key] = _constraints(value)
                elif key not in _LISTS:
                    parts[key] = self.part(key, value, parts)
                elif isinstance(value, list):
                    parts[key] = value
                else:
                    raise LaesError(f"{key} must be a list, with one for each link.")
        with _errors_attributed(self.path, None):
            return _network(parts)

    def part(self, role: str, value: object, parts: Mapping[str, object]) -> Any:
        forms = _FORMS[role]
        if not isinstance(value, dict):
            value = {next(iter(forms))[0]: value}
        known = dict.fromkeys(
            key for form in forms for key in (*form, *_options(form, forms[form]))
        )
        for key in value:
            with self.at(role, key):
                checks.one_of(f"key in [{role}]", key, known)
        for form, build in forms.items():
            options = {key: value[key] for key in _options(form, build) if key in value}
            if set(value) - set(options) == set(form):
                with self.at(role, form[0]), self.advising_keys():
                    values = [self.files(key, value[key]) for key in form]
                    if build in (ConflictGraph, ScheduleList):
                        values.insert(0, self.links(parts))
                    return build(*values, **options)
        choices = "; ".join(" and ".join(form) for form in forms)
        raise LaesError(f"[{role}] takes exactly one of: {choices}.")

    def links(self, parts: Mapping[str, object]) -> Any:
        """The links that edges and schedules refer to: the names given elsewhere, or a count."""
        named = (getattr(parts.get(role), "names", None) for role in ("values", "channels"))
        names = parts.get("names") or next(filter(None, named), None)
        counts = (getattr(parts.get(role), "links", None) for role in ("values", "channels"))
        return names or next(filter(None, counts), None) or _network(parts).links
