"""Each minute of signal in four numbers, which is enough to see what changes slowly."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.engine.recorders import CountedBlock, Recorder

MINUTE = 60.0 - 1e-6  # seconds, less the rounding of their sum


class Minute(NamedTuple):
    """It ends with the sample that completes a minute of measured time. Stresses are in MPa."""

    seconds: float
    low: float
    high: float
    mean: float

    def joined(self, later: "Minute") -> "Minute":
        seconds = self.seconds + later.seconds
        mean = self.mean + (later.mean - self.mean) * later.seconds / seconds
        return Minute(seconds, min(self.low, later.low), max(self.high, later.high), mean)


Minutes = dict[int, list[Minute]]
"""Consecutive ones, by row."""


Tables = dict[int, Floats]
"""The same, with a row of numbers for each minute."""


def minutes_of(table: Floats) -> list[Minute]:
    """A slow record has very many, and `Minute` itself would make a call in Python for each."""
    return list(map(partial(tuple.__new__, Minute), zip(*table.T.tolist(), strict=True)))


class MinuteRecorder(Recorder):
    """Keeps each plane's open minute, and hands on those that a block completes. Without a rate there are none."""

    saved = "seconds", "low", "high", "area"

    def __init__(self, names: Sequence[str], on_minutes: Callable[[Tables], None]) -> None:
        super().__init__(names)
        self._on_minutes = on_minutes
        self.seconds, self.area = np.zeros((2, len(names)))  # the area is in MPa seconds
        self.low, self.high = np.full(len(names), np.inf), np.full(len(names), -np.inf)

    def on_block(self, block: CountedBlock) -> None:
        stress = block.stress
        rows, values, seconds, lengths = stress.rows, stress.values, stress.seconds, stress.lengths
        low, high, completed = stress.low, stress.high, {}
        if np.count_nonzero(ends := self.seconds[rows] + seconds >= MINUTE):
            for at in ends.nonzero()[0].tolist():
                completed[rows.item(at)] = self._cut(rows.item(at), stress.signals[at], seconds.item(at))
            rows, lengths = rows[~ends], lengths[~ends]
            values, seconds, low, high = (each[~ends] for each in (values, seconds, low, high))
        sums = np.add.reduce(values, axis=1) - values[:, -1] * (values.shape[1] - lengths)  # less the padding
        self.seconds[rows] += seconds
        self.area[rows] += sums * seconds / lengths
        self.low[rows], self.high[rows] = np.minimum(self.low[rows], low), np.maximum(self.high[rows], high)
        if completed:
            self._on_minutes(completed)

    def on_end(self) -> None:
        self._on_minutes({row: np.array([begun]) for row in range(len(self.names)) if (begun := self.open_minute(row))})

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        self._open(row)

    def open_minute(self, row: int) -> Minute | None:
        if not (seconds := self.seconds.item(row)):
            return None
        return Minute(seconds, self.low.item(row), self.high.item(row), self.area.item(row) / seconds)

    def _cut(self, row: int, signal: Floats, seconds: float) -> Floats:
        interval, count = seconds / len(signal), len(signal)
        first = min(count, max(1, math.ceil((MINUTE - self.seconds.item(row)) / interval)))
        edges = np.concatenate([[0], np.arange(first, count, math.ceil(MINUTE / interval)), [count]])
        starts, sizes = edges[:-1], edges[1:] - edges[:-1]
        lows, highs, sums = (each.reduceat(signal, starts) for each in (np.minimum, np.maximum, np.add))
        table = np.array([sizes * interval, lows, highs, sums / sizes]).T
        if begun := self.open_minute(row):
            table[0] = begun.joined(Minute(*table[0].tolist()))
        is_open = len(table) > 1 and table[-1, 0] < MINUTE
        self._open(row, Minute(*table[-1].tolist()) if is_open else None)
        return table[:-1] if is_open else table

    def _open(self, row: int, begun: Minute | None = None) -> None:
        seconds, self.low[row], self.high[row], mean = begun or (0.0, np.inf, -np.inf, 0.0)
        self.seconds[row], self.area[row] = seconds, mean * seconds
