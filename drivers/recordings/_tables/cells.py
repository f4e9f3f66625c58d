"""From the text of a table's cells to numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from drivers.recordings._core import stamps

_MISSING = re.compile(
    r"|[+-]?nan(?:\(\w*\))?|na|n/a|n\.a\.|null|none|nat|<na>|missing|unavailable|unknown|[-–—]+|\?"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|name\?|null!|wert!|zahl!)"  # a spreadsheet's errors
    r"|[+-]?1[.,]#(?:qnan|snan|ind|inf)\d*|\*{3,}"  # Windows's C library, and a Fortran field that overflowed
    r"|[+-]?(?:over|ovf|overflow|overload|burnout)|\+{3,}",  # a logger's input out of range
    re.IGNORECASE,
)
_FORTRAN = re.compile(r"([+-]?\d*\.?\d*)[dD]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})")
_TYPESET = str.maketrans("−－＋．", "--+.")
_SPACED_SIGN = re.compile(r"^([+-]) +")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f])\d{3}(?:\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f])\d{3}(?:\1\d{3})*(,\d*)?"),
}
PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
"""As most cells are, which are then spared the slower tests."""
TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""1,234 and 1.234 are each a little over one, or over a thousand."""


def which_mark(mark: str) -> str:
    """Advice that says what each flag would make of the number, since the wrong one is off by a thousand."""
    own, other = ("comma", "point") if mark == "," else ("point", "comma")
    return f"give --decimal {own} if 1{mark}234 is a little over one, or --decimal {other} if it is over a thousand"


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _plain(cell: str) -> float | None:
    if "_" in cell:  # Python would read 1_000
        return None
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        cell = _SPACED_SIGN.sub(r"\1", cell.translate(_TYPESET))
        return float("e".join(filter(None, match.groups())) if (match := _FORTRAN.fullmatch(cell)) else cell)
    except ValueError:
        return None


@dataclass(frozen=True, slots=True)
class Notation:
    """How a file writes its numbers."""

    decimal: str | None = None
    """None where the file has not shown it: then a cell is read if it can mean only one thing."""
    grouped: bool = False
    """The other mark is known to part thousands."""

    def number(self, cell: str) -> float | None:
        """NaN for a missing reading, and None for anything else that is not a number."""
        if self.decimal != "," and PLAIN.fullmatch(cell):
            return float(cell)
        if self.decimal is None:
            if "," in cell and TWO_WAYS.fullmatch(cell):
                return None
            value = POINT.number(cell)
            return COMMA.number(cell) if value is None else value
        if ("," if self.decimal == "." else ".") not in cell and (value := _plain(cell.replace(",", "."))) is not None:
            return value
        if (match := _GROUPED[self.decimal].fullmatch(cell)) and (self.grouped or not TWO_WAYS.fullmatch(cell)):
            return float(cell.replace(match[1], "").replace(",", "."))
        return np.nan if is_missing(cell) else None


POINT, COMMA = Notation("."), Notation(",")


class Kind(IntEnum):  # hashed far faster than an Enum
    """What a cell holds."""

    MISSING = 0
    NUMBER = 1
    STAMP = 2
    WORD = 3


VALUES = (Kind.NUMBER, Kind.STAMP)


def kind(cell: str) -> Kind:
    """In either notation."""
    if PLAIN.fullmatch(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.MISSING
    if POINT.number(cell) is not None or COMMA.number(cell) is not None:
        return Kind.NUMBER
    return Kind.STAMP if stamps.is_stamp(cell) else Kind.WORD


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a table, split into cells."""

    line: int
    cells: Sequence[str]
    """Without the spaces around them."""
    text: str = ""
    is_comment: bool = False

    @property
    def filled(self) -> int:
        """The number of cells, but for empty ones at the end."""
        if self.cells and self.cells[-1]:
            return len(self.cells)
        return next((count for count in range(len(self.cells), 0, -1) if self.cells[count - 1]), 0)

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""
