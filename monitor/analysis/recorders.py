"""The recorders that an analysis adds to its channel group."""

from array import array
from collections.abc import Callable, Sequence

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.counting import DamageCounter
from monitor.counting.reversals import Points, find_reversals
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.engine.recorders.minutes import MinuteRecorder, Tables
from monitor.fatigue.piecewise import Curve, Segment
from monitor.history.assessment import counter_for
from monitor.settings.channel import ChannelSettings

Trace = Callable[[int, Points], None]
"""Takes a plane's row and its next reversals, placed by their positions from the start of the part."""

SLOTS = 1024


class Outline:
    """The lowest and highest stress along a record of any length, in constant memory. No peak is lost.

    Slot i covers `width` rows from row i × `width`. It holds NaN if none of them was counted.
    """

    def __init__(self) -> None:
        self.width = 1
        self.low: Floats = np.full(SLOTS, np.nan)
        self.high: Floats = np.full(SLOTS, np.nan)

    def add(self, rows: Integers, low: Floats, high: Floats) -> None:
        """`rows` rise."""
        if not len(rows):
            return
        while rows[-1] >= self.width * SLOTS:
            self._widen()
        slots = rows // self.width
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        slots = slots[starts]
        self.low[slots] = np.fmin(self.low[slots], np.minimum.reduceat(low, starts))
        self.high[slots] = np.fmax(self.high[slots], np.maximum.reduceat(high, starts))

    def append(self, later: "Outline", first_row: int) -> None:
        filled = np.flatnonzero(~np.isnan(later.low))
        self.add(first_row + filled.astype(np.int64) * later.width, later.low[filled], later.high[filled])

    def _widen(self) -> None:
        empty = np.full(SLOTS // 2, np.nan)
        self.low = np.concatenate([np.fmin(self.low[::2], self.low[1::2]), empty])
        self.high = np.concatenate([np.fmax(self.high[::2], self.high[1::2]), empty])
        self.width *= 2


def power_counter(settings: ChannelSettings, slope: float) -> DamageCounter:
    """Its damage is the sum of range^slope: corrected for the mean, and without safety factors."""
    powers = {"curve": Curve((Segment(0, slope, 1),)), "gamma_ff": 1.0, "gamma_mf": 1.0}
    return counter_for(settings.model_copy(update=powers))


class PowerRecorder(Recorder):
    """Sums the powers of the ranges, for the equivalent range."""

    def __init__(self, group: ChannelGroup, slopes: Sequence[float]) -> None:
        super().__init__(group.counters.names)
        self.counters = list(map(power_counter, group.counters.settings, slopes))

    def on_block(self, block: CountedBlock) -> None:
        for row, signal in zip(block.stress.rows.tolist(), block.stress.signals, strict=True):
            self.counters[row].feed(signal)


class MinuteTable(MinuteRecorder):
    """Keeps all the minutes of a part, in 32 bytes each."""

    def __init__(self, group: ChannelGroup) -> None:
        super().__init__(group.counters.names, self._keep)
        self._kept = [array("d") for _ in self.names]

    def _keep(self, tables: Tables) -> None:
        for row, table in tables.items():
            self._kept[row].frombytes(table.tobytes())

    def table(self, row: int) -> Floats:
        """A row for each, with the open one."""
        return np.append(self._kept[row], self.open_minute(row) or ()).reshape(-1, 4)


class PositionRecorder(Recorder):
    """Places each stress at the row of the file that it stems from, for the list of cycles and the outline."""

    def __init__(self, group: ChannelGroup, trace: Trace | None, outlines: Sequence[Outline | None]) -> None:
        super().__init__(group.counters.names)
        self._planes, self._trace, self._outlines = group.planes, trace, outlines
        self._read = 0
        self._waiting = [np.empty(0, dtype=np.int64)] * len(outlines)  # accepted, and not yet come out as stress

    def on_block(self, block: CountedBlock) -> None:
        if block.readings:
            positions = self._read + np.arange(block.readings.values.shape[1])
            self._read += len(positions)
            for row, channel in enumerate(self._planes.channel.tolist()):  # a recording has all channels in each block
                accepted = positions if block.accepted is None else positions[block.accepted[channel]]
                self._waiting[row] = np.concatenate([self._waiting[row], accepted])
        for row, stress in zip(block.stress.rows.tolist(), block.stress.signals, strict=True):
            positions, self._waiting[row] = np.split(self._waiting[row], [len(stress)])
            if self._trace:
                self._trace(row, find_reversals(stress, positions))
            if outline := self._outlines[row]:
                outline.add(positions, stress, stress)
