"""One channel's share of an import: which samples are new, and their count."""

import copy
import math
import zlib
from collections import deque
from itertools import pairwise

import numpy as np

from drivers.arrays import Flags, Floats
from monitor import words
from monitor.engine.backfill import Backfill
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders.minutes import MinuteRecorder, Tables, minutes_of
from monitor.engine.sequencing.checksums import ChecksumLog, Verdict, margin
from monitor.engine.sequencing.spans import Run, Span
from monitor.engine.slow import SlowDamage

NOTED = 16  # samples whose checksums are stored: at each end of a file, and once an hour
REMEMBERED, BLOCKS_REMEMBERED = 64, 1024  # samples of each of the latest blocks, to see a clock that went back


class Conflict(ValueError):
    """A file has other values for a time that an earlier import has counted."""


class ChannelImport:
    """Takes blocks in any order. What it has had, or the life has, it does not count again."""

    def __init__(self, name: str, backfill: Backfill, counted: Run, checksums: ChecksumLog) -> None:
        """`counted` has the times that the channel has, by their sender's dates."""
        self.backfill, self._checksums, self._key = backfill, checksums, -1 - zlib.crc32(name.encode())
        self._before, self._own = counted, Run()
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=BLOCKS_REMEMBERED)
        self._last_read = self._last_counted = self._noted_at = -math.inf
        self._tail: tuple[Floats, Floats] | None = None
        self._set_back = False
        self.repeated = self.under_old_times = 0
        self.slow: dict[int, SlowDamage] = {}
        """By the row of each plane."""
        backfill.on_group = self._watch

    def _watch(self, group: ChannelGroup) -> None:
        def on_minutes(tables: Tables) -> None:
            for row, table in tables.items():
                self.slow.setdefault(row, SlowDamage(group.counters.settings[row])).add(minutes_of(table))

        group.add_recorder("minutes", MinuteRecorder(group.counters.names, on_minutes))

    def feed(self, readings: Floats, times: Floats, rate: float | None) -> None:
        """`readings` has a row for each gauge, and then the temperatures. `times` rise, and have no hole."""
        step = 1 / rate if rate else 0.0
        reach = max(1.5 * step, 1.01 * float(np.diff(times[:64]).max(initial=0.0)))
        known, own = (_covered(run, times, step) for run in (self._before, self._own))
        if known.any() and self._checksums.compare(self._key, times, readings, known, step) is Verdict.NEW:
            raise Conflict(f"from {words.date(times[known][0])} on, it has other values than an earlier import")
        follows, self._last_read = 0 <= times[0] - self._last_read <= reach, times.item(-1)
        self._set_back = bool(own.any()) and ((self._set_back and follows) or self._differs(readings, times, step))
        every = slice(None, None, math.ceil(len(times) / REMEMBERED))
        self._recent.append((np.append(times[every], times[-1]), np.c_[readings[:, every], readings[:, -1]]))
        if self._set_back:  # they follow what has been counted, so they take its last time
            self.under_old_times += int(np.count_nonzero(own & ~known))
            times, own = np.maximum(times, self._last_counted), np.zeros(len(times), bool)
        new = ~(known | own)
        self.repeated += len(new) - int(np.count_nonzero(new))
        for start, stop in pairwise([0, *(np.flatnonzero(new[1:] != new[:-1]) + 1).tolist(), len(new)]):
            if new[start]:
                self._count(readings[:, start:stop], times[start:stop], rate, reach)

    def end_file(self) -> None:
        if self._tail:
            self._checksums.add(self._key, *self._tail, 1)
        self._tail, self._noted_at = None, -math.inf

    def _count(self, readings: Floats, times: Floats, rate: float | None, reach: float) -> None:
        first, last = times.item(0), times.item(-1)
        if not 0 <= first - self._last_counted <= reach:
            self.backfill.begin()
        self.backfill.feed_dated(
            readings, times, len(times) / rate if rate else last - first, rate, check=True, reach=reach
        )
        self._own.insert(Span(first, last, 0, first, last), reach)
        self._last_counted = last
        if not self._set_back:
            self._tail = copy.deepcopy((times[-NOTED:], readings[:, -NOTED:]))
            if abs(first - self._noted_at) > 3600:
                self._checksums.add(self._key, times[:NOTED].copy(), readings[:, :NOTED], 1)
                self._noted_at = first

    def _differs(self, readings: Floats, times: Floats, step: float) -> bool:
        """Whether this import has had other samples during these times, and not these."""
        verdicts = []
        for noted, values in self._recent:
            if (inside := (noted >= times[0] - margin(step)) & (noted <= times[-1] + margin(step))).any():
                at = np.minimum(np.searchsorted(times, noted[inside] - margin(step)), len(times) - 1)
                on_time = np.abs(times[at] - noted[inside]) <= margin(step)
                verdicts.append(on_time.all() and np.array_equal(readings[:, at], values[:, inside], equal_nan=True))
        return bool(verdicts) and not any(verdicts)


def _covered(run: Run, times: Floats, step: float) -> Flags:
    """Within half a step, since two clocks may have dated the same samples."""
    if not run.spans or times[0] > run.last + step:
        return np.zeros(len(times), bool)
    return run.holes_of(times, 0.49 * step or margin(step))[1]
