"""Cutting each plane's life into periods as it is counted. They are the stored history."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Integers
from monitor.counting import DamageCounter
from monitor.engine.counters import ClosedPart
from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.history.corrected import Corrected, Glitch
from monitor.history.cycle_chunks import chunk_of, packed_table_of
from monitor.history.merging import HOUR, MINUTE, STATISTICS_SECONDS
from monitor.history.records import OpenCount, OpenPeriod, Period
from monitor.signals import Columns
from monitor.signals.stamps import END, SEGMENT, START

PERIOD = 10  # seconds
LONGEST_MEASURED = 3600.0  # a fast replay fills a period sooner than the clock does


class _Extent(NamedTuple):
    """A period's dates, and its place in the life."""

    start: float
    end: float
    segment: float
    position: float
    dated: float


class PeriodRecorder(Recorder):
    """Keeps the dates, the extremes and the closed cycles of the open periods. Those of an empty one are NaN.

    A period that is over while its last samples await a verdict is stored once they have had it.
    """

    saved = "start", "end", "low", "high", "place"

    def __init__(self, group: ChannelGroup, revision_of: Callable[[str], int], pending: PendingCommit) -> None:
        super().__init__(group.counters.names)
        self._group, self._counters, self._revision_of, self._pending = group, group.counters, revision_of, pending
        self.judge_held: Callable[[Integers], object] = group.judge_held
        self.place = np.zeros((len(self.names), 3))  # the segment, the position, and whether it is dated
        self.saves_past = True
        self.void: int | None = None
        """For the periods that it closes."""
        self.start, self.end, self.low, self.high = np.full((4, len(self.names)), np.nan)
        self.chunks: list[tuple[bytes, ...]] = [()] * len(self.names)
        self._waiting: dict[int, list[_Extent]] = {}
        self._unsaved, self._past_unsaved = np.ones(len(self.names), bool), set[int]()

    def on_block(self, block: CountedBlock) -> None:
        rows, stamps = block.stress.rows, block.stamps
        self.low[rows] = np.fmin(self.low[rows], block.stress.low)
        self.high[rows] = np.fmax(self.high[rows], block.stress.high)
        self._unsaved[rows] = self._unsaved[list(block.judged)] = True
        if block.arrived is not None:
            rows, stamps = block.arrived, self._group.stamps[self._group.planes.channel[block.arrived]]
        if np.count_nonzero(empty := np.isnan(self.start[rows])):
            self.place[rows[empty]] = stamps[empty, SEGMENT:]
        self.start[rows] = np.fmin(self.start[rows], stamps[:, START])
        self.end[rows] = np.fmax(self.end[rows], stamps[:, END])
        for part in block.closed:
            self._store_part(part)
        for row in {part.row for part in block.closed}:
            self._after_parts(row)

    def _store_part(self, part: ClosedPart) -> None:
        row, waiting = part.row, self._waiting.get(part.row)
        extent = waiting[0] if waiting else self._extent(row)
        end, following = (min(max(extent.start, date), extent.end) for date in (part.end, part.following))
        period = self._period(row, extent._replace(end=end), part.seconds, part.damage)
        if len(residue := part.counter.tally().residue):
            tally, chunks = self._count(row, part.counter)
            period = period._replace(low=float(residue.min()), high=float(residue.max()), shift=part.shift)
            period = period._replace(tally=tally, cycles=packed_table_of(chunks), suspect=part.suspect)
            self._pending.changes.periods.append(period._replace(corrected=_corrected(part)))
        position, self.chunks[row] = extent.position + (following - extent.start) * period.is_placed_by_time, ()
        if not waiting:
            self.start[row], self.place[row, 1] = following, position
        elif part.end < np.inf:
            waiting[0] = extent._replace(start=following, position=position)
        elif len(waiting) > 1:
            del waiting[0]
        else:
            del self._waiting[row]

    def _after_parts(self, row: int) -> None:
        residue = self._counters.open_count(row).tally().residue
        self.low[row], self.high[row] = (residue.min(), residue.max()) if len(residue) else (np.nan, np.nan)
        if not (len(residue) or row in self._group.screen.held):
            self.start[row] = self.end[row] = np.nan
        self._on_closed(row)

    def before_commit(self) -> None:
        for row in sorted(self._past_unsaved):
            self._pending.changes.past[self.names[row]] = self._counters.past[row].tally_bytes()
        self._past_unsaved.clear()
        for row in self._unsaved.nonzero()[0].tolist():
            self._pending.changes.recent[self.names[row]] = self._count(row, self._counters.recent[row])
        self._unsaved[:] = False
        for row, name in enumerate(self.names if self._pending.recounted else ()):
            if name in self._pending.recounted:
                period = self.preview(row)
                self._pending.changes.recounted[name] = period and period[2:6]

    def close_before(self, rows: Integers, date: float) -> None:
        """A period that is dated by arrival ends with its interval of the statistics, without waiting for a commit."""
        for row in rows[self.start[rows] < date - date % STATISTICS_SECONDS].tolist():
            if not self.place[row, 2]:
                self.close(row)

    def are_over(self, rows: Integers, now: float) -> Flags:
        """By our clock. One that has the sender's dates ends with the first sample that lies beyond it."""
        start, full = self.start[rows], self._counters.recent_seconds[rows] >= LONGEST_MEASURED
        over: Flags = ~np.isnan(start) & (self.place[rows, 2] == 0) & ((now // PERIOD != start // PERIOD) | full)
        return over

    def _extent(self, row: int) -> _Extent:
        """Of all that has not been stored."""
        own = _Extent(self.start.item(row), self.end.item(row), *self.place[row].tolist())
        waiting = self._waiting.get(row)
        return waiting[0]._replace(end=float(np.fmax(own.end, waiting[-1].end))) if waiting else own

    def open_period(self, row: int) -> OpenPeriod | None:
        counters = self._counters
        if not (counters.recent[row].samples or row in counters.held):
            return None
        seconds, before = counters.recent_seconds.item(row), counters.past_damage.item(row)
        return OpenPeriod(*self._extent(row)[:2], seconds, before, self.low.item(row), self.high.item(row))

    def preview(self, row: int) -> Period | None:
        """The open period without its counts, unless it is empty."""
        if not (period := self.open_period(row)):
            return None
        damage = self._counters.damage.item(row) - period.damage_before
        return self._period(row, self._extent(row), period.measured_seconds, damage)

    def _period(self, row: int, extent: _Extent, seconds: float, damage: float) -> Period:
        name, (start, end, segment, position, dated) = self.names[row], extent
        length = 0 if end - start < PERIOD or not dated else MINUTE if end - start < MINUTE else HOUR
        figures = start, end, seconds, damage, self.low.item(row), self.high.item(row), b"", b""
        place = int(segment), position, bool(dated)
        shift = self._counters.shift.item(row)
        return Period(name, self._revision_of(name), *figures, self.void, length, None, *place, shift)

    def close(self, row: int, *, at_once: bool = False) -> None:
        """Move the open period, unless it is empty, into the past. `at_once` does not wait for a verdict."""
        if row in self._group.screen.held:
            if not (at_once or self._group.screen.can_flush(row)):
                self._close_later(row)
                return
            self.judge_held(np.array([row]))
        if not (period := self.preview(row)):
            return
        tally, chunks = self._count(row, self._counters.recent[row])
        self._pending.changes.periods.append(period._replace(tally=tally, cycles=packed_table_of(chunks)))
        self._counters.close_period(row)
        self.start[row] = self.end[row] = self.low[row] = self.high[row] = np.nan
        self.chunks[row] = ()
        self._on_closed(row)

    def close_judged(self, row: int) -> None:
        """At once, and without changing a verdict: samples that await one stay, and begin the next period."""
        if row not in self._group.screen.held:
            self.close(row)
        elif self._counters.recent[row].samples:
            self._store_part(self._group.screened.close_before_held(row, self._extent(row).end))
            self._after_parts(row)

    def _close_later(self, row: int) -> None:
        if not np.isnan(self.start[row]):
            extent = _Extent(self.start.item(row), self.end.item(row), *self.place[row].tolist())
            self._waiting.setdefault(row, []).append(extent)
            self._group.screened.close_after_held(row)
            self.start[row] = self.end[row] = np.nan

    def _on_closed(self, row: int) -> None:
        if self.saves_past:
            self.save_past(row)

    def _count(self, row: int, recent: DamageCounter) -> OpenCount:
        if len(closed := recent.take_closed()):
            self.chunks[row] += (chunk_of(closed),)
        return OpenCount(recent.tally_bytes(), self.chunks[row])

    def save_past(self, row: int) -> None:
        """With the next commit, by which it may have gained more periods."""
        self._past_unsaved.add(row)
        self._unsaved[row] = self._pending.state_changed = True

    def snapshot(self) -> Columns:
        """Periods that wait are saved as part of the open one."""
        columns = super().snapshot()
        for row in self._waiting:
            columns["start"][row], columns["end"][row], *columns["place"][row] = self._extent(row)
        return columns


def _corrected(part: ClosedPart) -> bytes:
    if not part.corrected:
        return b""
    cycles = packed_table_of([chunk_of(part.corrected.take_closed())])
    causes = [(0, part.counter.samples, part.step, bool(part.gap_jump))] if part.causes is None else part.causes
    how = part.step, part.gap_jump, tuple(Glitch(*each) for each in causes)
    return Corrected(part.corrected.tally_bytes(), cycles, *how).to_bytes()
