"""Packet logs: a row for each packet received. A sequence number that is missing is a slot OFF."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Ints
from laes_gym.base.errors import LaesError
from laes_gym.files import cells, counters, roles
from laes_gym.files.counters import Counted, Wrap
from laes_gym.files.roles import LINK_WORDS, Roles
from laes_gym.files.table import MOST_CELLS, Source, Table, open_table
from laes_gym.files.text import fault, warn
from laes_gym.storage.archive import PathLike

_SEQUENCE = {"seq", "seqno", "seq_no", "seqnum", "seq_num", "seq_nr", "sequence", "sequence_number"}
_COUNTER = {"fcnt", "f_cnt", "counter", "frame", "packet", "sn", "number", "slot", "asn"}
_SENDER = LINK_WORDS | {"src", "source", "from", "mote", "moteid", "device", "dev_eui", "deveui"}
_RECEIVER = {"dst", "dest", "destination", "to", "receiver"}
_OUTCOME = {"on", "ok", "success", "received", "lost", "crc", "crc_ok", "ack", "acked", "status"}
_ROLES = {"seq": ("sequence", "slot", "number"), "link": ("node", "name"), "on": (), "rssi": ()}


class _Log(NamedTuple):
    """One link's packets."""

    path: PathLike
    counted: Counted
    on: Bools


def _whole(cell: str) -> float:
    number = float(int(cell, 16)) if cell.lower().startswith("0x") else cells.Numbers().number(cell)
    if not (number.is_integer() and 0 <= number < 2**53):
        raise ValueError("a sequence number: whole, and 0 or more")
    return number


def _counts_up(sample: Sequence[str]) -> bool:
    if not all(cells.parses(_whole, cell) for cell in sample):
        return False
    steps = np.diff(list(map(_whole, sample)))
    return bool((steps > 0).any() and (steps < 0).sum() <= len(steps) / 4)


def _columns(table: Table, threshold: float | None) -> Roles:
    found = roles.given_roles(table, _ROLES, several=["link"])
    is_chosen = "seq" in found
    numbers = found.get("seq") or roles.named(table, _SEQUENCE) or roles.named(table, _COUNTER)
    rising = [
        i for i in roles.free(table, found) if table.width == 1 or _counts_up(table.sample[i])
    ]
    if not table.header and not numbers and rising == [0]:
        numbers = rising
    links = found.get("link") or roles.named(table, _SENDER, found)
    likely: dict[str, Any] = {"seq": (numbers or rising or [0])[0]} | (
        {"link": links[0]} if links else {}
    )
    if len(numbers) != 1 or (len(links) > 1 and "link" not in found):
        raise roles.unsure(
            table, "it is not clear which columns number packets and name links.", likely
        )
    for column in () if "link" in found else roles.named(table, _RECEIVER):
        if len(set(table.sample[column])) > 1:
            raise roles.unsure(
                table, "it has several receivers.", likely | {"link": [*links, column]}
            )
    for column in () if is_chosen else roles.named(table, _OUTCOME, found):
        cause = f"column {table.column_name(column)} may say that a row's packet did not arrive."
        raise roles.unsure(table, cause, likely | {"on": column})
    found |= {"seq": numbers, "link": links}
    if threshold is not None and "rssi" not in found:
        found["rssi"] = roles.named(table, {"rssi", "rss", "rssi_dbm", "mean_rssi"})
        if len(found["rssi"]) != 1:
            raise roles.unsure(
                table, "threshold needs strengths.", likely | {"rssi": table.width - 1}
            )
    if threshold is None and "rssi" in found:
        raise table.fault(None, "a column of strengths needs threshold=.")
    return found


def _read_file(source: Source, name: str, threshold: float | None, wrap: Wrap) -> dict[str, _Log]:
    with open_table(source, _SEQUENCE | _COUNTER | _SENDER) as table:
        found, labels = _columns(table, threshold), cells.Labels()
        lines, numbers, codes, flags, strong = table.read(
            (found["seq"], _whole, np.int64),
            (found["link"], labels, np.int64),
            (found.get("on", []), cells.flag, bool),
            (found.get("rssi", []), cells.Strengths(threshold or 0), bool),
        )
        on, logs, met = np.asarray(flags.all(axis=1) & strong.all(axis=1)), {}, labels.names
        if wrap and numbers.max() >= wrap:
            raise table.fault(lines[numbers.argmax()], f"this number is not below wrap={wrap}.")
        kinds, link_of = np.unique(np.pad(codes, [(0, 0), (0, 1)]), axis=0, return_inverse=True)
        by_link = np.argsort(link_of.ravel(), kind="stable")
        parts = np.split(by_link, np.cumsum(np.bincount(link_of.ravel()))[:-1])
        for kind, rows in zip(kinds, parts, strict=True):
            try:
                counted = counters.count(numbers[rows, 0], wrap)
            except counters.UnclearStepError as step:
                cause = (
                    "the sequence number steps back, but to no start. Give wrap=, or split the log."
                )
                raise table.fault(lines[rows[step.row]], cause) from None
            logs[">".join(met[code] for code in kind[:-1]) or name] = _Log(
                source.path, counted, on[rows]
            )
        _refuse_mixed_links(table, found, logs)
        roles.report_near_twins(table, met)
        _share_laps(list(logs.values()), parts)
        unused = table.column_names(roles.free(table, found)) or "none"
        table.note(
            None,
            f"packets are numbered by column {table.column_names(found['seq'])}. Unused: {unused}.",
        )
    names = list(logs)
    return {names[place]: logs[names[place]] for place in cells.natural_order(names)}


def _refuse_mixed_links(table: Table, found: Roles, logs: Mapping[str, _Log]) -> None:
    others, log = roles.free(table, found), next(iter(logs.values()))
    odd = log.counted.events["repeated packets"] + log.counted.events["restarts"]
    for column in others if odd and not found["link"] and not table.source.columns else ():
        sample = table.sample[column]
        is_few = 1 < len(set(sample)) <= len(sample) / 2 and "-" not in sample[0][:1]
        is_text = not all(map(cells.is_number, sample)) and 1 < len(set(sample)) < len(sample)
        if is_text or (is_few and 4 * odd >= len(log.on)):
            cause = f"numbers come again, and column {table.column_name(column)} may name links."
            raise roles.unsure(table, cause, {"seq": found["seq"][0], "link": column})


def _share_laps(logs: Sequence[_Log], rows_of: Sequence[Ints]) -> None:
    """A link that is first heard after another's counter has wrapped starts in that lap too."""
    lead = min(range(len(logs)), key=lambda link: (not logs[link].counted.wrap, rows_of[link][0]))
    size, leading = logs[lead].counted.wrap, rows_of[lead]
    for log, rows in zip(logs, rows_of, strict=True):
        if size and leading[0] < rows[0] < leading[-1]:
            then = logs[lead].counted.numbers[np.searchsorted(leading, rows[0]) - 1]
            log.counted.numbers[:] += size * max(0, round((then - log.counted.numbers[0]) / size))


def _slots(logs: Sequence[_Log]) -> list[Ints]:
    """After a restart a link goes on in the next slot; links that all restart alike, together."""
    restarts = {int(log.counted.lives[-1]) for log in logs}
    slots = [log.counted.numbers.copy() for log in logs]
    groups = (
        [range(len(logs))] if len(restarts) == 1 else [range(i, i + 1) for i in range(len(logs))]
    )
    least = min(1, *(int(log.counted.numbers.min()) for log in logs))
    for group in groups:
        for life in range(1, logs[group[0]].counted.lives[-1] + 1):
            end = max(slots[link][logs[link].counted.lives == life - 1].max() for link in group)
            for link in group:
                slots[link][logs[link].counted.lives == life] += end + 1 - least
    return slots


def _named_paths(paths: Any) -> dict[str, PathLike]:
    if isinstance(paths, Mapping):
        return {str(name): path for name, path in paths.items()}
    given = (
        [paths] if isinstance(paths, str | os.PathLike) or not np.iterable(paths) else list(paths)
    )
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise LaesError("paths must be the path of a packet log, or a list of them, one a link.")
    given = (
        given
        if isinstance(paths, Sequence)
        else [given[i] for i in cells.natural_order(map(str, given))]
    )
    stems = [Path(os.fspath(path).removesuffix(".gz")).stem for path in given]
    for names in (stems, [Path(path).parent.name for path in given]):
        if len(set(names)) == len(given):
            return dict(zip(names, given, strict=True))
    raise LaesError("Some of these logs have one name. Give a dict of links' names and paths.")


def read_packets(
    paths: Any, source: Source, threshold: float | None, wrap: Wrap
) -> tuple[Bools, list[str]]:
    """Slots x links, from any link's lowest number to the highest. `source` has the options."""
    logs: dict[str, _Log] = {}
    for file_name, path in _named_paths(paths).items():
        for name, log in _read_file(source._replace(path=path), file_name, threshold, wrap).items():
            if logs.setdefault(name, log) is not log:
                raise fault(path, None, f"link {name!r} is in {logs[name].path} too. Join the two.")
    slots = _slots(list(logs.values()))
    first, last = min(own.min() for own in slots), max(own.max() for own in slots)
    where = next(iter(logs.values())).path
    if (last - first + 1) * len(logs) > MOST_CELLS:
        cause = f"numbers from {first:,} to {last:,} are over the limit of {MOST_CELLS:,} cells."
        raise fault(where, None, f"{cause} Check that they count packets.")
    on = np.zeros((last - first + 1, len(logs)), bool)
    for link, ((name, log), own) in enumerate(zip(logs.items(), slots, strict=True)):
        on[own[log.on] - first, link] = True
        if events := log.counted.events:
            told = ", ".join(f"{event} ({count:,})" for event, count in events.items())
            warn(
                log.path,
                None,
                f"link {name!r} has {told}. Each packet counts once, in its own slot.",
            )
    brief = [name for name, own in zip(logs, slots, strict=True) if np.ptp(own) + 10 < len(on) / 2]
    if brief:
        cause = f"the numbers of {checks.listed(brief)} span under half of the {len(on):,} slots."
        warn(
            where, None, f"{cause} Outside that they are OFF: check that all links count together."
        )
    return on, list(logs)
