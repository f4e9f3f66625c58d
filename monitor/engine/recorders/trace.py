"""The latest stress of a channel, reduced to the extremes of each moment. It lives in memory only."""

import math
from typing import Self

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.signals import SampleBuffer, SignalBlock
from monitor.signals.stamps import END

STEP = 0.05  # seconds of signal in a row
ROWS = 1200
MOST_BLOCKS, MOST_SAMPLES = 32, 1024  # that wait to be reduced together, which costs far less than one by one
GATHERED_SECONDS, MOST_GATHERED = 1.0, 8192  # a fast signal gathers more samples


class TraceRecorder(Recorder):
    """Keeps a trace of each plane, for the page. Evenly spaced samples gather before they are added to it."""

    def __init__(self, group: ChannelGroup) -> None:
        super().__init__(group.counters.names)
        self._planes, count = group.planes, len(self.names)
        self._traces, self._gathered = [Trace() for _ in self.names], SampleBuffer(count)
        self._interval, self._date = np.full((2, count), np.nan)
        self._patience = np.linspace(1, 1.5, count)  # so that the planes are not all due in one block

    def on_block(self, block: CountedBlock) -> None:
        for channel, _ in block.rejections():
            self.on_gap(np.array(self._planes.of(channel)))
        stress, rows, dates = block.stress, block.stress.rows, block.stamps[:, END]
        intervals = stress.seconds / stress.lengths
        even = np.abs(intervals - self._interval[rows]) < 1e-12 * intervals
        if np.count_nonzero(even) < len(rows):
            for at in (~even).nonzero()[0].tolist():
                self.trace(rows.item(at)).add(stress.signals[at], stress.seconds.item(at), dates.item(at))
            self._interval[rows] = intervals
            stress = SignalBlock(rows[even], stress.values[even], stress.seconds[even], stress.lengths[even])
        self._gathered.add(stress)
        self._date[rows], size = dates, self._gathered.size[rows] / self._patience[rows]
        due = (size >= MOST_SAMPLES) & ((size * intervals >= GATHERED_SECONDS) | (size >= MOST_GATHERED))
        for row in rows[due].tolist():
            self.trace(row)

    def trace(self, row: int) -> "Trace":
        """Up to date."""
        if size := self._gathered.size.item(row):
            self._traces[row].add(self._gathered.take(row), size * self._interval.item(row), self._date.item(row))
        return self._traces[row]

    def on_gap(self, rows: Integers) -> None:
        for row in rows.tolist():
            self.trace(row).gap()
        self._interval[rows] = np.nan

    def take_over(self, row: int, old: Self, old_row: int) -> None:
        self._traces[row] = old.trace(old_row)


class Trace:
    """Rows of signal time, lowest and highest stress. A gap is a row whose stresses are NaN."""

    def __init__(self) -> None:
        self.date: float | None = None
        """That of the latest sample."""
        self._rows = np.empty((0, 3))
        self._waiting: list[tuple[Floats, float]] = []  # values, and the seconds that they cover
        self._samples = 0  # in those
        self._end = 0.0  # the signal time of the last sample in the rows
        self._spacing = 0.0
        self._broken = False

    def add(self, stress: Floats, seconds: float, date: float) -> None:
        passed = 0.0 if self.date is None else max(0.0, date - self.date)
        seconds = seconds or passed  # without a rate, the clock has to do
        if self._broken and self.date is not None:
            self._reduce()
            missing = max(2 * STEP, passed - seconds)
            self._append(np.array([[self._end + missing / 2, math.nan, math.nan]]))
            self._end += missing
        self.date, self._broken = date, False
        self._waiting.append((stress, seconds))
        self._samples += len(stress)
        if len(self._waiting) >= MOST_BLOCKS or self._samples >= MOST_SAMPLES:
            self._reduce()

    def gap(self) -> None:
        self._broken = True

    def rows(self) -> Floats:
        """A copy, in which the last row is at time 0."""
        self._reduce()
        rows = self._rows.copy()
        rows[:, 0] -= rows[-1:, 0]
        return rows[rows[:, 0] >= -ROWS * max(STEP, self._spacing)]

    def _reduce(self) -> None:
        if not self._waiting:
            return
        blocks, seconds = zip(*self._waiting, strict=True)
        self._waiting, self._samples = [], 0
        sizes = [len(block) for block in blocks]
        values, spacings = np.concatenate(blocks), np.divide(seconds, sizes)
        times = self._end + np.repeat(spacings, sizes).cumsum()
        self._end, self._spacing = float(times[-1]), float(spacings[-1])
        steps = np.floor(times / STEP + 1e-6)  # rounding must not decide for a sample right on an edge
        starts = np.flatnonzero(np.diff(steps, prepend=-1))
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        rows = np.column_stack((steps[starts] * STEP, low, high))
        if len(self._rows) and (last := self._rows[-1])[0] == rows[0, 0]:
            rows[0, 1:] = min(last[1], low[0]), max(last[2], high[0])
            self._rows = self._rows[:-1]
        self._append(rows)

    def _append(self, rows: Floats) -> None:
        rows = rows[-ROWS:]
        self._rows = np.concatenate((self._rows[max(0, len(self._rows) + len(rows) - ROWS) :], rows))
