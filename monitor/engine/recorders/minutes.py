"""Each minute of signal in four numbers, which is enough to see what changes slowly."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.signals import RowMap

MINUTE = 60.0 - 1e-6  # seconds, less the rounding of their sum
_EMPTY = 0.0, np.inf, -np.inf, 0.0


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
            completed = self._cut(rows[ends], values if ends.all() else values[ends], seconds[ends], lengths[ends])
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
        self.seconds[row], self.low[row], self.high[row], self.area[row] = _EMPTY

    def open_minute(self, row: int) -> Minute | None:
        if not (seconds := self.seconds.item(row)):
            return None
        return Minute(seconds, self.low.item(row), self.high.item(row), self.area.item(row) / seconds)

    def _cut(self, rows: Integers, values: Floats, seconds: Floats, lengths: Integers) -> Tables:
        """The rows are cut end to end, as one signal."""
        intervals, open_seconds = seconds / lengths, self.seconds[rows]
        firsts = np.ceil((MINUTE - open_seconds) / intervals).clip(1, lengths).astype(np.int64)
        spacings = np.minimum(np.ceil(MINUTE / intervals), lengths).astype(np.int64)
        parts = RowMap((1 - (firsts - lengths) // spacings).tolist())
        at, numbers = parts.channel, np.arange(len(parts.channel)) - parts.first[parts.channel]
        starts = (lengths.cumsum() - lengths)[at] + np.where(numbers, firsts[at] + (numbers - 1) * spacings[at], 0)
        signal = (
            values.ravel()
            if lengths.min() == values.shape[1]
            else values[np.arange(values.shape[1]) < lengths[:, None]]
        )
        sizes = np.diff(starts, append=len(signal))
        lows, highs, sums = (each.reduceat(signal, starts) for each in (np.minimum, np.maximum, np.add))
        table, begun = np.column_stack([sizes * intervals[at], lows, highs, sums / sizes]), open_seconds > 0
        own, (later, low, high, mean) = rows[begun], table[parts.first[begun]].T
        whole, before = self.seconds[own] + later, self.area[own] / self.seconds[own]  # as in `Minute.joined`
        extremes = np.minimum(self.low[own], low), np.maximum(self.high[own], high)
        table[parts.first[begun]] = np.column_stack([whole, *extremes, before + (mean - before) * later / whole])
        last = np.append(parts.first[1:], len(table)) - 1
        is_open = (last > parts.first) & (table[last, 0] < MINUTE)
        self.seconds[rows], self.low[rows], self.high[rows], mean = np.where(is_open[:, None], table[last], _EMPTY).T
        self.area[rows] = mean * self.seconds[rows]
        places = zip(rows.tolist(), parts.first.tolist(), (last + ~is_open).tolist(), strict=True)
        return {row: table[start:stop] for row, start, stop in places}
