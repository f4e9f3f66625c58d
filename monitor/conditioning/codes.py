"""Rejecting the numbers that loggers write in place of a reading.

A verdict rests on earlier readings alone, so no reading waits for it, and the cuts between blocks do not matter.
"""

import base64
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Flags, Floats
from monitor.conditioning.calibration import Calibration
from monitor.conditioning.checks import REMEMBERED, is_reached
from monitor.conditioning.health import RangeCheck
from monitor.signals import Columns, Part, SignalBlock, State

try:
    from monitor.conditioning._checks import pass_plain
except ImportError:  # the counting kernel warns of a missing compiler
    from monitor.conditioning.checks import pass_plain

CODES = (
    *(sign * code for code in (6999, 7999, 9999, 99999, 999999, 9999999, 99999999, 999999999) for sign in (-1, 1)),
    *(-999, -999.9, -999.99, -9999.9, -9999.99, -1e6, -(2**31)),
)
"""Larger ones, such as SCPI's 9.9e37, are never a valid stress."""


class CodeCheck(Part):
    """Rejects a gauge's `missing` readings, and a well-known code that its signal cannot have reached."""

    def __init__(self, range_check: RangeCheck, gauges: Sequence[Calibration]) -> None:
        super().__init__(range_check.names)
        self._range_check = range_check
        self._missing = [as_read(gauge.missing or ()) for gauge in gauges]
        self._has_missing, known = np.array([bool(each) for each in self._missing]), as_read(CODES)
        self._known = [frozenset[float]() if gauge.missing is None else known for gauge in gauges]
        self._codes = np.array(sorted(known.union(*self._missing)))
        self._recent = np.full((len(gauges), REMEMBERED), np.nan, "<f4")  # the latest last; small, to be saved

    def process(self, readings: SignalBlock, valid: Flags | None) -> Flags | None:
        """Which of the `valid` readings are no code. None stands for all the readings."""
        rows, values = readings.rows, readings.values
        doubtful = np.zeros(len(rows), bool) if valid is None else np.asarray(~valid.all(axis=1))
        pass_plain(self._recent, self._has_missing, self._codes, rows, values, readings.low, readings.high, doubtful)
        if not np.count_nonzero(doubtful):
            return valid
        valid = np.ones(values.shape, bool) if valid is None else valid
        for at in np.flatnonzero(doubtful).tolist():
            kept = self._check(row := rows.item(at), values[at, valid[at]])
            valid[at, valid[at].copy()] = kept
            self._range_check.count_rejected(row, len(kept) - int(np.count_nonzero(kept)), values.shape[1])
        return valid

    def _check(self, row: int, readings: Floats) -> Flags:
        """A run of one code has one verdict."""
        kept, recent, done = np.ones(len(readings), bool), self._recent[row].tolist(), 0
        history = readings.astype(self._recent.dtype)
        coded = self._codes.take(self._codes.searchsorted(readings), mode="clip") == readings
        edges = np.concatenate([[True], readings[1:] != readings[:-1], [True]])[: len(readings) + 1]
        starts, stops = np.flatnonzero(coded & edges[:-1]), np.flatnonzero(coded & edges[1:]) + 1
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            recent = (recent + history[max(done, start - REMEMBERED) : start].tolist())[-REMEMBERED:]
            code, done = readings.item(start), start
            if code in self._missing[row] or (code in self._known[row] and not is_reached(code, recent)):
                kept[start:stop], done = False, stop
        self._recent[row] = (recent + history[done:][-REMEMBERED:].tolist())[-REMEMBERED:]
        return kept

    def reset(self, row: int) -> None:
        self._recent[row] = np.nan

    def snapshot(self) -> Columns:
        return {"recent": [base64.b64encode(row.tobytes()).decode() for row in self._recent]}

    def restore(self, row: int, state: State) -> None:
        self._recent[row] = np.frombuffer(base64.b64decode(state["recent"]), self._recent.dtype)


def as_read(codes: Sequence[float]) -> frozenset[float]:
    """A binary file or frame holds -999.9 in single precision."""
    return frozenset([*codes, *np.array(codes, np.float32).tolist()])
