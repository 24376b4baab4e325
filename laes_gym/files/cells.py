"""What a table's cells may say. A parser raises ValueError with what it expected."""

import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Iterable

Parser = Callable[[str], float]

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_TRUE = "true t yes y on up wahr vrai verdadero vero verdadeiro waar"
_FALSE = "false f no n off down falsch faux falso onwaar"
FLAGS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
# What programs write where a number should be.
ABSENT = {"", "nan", "na", "n/a", "null", "none", "inf", "-inf", "infinity", "-infinity"}
ABSENT |= {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}

# Column names, as `word` spells them.
SLOT_WORDS = {"slot", "slots", "timeslot", "time_slot", "t", "step", "frame", "seq", "asn"}
TIME_WORDS = {"time", "timestamp", "datetime", "date"}
INDEX_WORDS = {"", "index", "idx", "row", "unnamed_0"}
LINK_WORDS = {"link", "links", "name", "node", "sender", "sensor", "id", "link_id", "node_id"}


def word(cell: str) -> str:
    """A column's name with no case, punctuation or unit: "ON chance (%)" is "on_chance"."""
    return "_".join(re.findall(r"\w+", re.sub(r"[(\[].*", "", cell.lower())))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_remark(cell: str) -> bool:
    """Whether a first cell may start a comment. A spreadsheet's error does not."""
    return cell.startswith("#") and cell.lower() not in ABSENT


def is_unit(cell: str) -> bool:
    """Whether a cell could stand under a column's name, as its unit or as a rule."""
    return re.fullmatch(r"[(\[].*[)\]]|[^\W\d]{0,4}|[-=_:%]+", cell) is not None


def parses(parser: Parser, cell: str) -> bool:
    try:
        parser(cell)
    except ValueError:
        return False
    return True


class Numbers:
    """Parsers for one file, which may use a decimal point or a decimal comma but not both."""

    def __init__(self) -> None:
        self._marks: set[str] = set()

    def number(self, cell: str) -> float:
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if not is_number(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise ValueError("a finite number, with no thousands separator")
        if "," in cell or "." in cell:
            self._marks.add("," if "," in cell else ".")
            if len(self._marks) > 1:
                raise ValueError("one decimal mark in the file, which has both ',' and '.'")
        return value

    def share(self, cell: str) -> float:
        """A number in [0, 1], a percentage, or true or false."""
        if cell.lower() in FLAGS:
            return FLAGS[cell.lower()]
        value = (
            float(f"{self.number(cell[:-1].strip()):f}e-2") if "%" in cell else self.number(cell)
        )
        if not 0 <= value <= 1:
            raise ValueError("a number in [0, 1]")
        return value


def flag(cell: str) -> float:
    if cell.lower() in FLAGS:
        return FLAGS[cell.lower()]
    if is_number(cell) and (value := float(cell.replace(",", "."))) in (0, 1):
        return value
    raise ValueError("0 or 1, true or false, on or off, yes or no")


def moment(cell: str) -> float:
    """A slot's number, or a time as seconds."""
    if is_number(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    with contextlib.suppress(ValueError):
        clock = re.fullmatch(r"(\d\d?)(:\d\d.*)", cell)
        text = f"1970-01-01 {clock[1]:0>2}{clock[2]}" if clock else cell.replace("/", "-")
        when = datetime.datetime.fromisoformat(text)
        return when.replace(tzinfo=when.tzinfo or datetime.UTC).timestamp()
    raise ValueError("a slot's number, or an ISO time such as 2024-01-31 12:00:00")


class Labels:
    """A parser that numbers the distinct names of a column in the order met."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

    def __call__(self, cell: str) -> float:
        if not cell or re.search(r"[\x00-\x1f\x7f-\x9f]", cell):
            raise ValueError("a link's name, with no control character")
        return self._codes.setdefault(unicodedata.normalize("NFC", cell), len(self._codes))

    @property
    def names(self) -> list[str]:
        """The names; whole numbers that were all saved as floats lose their decimals."""
        names = list(self._codes)
        if all(is_number(name) and re.search("[.,]", name) for name in names):
            values = [float(name.replace(",", ".")) for name in names]
            if all(value.is_integer() for value in values):
                return [str(int(value)) for value in values]
        return names


def natural_order(names: Iterable[str]) -> list[int]:
    """The order that sorts names with their digits as numbers: node2 before node10."""
    keys = [
        ([part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)], name)
        for name in names
    ]
    return sorted(range(len(keys)), key=keys.__getitem__)
