"""What the formats agree on: how a reading is written, and how signals are named."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from drivers.arrays import Floats
from drivers.block import SignalTable
from drivers.limits import MOST_SIGNALS

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NO_NUMBER = r"(?ai:[-+]?(?:nan|inf(?:inity)?|ovf)|none|null)"  # ovf is Arduino's overflow
_READING = re.compile(f"({NUMBER})|{NO_NUMBER}")


def reading(text: str) -> float | None:
    """The number written, NaN where the sender says that it has none, and None for any other text."""
    if match := _READING.fullmatch(text):
        return float(text) if match[1] else math.nan
    return None


def samples(readings: Any) -> Floats:
    """A new array in which whatever is not a finite number is NaN."""
    with np.errstate(invalid="ignore"):  # raw bytes may hold a signalling NaN
        array = np.array(readings, dtype=np.float64, order="F")  # each signal in one run, as counting reads it
    if not (isinstance(readings, np.ndarray) and readings.dtype.kind in "iu"):
        array[np.isinf(array)] = np.nan
    return array


def as_signals(readings: Mapping[str, Sequence[Any]]) -> Mapping[str, Floats]:
    """One table, unless the signals differ in length."""
    if len(set(map(len, readings.values()))) != 1:
        return {name: samples(sent) for name, sent in readings.items()}
    table = np.array(list(readings.values()), np.float64)
    table[np.isinf(table)] = np.nan
    return SignalTable(tuple(readings), table.T)


def positions(count: int) -> tuple[str, ...]:
    return tuple(str(position + 1) for position in range(count))


def quote(sent: str | bytes) -> str:
    """The start of what a sender wrote, safe for a log."""
    text = sent[:61] if isinstance(sent, str) else sent[:61].decode(errors="replace")
    return repr(text[:60]) + "..." * (len(text) > 60)


def _names_or_count(signals: Any) -> Sequence[str]:
    if type(signals) is int and 0 < signals <= MOST_SIGNALS:
        return positions(signals)
    named = isinstance(signals, list | tuple) and all(isinstance(name, str) and name for name in signals)
    if named and 0 < len(signals) == len(set(signals)) <= MOST_SIGNALS:
        return tuple(signals)
    raise ValueError('write how many there are, or a different name for each, such as ["g1", "g2"]')


SignalNames = Annotated[tuple[str, ...], BeforeValidator(_names_or_count)]
