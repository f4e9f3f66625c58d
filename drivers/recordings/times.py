"""Telling a time column from a signal, and the sample rate from it."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from drivers.block import Samples
from drivers.recordings.cells import number
from drivers.recordings.columns import Column, split_heading

_SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "micros", "microseconds"], 1e-6),
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "elapsed", "epoch"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HOLE = 1.75  # a step this many times the usual one is missing data, not a slower rate


def timestamp(cell: str) -> float | None:
    """Seconds since 1970 from an ISO 8601 time. UTC where it names no zone, as only differences are used."""
    if not _DATE.match(cell):
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def lenient(cells: Sequence[str], column: Column) -> Samples:
    """NaN where a time cannot be read: that is no reason to refuse the readings beside it."""
    read = number if column.is_numeric else timestamp
    return np.array([read(cell.strip()) for cell in cells], dtype=np.float64)


class Holes:
    """Finds where rows are missing from a column of times in any unit, which comes in pieces."""

    def __init__(self) -> None:
        self._last = np.nan
        self._usual_step = np.inf

    def find(self, times: Samples) -> list[int]:
        """The rows that follow a hole."""
        rows = np.flatnonzero(np.isfinite(times))
        if not len(rows):
            return []
        # A row whose time cannot be read is still there.
        steps = np.diff(times[rows], prepend=self._last) / np.diff(rows, prepend=-1)
        self._last = times[-1] if np.isfinite(times[-1]) else np.nan
        ticks = steps[steps > 0]
        if len(ticks) >= (1 if np.isinf(self._usual_step) else 20):
            self._usual_step = float(np.quantile(ticks, 0.9, method="lower"))
        return [int(row) for row in rows[steps > _HOLE * self._usual_step]]


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W_]+", split_heading(column.heading)[0].lower()) or [""]


def _seconds_per_unit(column: Column) -> float | None:
    """From `time (ms)`, `time_ms` or `millis`."""
    return _SECONDS_IN.get((column.unit or _words(column)[-1]).lower())


def is_time(column: Column, values: Samples) -> bool:
    """Whether a numeric column is a time, judged by its heading and its first values."""
    steps = np.diff(values[np.isfinite(values)])
    if not column.heading:
        return column.position == 1 and len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], 0.01, 0)
    words, has_time_unit = _words(column), _seconds_per_unit(column) is not None
    if words[0] in _TIME_WORDS and (len(words) == 1 or has_time_unit):
        return True
    # "T" may be a tension, "S" a stress and "min" a minimum, so these must also behave like a time.
    if column.unit and not has_time_unit:
        return False
    in_short_units = has_time_unit and (column.unit or words[-1]).lower() != "min"
    suggestive = words in (["t"], ["t", "min"]) or in_short_units or not _TIME_WORDS.isdisjoint(words)
    return suggestive and bool(np.all(steps >= 0) and np.any(steps > 0))


def in_seconds(column: Column, values: Samples) -> Samples | None:
    """A numeric time in seconds. Whole numbers with no unit could be milliseconds or row numbers, so give None."""
    if factor := _seconds_per_unit(column):
        return values * factor
    return values if not column.unit and np.any(values[np.isfinite(values)] % 1) else None


def rate_from(seconds: Samples) -> float | None:
    """Hz, from the times of consecutive rows, which may be rounded so far that they repeat."""
    steps = np.diff(seconds)
    if np.any(steps < 0):
        return None
    ticks = np.flatnonzero(steps > 0) + 1
    if np.all(steps != 0):
        spans = steps[ticks - 1]
        rows = np.ones(len(spans))
    else:  # only from one tick to the next is the number of rows known
        spans, rows = np.diff(seconds[ticks]), np.diff(ticks).astype(np.float64)
    if not len(spans):
        return None
    regular = spans <= _HOLE * np.quantile(spans, 0.9, method="lower")
    rate = rows[regular].sum() / spans[regular].sum()
    return float(f"{rate:.6g}") if np.isfinite(rate) else None  # the last digits are the times' rounding
