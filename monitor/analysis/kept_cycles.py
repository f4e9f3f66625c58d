"""The cycles of a record, for the figures that need more than their damage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.counting import Tally
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.history.assessment import counter_for
from monitor.history.cycle_table import NO_CYCLES, CycleTable
from monitor.settings.channel import ChannelSettings


class PartCycles(NamedTuple):
    """The closed cycles of a part of the record, and its residue."""

    closed: CycleTable
    tally: Tally


class KeptCycles:
    """Counts a signal, or joins parts of one, and keeps the cycles in a table. They are never quantized."""

    def __init__(self, settings: ChannelSettings) -> None:
        self._settings = settings.model_copy(update={"quantize": False})
        self._counter = counter_for(self._settings, record=True)
        self._tables: list[CycleTable] = [NO_CYCLES]
        self._unmerged = 0

    def feed(self, stress: Floats) -> None:
        self._counter.feed(stress)
        self._add(CycleTable.of(self._counter.take_closed()))

    def part(self) -> PartCycles:
        return PartCycles(CycleTable.merge(*self._tables), self._counter.tally())

    def append(self, part: PartCycles, separate: bool) -> None:
        """A `separate` part shares no cycle with the next."""
        self._add(part.closed)
        self.feed(part.tally.residue)
        if separate:
            self._add(self._rises())
            self._counter = counter_for(self._settings, record=True)

    def table(self) -> CycleTable:
        """The cycles behind `damage`: the closed ones, and the rises of the residue."""
        return CycleTable.merge(*self._tables, self._rises())

    def _rises(self) -> CycleTable:
        residue = self._counter.residue
        pairs = np.column_stack([residue[:-1], residue[1:]])
        return CycleTable.of(pairs[np.diff(residue) > 0])

    def _add(self, table: CycleTable) -> None:
        self._tables.append(table)
        self._unmerged += len(table.count) + 100  # so that empty tables do not pile up either
        if self._unmerged > 10_000 + len(self._tables[0].count):
            self._tables, self._unmerged = [CycleTable.merge(*self._tables)], 0


class CycleRecorder(Recorder):
    """Keeps the cycles of the planes that need them."""

    def __init__(self, group: ChannelGroup, needed: Sequence[bool]) -> None:
        super().__init__(group.counters.names)
        self._kept = {row: KeptCycles(each) for row, each in enumerate(group.counters.settings) if needed[row]}

    def on_block(self, block: CountedBlock) -> None:
        for row, signal in zip(block.stress.rows.tolist(), block.stress.signals, strict=True):
            if row in self._kept:
                self._kept[row].feed(signal)

    def part(self, row: int) -> PartCycles | None:
        return self._kept[row].part() if row in self._kept else None
