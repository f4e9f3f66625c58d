"""Counting samples that belong among the stored periods and not after them: late ones, and imported ones.

They get periods of their own, each with its place in the order of the life. The total follows from a recount.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.conditioner import Readings
from monitor.engine.group import ChannelGroup
from monitor.engine.late_levels import levels
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders.captures import CaptureRecorder, LateSignal, Ranking
from monitor.engine.recorders.periods import PeriodRecorder
from monitor.engine.recorders.samples import SampleRecorder
from monitor.engine.recorders.statistics import StatisticsRecorder
from monitor.engine.recorders.suspects import SuspectRecorder
from monitor.history.assessment import settings_of, tare_of
from monitor.history.audit import AuditTrail
from monitor.history.merging import STATISTICS_SECONDS, period_length
from monitor.history.neighbours import Neighbours
from monitor.history.records import LateBlock, Period
from monitor.history.samples import Note
from monitor.settings.live_channel import LiveChannelSettings
from monitor.signals.stamps import END, stamps

ALREADY_THERE = "their time was already measured"
MERGED = "they may belong in a gap that the stored history no longer shows, or have been counted"
REPLACED = "they are from before the reset, so of the part that was replaced"
RECALIBRATED = "the channel's gauges or thermometer were arranged otherwise at their time"


@dataclass(slots=True)
class Backfilled:
    """What a channel has gained."""

    samples: int = 0  # placed, with those that were then rejected
    rejected: int = 0
    spikes: int = 0
    first: float = math.inf  # dates
    last: float = -math.inf
    dated: bool = False
    low: float = math.inf  # MPa
    high: float = -math.inf
    left_out: Counter[str] = field(default_factory=Counter)  # samples, by the reason
    intervals: list[list[float]] = field(default_factory=list)  # of imported samples: first, last, and their `reach`


class Backfill:
    """Counts for one channel, through a channel group of its own. The periods go to `pending`."""

    def __init__(
        self,
        planes: Mapping[str, LiveChannelSettings],
        audit: AuditTrail,
        periods: Sequence[Period],
        ranking: Ranking,
        pending: PendingCommit,
    ) -> None:
        """`planes` are as `Channel` has them, and `periods` are all those of the first, in order."""
        self._planes, self._audit, self._ranking, self._pending = planes, audit, ranking, pending
        self._name = next(iter(planes))
        self._neighbours = Neighbours(periods, audit.revisions(self._name))
        self._voids = {
            n: void
            for n, void in enumerate(audit.voids, 1)
            if void.channel == self._name and not (void.undone or void.suspects)
        }
        self._edges = np.array(
            self._neighbours.revision_starts + [t for v in self._voids.values() for t in (v.start, v.end + 1e-6)]
        )
        self._group: ChannelGroup | None = None
        self._revision = 0
        self._earlier: tuple[ChannelGroup, float] | None = None  # the last that was finished, and its last date
        self._period: tuple[object, ...] | None = None  # what the samples of the open period have in common
        self._start: tuple[dict[str, Any] | None, bool] = None, False
        self.result, self.signal = Backfilled(), LateSignal(self._name)
        self.on_group: Callable[[ChannelGroup], None] = lambda _: None
        """Gets each channel group before its first samples, to add recorders."""

    def begin(self, conditioning: dict[str, Any] | None = None, *, continues: bool = False) -> None:
        """The next samples do not follow the last. With `continues`, they follow that state of the conditioning."""
        self.finish()
        self._start = conditioning, continues

    def finish(self) -> None:
        if group := self._group:
            self._samples.note(Note("end", [0]))
            group.finish(group.all)
            self._close_period()
            for recorder in group.recorders.values():
                recorder.on_end()
            self._earlier = group, group.stamps.item(0, END)
            self.result.rejected += int(group.conditioner.rejected[0])
            self.result.spikes += int(group.conditioner.spikes[0])
        self._group, self._period, self._start = None, None, (self._start[0], False)

    def feed_dated(
        self,
        readings: Floats,
        times: Floats,
        seconds: float,
        rate: float | None,
        *,
        check: bool,
        date: float | None = None,
        reach: float | None = None,
    ) -> None:
        """`readings` has a row for each gauge, and then one of temperatures if they came too. With `check`, those are
        left out whose time was measured without dates. `date` stands in for times that are too far ahead."""
        length = period_length(self._pending.now() - times[-1])
        cuts = np.concatenate([self._edges, self._neighbours.measured_edges if check else []])
        cuts = np.searchsorted(times, cuts[(times[0] < cuts) & (cuts <= times[-1])])
        step = min(length, STATISTICS_SECONDS)
        if (slots := times[-1] // step - times[0] // step) > len(times) / 100:
            cuts = np.append(cuts, np.flatnonzero(np.diff(times // step)) + 1)
        elif slots:  # quicker for a fast signal
            cuts = np.append(cuts, np.searchsorted(times, (times[0] // step + np.arange(1, slots + 1)) * step))
        for start, stop in pairwise([0, *sorted(set(cuts.tolist())), len(times)]):
            first, last = times.item(start), times.item(stop - 1)
            if check and (complete := self._neighbours.measured(first)) is not None:
                self._leave_out(stop - start, ALREADY_THERE if complete else MERGED)
                continue
            segment, position, revision = self._neighbours.place_of_time(first)
            placed = self.result.samples
            stamp = stamps(1, date or first, date or last, segment, position, date is None)
            self._feed(
                readings[:, start:stop], seconds * (stop - start) / len(times), rate, stamp, revision, first // length
            )
            if reach is not None and self.result.samples > placed:
                intervals = self.result.intervals
                if intervals and 0 <= first - intervals[-1][1] <= reach:
                    intervals[-1][1] = last
                else:
                    intervals.append([first, last, reach])

    def feed_undated(self, readings: Floats, late: LateBlock) -> None:
        assert late.segment is not None and late.date is not None
        revision = self._neighbours.revision_at(late.segment, late.first, late.date)
        stamp = stamps(1, late.date, late.date, late.segment, late.first)
        self._feed(readings, late.seconds, late.rate, stamp, revision, late.date // period_length(0))

    def _feed(
        self, readings: Floats, seconds: float, rate: float | None, stamp: Floats, revision: int, slot: float
    ) -> None:
        count, (start, end, segment, _, dated) = readings.shape[1], stamp[0].tolist()
        if revision < self._audit.life(self._name)[0].number:
            self._leave_out(count, REPLACED)
            return
        if self._group and revision != self._revision:
            self.finish()
        if not (group := self._group or self._open(revision, start)):
            self._leave_out(count, RECALIBRATED)
            return
        settings, gauges = group.counters.settings[0], len(group.conditioner.gauges.channel)
        unfiltered = any(not (rate and cutoff < rate / 2) for cutoff in settings.cutoffs.values())
        if len(readings) not in (gauges, gauges + bool(settings.temperature)):
            self._leave_out(count, RECALIBRATED)
            return
        void = next((number for number, each in self._voids.items() if each.start <= start <= each.end), None)
        if (period := (segment, dated, void, slot)) != self._period:
            self._close_period(at_once=(segment, dated, void) != (self._period and self._period[:3]))
            self._period, self._recorder.void = period, void
        values = np.full((gauges, count), np.nan) if unfiltered else np.ascontiguousarray(readings[:gauges])
        temperatures = {0: readings[gauges]} if len(readings) > gauges else {}
        self._samples.add(block := Readings(group.all, values, np.array([seconds]), rate, temperatures, stamp))
        stress = group.feed(block).stress
        result = self.result
        result.samples, result.dated = result.samples + count, result.dated or bool(dated)
        result.first, result.last = min(result.first, start), max(result.last, end)
        result.low, result.high = float(stress.low.min(initial=result.low)), float(stress.high.max(initial=result.high))

    def _open(self, number: int, date: float) -> ChannelGroup | None:
        """With the settings that the revision was counted on. None if they cannot be made again."""
        counted = [self._audit.revision(name, number).counted for name in self._planes]
        planes = [settings_of(*each) for each in zip(counted, self._planes.values(), strict=True)]
        if None in planes:
            return None
        angles = (0, *(int(name.rpartition("@")[2]) for name in list(self._planes)[1:]))
        group = ChannelGroup({self._name: dict(zip(angles, filter(None, planes), strict=True))}, keep_cycles=True)
        group.conditioner.tare.offset[:] = group.screen.tare[:] = [tare_of(each) for each in counted]
        conditioning, continues = self._start
        if conditioning:  # a filter's response to a suspect could not be taken out of these samples
            group.conditioner.resume(0, conditioning, continues=continues and not self._neighbours.after_suspect(date))
        self._recorder = group.add_recorder("periods", PeriodRecorder(group, lambda _: number, self._pending))
        self._recorder.saves_past = False
        self._follow(group, number, date)
        group.add_recorder("suspect_log", SuspectRecorder(group, lambda _: number, self._pending))
        group.add_recorder("statistics", StatisticsRecorder(group, self._audit, self._pending, number))
        group.add_recorder(
            "captures",
            CaptureRecorder(group, self._audit, self._ranking, self._pending, revision=number, late=self.signal),
        )
        self._samples = SampleRecorder(group, lambda _: number, self._pending, late=True)
        self.on_group(group)
        self._group, self._revision = group, number
        return group

    def _follow(self, group: ChannelGroup, revision: int, date: float) -> None:
        """Tell the screen what came before that date, so that it can see a step across the gap."""
        stored = self._neighbours.before(date)
        earlier, end = self._earlier or (None, math.inf)
        if earlier:
            group.screened.register.resume(earlier.screened.register, earlier.counters.measured_seconds.item(0))
        if earlier and revision == self._revision and (stored.end if stored else -math.inf) <= end <= date:
            group.screen.resume(earlier.screen)
            group.counters.shift[:] = earlier.counters.shift
        elif stored and stored.revision == revision and len(self._planes) == 1:
            group.screen.follow(
                0, stored.low - stored.shift, stored.high - stored.shift, self._neighbours.range_before(date)
            )
            group.counters.shift[0] = stored.shift

    def _close_period(self, *, at_once: bool = True) -> None:
        for row in range(len(self._planes)) if self._group else ():
            self._recorder.close(row, at_once=at_once)

    def _leave_out(self, count: int, reason: str) -> None:
        self.finish()
        self.result.left_out[reason] += count


def count_late(name: str, backfill: Backfill, blocks: Sequence[LateBlock]) -> None:
    """Those of one channel, in any order."""
    in_order = sorted(blocks, key=lambda late: (late.segment or 0, late.first))
    for level in (each for run in _without_holes(in_order) for each in levels(name, run)):
        backfill.begin(level.memory, continues=level.continues)
        for _, alike in groupby(level.blocks, lambda late: _kind(late, name)):
            parts = list(alike)
            readings = np.concatenate([late.readings[name] for late in parts], axis=1)
            first, seconds = parts[0], math.fsum(late.seconds for late in parts)
            if first.segment is None:
                times = np.concatenate(
                    [np.linspace(late.first, late.last, late.readings[name].shape[1]) for late in parts]
                )
                backfill.feed_dated(readings, times, seconds, first.rate, check=first.from_files, date=first.date)
            else:
                backfill.feed_undated(readings, first._replace(seconds=seconds))
    backfill.finish()


def _without_holes(blocks: Sequence[LateBlock]) -> Iterator[Sequence[LateBlock]]:
    def apart(before: LateBlock, after: LateBlock) -> bool:
        return before.segment != after.segment or after.first - before.last > after.reach

    cuts = [at for at, pair in enumerate(pairwise(blocks), 1) if apart(*pair)]
    return (blocks[start:stop] for start, stop in pairwise([0, *cuts, len(blocks)]))


def _kind(late: LateBlock, name: str) -> object:
    """Blocks of one kind can be counted as one."""
    return late.rate, len(late.readings[name]), late.date and late.date // period_length(0), late.from_files
