"""What a table's cells may say. A parser raises ValueError with what it expected."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

Parser = Callable[[str], float]

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_TRUE = "true t yes y on up wahr vrai verdadero vero verdadeiro waar"
_FALSE = "false f no n off down falsch faux falso onwaar"
FLAGS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
# What programs write where a number should be.
NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-inf", "-infinity"}
ABSENT = NOTHING | {"inf", "infinity", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}

# Stands for the cells that a short row lacks. Unlike an empty cell, it never has a meaning.
LACKING = "\0"

LEAST_SNR = -20.0
"""A strength below this is a received power in dBm, and no signal-to-noise ratio in dB."""
_STRONGEST_DBM = -1.0
_STRONGEST_SNR = 50.0


def word(cell: str) -> str:
    """A column's name with no case, punctuation or unit: "ON chance (%)" is "on_chance"."""
    return "_".join(re.findall(r"\w+", re.sub(r"[(\[].*", "", cell.lower())))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def parsed_number(cell: str) -> float:
    """The value of a cell that `is_number`, with either decimal mark."""
    return float(cell.replace(",", "."))


def is_remark(cell: str) -> bool:
    """Whether a first cell may start a comment. A spreadsheet's error does not."""
    return cell.startswith("#") and cell.lower() not in ABSENT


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
        if not is_number(cell) or not math.isfinite(value := parsed_number(cell)):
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
        number = self.number(cell[:-1].strip() if "%" in cell else cell)
        value = float(f"{number:f}e-2") if "%" in cell else number
        if not 0 <= value <= 1:
            raise ValueError("a number in [0, 1]")
        return value


def flag(cell: str) -> float:
    if cell.lower() in FLAGS:
        return FLAGS[cell.lower()]
    if is_number(cell) and (value := parsed_number(cell)) in (0, 1):
        return value
    raise ValueError("0 or 1, true or false, on or off, yes or no")


class Strengths:
    """A parser of signal strengths: ON at the threshold or above, and OFF if there is none.

    `missing` are the numbers that stand for "not heard", or None if the user has not said.
    """

    def __init__(self, threshold: float, missing: Collection[float] | None) -> None:
        self.missing = missing
        self._threshold = threshold
        self._numbers = Numbers()
        self._too_strong = set[float]()

    def __call__(self, cell: str) -> float:
        if cell.lower() in NOTHING:
            return 0.0
        strength = self._numbers.number(cell.removesuffix("dBm").rstrip())
        if self.missing is None and strength >= self._strongest():
            self._too_strong.add(strength)
        return float(strength >= self._threshold and strength not in (self.missing or ()))

    def _strongest(self) -> float:
        """What no radio measures, on the scale that the threshold shows."""
        if self._threshold < LEAST_SNR:
            return _STRONGEST_DBM
        return _STRONGEST_SNR if self._threshold < 0 else math.inf

    def doubt(self) -> str:
        """Why the cells that were parsed cannot be taken at their word; empty if they can."""
        if not self._too_strong:
            return ""
        listed = ", ".join(f"{number:g}" for number in sorted(self._too_strong)[-5:])
        return (
            f"strengths of {listed} would count as ON, and may stand for 'not heard'. If they do, "
            f"say missing=[{listed}]. If every number was measured, say missing=[]."
        )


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
            values = [parsed_number(name) for name in names]
            if all(value.is_integer() for value in values):
                return [str(int(value)) for value in values]
        return names


def natural_order(names: Iterable[str]) -> list[int]:
    """The order that sorts names with their digits as numbers: node2 before node10.

    natsort would place accented letters elsewhere, and so renumber the links of network files.
    """

    def key(name: str) -> tuple[list[str], str]:
        parts = re.split(r"(\d+)", name)
        return [part.zfill(30) if part.isdecimal() else part for part in parts], name

    keys = list(map(key, names))
    return sorted(range(len(keys)), key=keys.__getitem__)
