"""Packet logs: a row for each packet received. A sequence number that is missing is a slot OFF."""

import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Ints
from laes_gym.base.errors import LaesError
from laes_gym.files import cells, counters, roles
from laes_gym.files.advice import UnsureError, asking
from laes_gym.files.counters import Counted, Wrap
from laes_gym.files.roles import LINK_WORDS, Roles
from laes_gym.files.table import MOST_CELLS, Source, Table, open_table
from laes_gym.files.text import fault, is_frame, warn
from laes_gym.files.times import Order
from laes_gym.storage.archive import PathLike

_SEQUENCE = {"seq", "seqno", "seq_no", "seqnum", "seq_num", "seq_nr", "sequence", "sequence_number"}
_COUNTER = {"fcnt", "f_cnt", "counter", "frame", "packet", "sn", "number", "slot", "asn"}
_SENDER = LINK_WORDS | {"src", "source", "from", "mote", "moteid", "device", "dev_eui", "deveui"}
_RECEIVER = {"dst", "dest", "destination", "to", "receiver"}
_SHARED = "packets that share a slot"
_STRENGTH = {"rssi", "rss", "rssi_dbm", "mean_rssi"}
_ROLES: dict[str, Any] = {"seq": ("sequence", "slot", "number"), "link": ("node", "name")}
_ROLES |= dict.fromkeys(["time", "on", "rssi"], ())


class PacketOptions(NamedTuple):
    threshold: float | None
    missing: Collection[float] | None
    wrap: Wrap
    slot_length: float | None
    counters: Literal["shared", "own"] | None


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


def _columns(table: Table, options: PacketOptions) -> Roles:
    assigned = roles.given_roles(table, _ROLES, several=["link"])
    key, other = ("time", "seq") if options.slot_length else ("seq", "time")
    times = roles.named(table, roles.TIME_WORDS | {"t"})
    is_chosen = key in assigned
    numbers = roles.named(table, _SEQUENCE) or roles.named(table, _COUNTER)
    numbers = assigned.get(key) or (times if options.slot_length else numbers)
    rising = [
        i for i in roles.free(table, assigned) if _counts_up(table.sample[i]) or table.width < 2
    ]
    if not table.header and not numbers and rising == [0]:
        numbers = rising
    if other in assigned or (times and not numbers and not set(rising) - set(times)):
        raise table.fault(None, "give slot_length= if, and only if, the log has no counter.")
    links = assigned.get("link") or roles.named(table, _SENDER, assigned)
    if len(numbers) != 1 or (len(links) > 1 and "link" not in assigned):
        raise UnsureError(table, "the columns of counters and of links are not clear.")

    named = {key: numbers} | ({"link": links} if links else {})
    if "link" not in assigned:
        for column in roles.named(table, _RECEIVER):
            if len(set(table.sample[column])) > 1:
                raise UnsureError(table, "several receivers.", named | {"link": [*links, column]})
    if not is_chosen:
        for column in roles.named(table, roles.OUTCOME_WORDS, assigned):
            cause = (
                f"column {table.column_name(column)} may say that a row's packet did not arrive."
            )
            raise UnsureError(table, cause, named | {"on": column})
    assigned |= {key: numbers, "link": links}
    if options.threshold is not None and "rssi" not in assigned:
        assigned["rssi"] = roles.named(table, _STRENGTH)
        if len(assigned["rssi"]) != 1:
            strengths = [i for i, name in enumerate(table.words) if "rss" in name]
            raise UnsureError(table, "threshold needs strengths.", named | {"rssi": strengths})
    if options.threshold is None and "rssi" in assigned:
        raise table.fault(None, "a column of strengths needs threshold=.")
    return assigned


def _counted(table: Table, lines: Ints, numbers: Ints, options: PacketOptions) -> Counted:
    if options.slot_length:
        events = +Counter({_SHARED: len(numbers) - len(np.unique(numbers))})
        return Counted(numbers, np.zeros(len(numbers), int), events, None)
    if options.wrap and numbers.max() >= options.wrap:
        raise table.fault(lines[numbers.argmax()], f"this number is not below wrap={options.wrap}.")
    try:
        return counters.count(numbers, options.wrap)
    except counters.UnclearStepError as step:
        cause = "the counter steps back to no start. Split the log; if it wraps here, give wrap=."
        raise table.fault(lines[step.args[0]], cause) from None


@asking("seq or time; and perhaps link, on and rssi")
def _read_file(source: Source, name: str, options: PacketOptions) -> dict[str, _Log]:
    with open_table(source, _SEQUENCE | _COUNTER | _SENDER) as table:
        assigned = _columns(table, options)
        labels = cells.Labels()
        logs = {}
        parts = []
        order = Order(table, assigned)
        strengths = cells.Strengths(options.threshold or 0, options.missing)
        lines, numbers, codes, flags, strong = table.read(
            *(order.wanted or [(assigned["seq"], _whole, np.int64)]),
            (assigned["link"], labels, np.int64),
            (assigned.get("on", []), cells.flag, bool),
            (assigned.get("rssi", []), strengths, bool),
        )
        if doubt := strengths.doubt():
            raise table.fault(None, doubt)
        length = options.slot_length
        arrived = np.asarray(flags.all(axis=1))
        met = labels.names
        numbers = np.ravel(order.slots([numbers], lines, length) if length else numbers)
        kinds, link_of = np.unique(np.pad(codes, [(0, 0), (0, 1)]), axis=0, return_inverse=True)
        by_link = np.argsort(link_of, None, "stable")
        ends = np.bincount(link_of.ravel()).cumsum()
        for kind, every in zip(kinds, np.split(by_link, ends[:-1]), strict=True):
            is_corrupt = counters.is_corrupt(numbers[every], arrived[every]) & (not length)
            parts.append(rows := every[~is_corrupt])
            counted = _counted(table, lines[rows], numbers[rows], options)
            counted.events.update(["failed packets with a stray number"] * is_corrupt.sum())
            on = arrived[rows] & strong[rows].all(axis=1)
            logs[">".join(met[code] for code in kind[:-1]) or name] = _Log(source.path, counted, on)
        _refuse_mixed_links(table, assigned, logs)
        roles.refuse_near_twins(table, met)
        _share_laps(list(logs.values()), parts)
        unused = table.column_names(roles.free(table, assigned)) or "none"
        used = table.column_names(assigned.get("seq") or assigned["time"])
        table.note(None, f"packets are numbered by column {used}. Unused: {unused}.")
    names = list(logs)
    return {names[place]: logs[names[place]] for place in cells.natural_order(names)}


def _refuse_mixed_links(table: Table, assigned: Roles, logs: Mapping[str, _Log]) -> None:
    log = next(iter(logs.values()))
    odd = sum(log.counted.events[event] for event in ("repeated packets", "restarts", _SHARED))
    hint = roles.link_hint(table, assigned, numbers_too=4 * odd >= len(log.on))
    if hint and not table.source.columns:
        raise UnsureError(table, f"these may be several links' packets.{hint}")
    if hint:
        table.warn(None, f"all rows are read as one link's.{hint}")


def _share_laps(logs: Sequence[_Log], rows_of: Sequence[Ints]) -> None:
    """A link that is first heard after another's counter has wrapped starts in that lap too."""
    lead = min(range(len(logs)), key=lambda link: (not logs[link].counted.wrap, rows_of[link][0]))
    size = logs[lead].counted.wrap
    leading = rows_of[lead]
    for log, rows in zip(logs, rows_of, strict=True):
        if size and leading[0] < rows[0] < leading[-1]:
            then = logs[lead].counted.numbers[np.searchsorted(leading, rows[0]) - 1]
            log.counted.numbers[:] += size * max(0, round((then - log.counted.numbers[0]) / size))


def _slots(logs: Sequence[_Log]) -> list[Ints]:
    """After a restart a link goes on in the next slot; links that all restart alike, together."""
    restarts = {int(log.counted.lives[-1]) for log in logs}
    slots = [log.counted.numbers.copy() for log in logs]
    groups = np.arange(len(logs)).reshape((1, -1) if len(restarts) == 1 else (-1, 1))
    least = min(1, *(int(log.counted.numbers.min()) for log in logs))
    for group in groups:
        for life in range(1, logs[group[0]].counted.lives[-1] + 1):
            end = max(slots[link][logs[link].counted.lives == life - 1].max() for link in group)
            for link in group:
                slots[link][logs[link].counted.lives == life] += end + 1 - least
    return slots


def _refuse_late_starters(logs: Mapping[str, _Log], slots: Sequence[Ints]) -> None:
    """A link that starts late was not heard at first, or has a counter of its own."""
    first = min(link_slots.min() for link_slots in slots)
    length = max(link_slots.max() for link_slots in slots) - first
    for (name, log), link_slots in zip(logs.items(), slots, strict=True):
        lead = link_slots.min() - first
        longest_outage = np.diff(np.unique(link_slots)).max(initial=1) - 1
        # Less than this is within its usual losses, or changes its ON share by under 1%.
        if lead > max(3 + 5 * longest_outage, length / 100):
            raise fault(
                log.path,
                None,
                f"the numbers of link {name!r} start {lead:,} after another link's. If all links "
                'count together, and it was OFF until then, say counters="shared". If each counts '
                'from a start of its own, say counters="own".',
            )


def _named_paths(paths: Any) -> dict[str, PathLike]:
    if isinstance(paths, Mapping):
        return {str(name): path for name, path in paths.items()}
    is_one = isinstance(paths, str | os.PathLike) or is_frame(paths) or not np.iterable(paths)
    listed_paths = [paths] if is_one else list(paths)
    if listed_paths and all(map(is_frame, listed_paths)):
        return {str(number): frame for number, frame in enumerate(listed_paths)}
    if not listed_paths or not all(isinstance(path, str | os.PathLike) for path in listed_paths):
        raise LaesError("paths must be a packet log's path or DataFrame, or a list of them.")
    if not isinstance(paths, Sequence):
        listed_paths = [listed_paths[i] for i in cells.natural_order(map(str, listed_paths))]
    stems = [Path(os.fspath(path).removesuffix(".gz")).stem for path in listed_paths]
    for names in (stems, [Path(path).parent.name for path in listed_paths]):
        if len(set(names)) == len(listed_paths):
            return dict(zip(names, listed_paths, strict=True))
    raise LaesError("Some of these logs have one name. Give a dict of links' names and paths.")


def read_packets(source: Source, options: PacketOptions) -> tuple[Bools, list[str]]:
    """Slots x links, from any link's lowest number to the highest. `source` may have many paths."""
    logs: dict[str, _Log] = {}
    for file_name, path in _named_paths(source.path).items():
        for name, log in _read_file(source._replace(path=path), file_name, options).items():
            if logs.setdefault(name, log) is not log:
                raise fault(path, None, f"link {name!r} is in an earlier log too. Join the two.")
    slots = _slots(list(logs.values()))
    if options.counters == "own":
        slots = [link_slots - link_slots.min() for link_slots in slots]
    elif options.counters is None and not options.slot_length:
        _refuse_late_starters(logs, slots)
    first = min(link_slots.min() for link_slots in slots)
    last = max(link_slots.max() for link_slots in slots)
    where = next(iter(logs.values())).path
    if not (last - first + 1.0) * len(logs) <= MOST_CELLS:
        cause = f"numbers from {first:,} to {last:,} are over the limit of {MOST_CELLS:,} cells."
        raise fault(where, None, f"{cause} Check that they count packets.")
    on = np.zeros((int(last - first) + 1, len(logs)), bool)
    for link, ((name, log), packet_slots) in enumerate(zip(logs.items(), slots, strict=True)):
        on[(packet_slots[log.on] - first).astype(int), link] = True
        if events := log.counted.events:
            told = ", ".join(f"{event} ({count:,})" for event, count in events.items())
            warn(log.path, None, f"link {name!r} has {told}. Each packet counts once, in its slot.")
    return on, list(logs)
