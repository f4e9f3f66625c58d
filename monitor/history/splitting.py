"""Cutting a period at the ends of an interval, by its kept samples."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats
from monitor.counting import Tally
from monitor.history.assessment import counter_on, cutoffs_of
from monitor.history.corrected import Corrected
from monitor.history.glitch_errors import GlitchErrors, KnownGlitch
from monitor.history.locating import DATE, STRESS, TIME, UNFILTERED, Cursor, Located, same_count
from monitor.history.merging import merge
from monitor.history.records import Period, Revision
from monitor.history.recutting import NewPeriod
from monitor.history.samples import MARGIN
from monitor.settings.channel import ChannelSettings

TOLERANCE = 2e-3
LONGEST_DELAY = 2.0  # seconds from a sample to its arrival, at which its time is still believed


class Interval(NamedTuple):
    """From `start` to `end`, both included."""

    start: float
    end: float
    by_times: bool = False  # even for samples without a sender's dates

    def holds(self, times: Floats, dates: Floats) -> Flags:
        """A block without dates is inside if it arrived then. The next may hold samples from before the end."""
        first, last = (times, times) if self.by_times else (dates, np.maximum(times, dates - LONGEST_DELAY))
        return (first >= self.start - MARGIN) & (last <= self.end + MARGIN)

    def overlaps(self, period: Period) -> bool:
        return period.end >= self.start and period.start <= self.end


def split(
    found: Located, cursor: Cursor, interval: Interval, revision: Revision, settings: ChannelSettings
) -> list[tuple[Period, bool]] | None:
    """Its parts, each with whether it is inside. None if they would not add up to it."""
    period, whole = found.period, Corrected.of(found.period)
    cutoffs = cutoffs_of(revision.counted)
    glitches = [KnownGlitch(at, at + length - 1, step, after_gap) for at, length, step, after_gap in whole.glitches]
    before = math.nan if cutoffs else Tally.from_bytes(whole.tally).residue.item(0) - period.shift
    errors, parts = GlitchErrors(glitches, cutoffs, before), list[_Part]()
    for index, samples in cursor.between(found.start, found.start + found.samples, revision.counted):
        offsets = index - found.start + np.arange(samples.shape[1], dtype=np.float64)
        inside = interval.holds(samples[TIME], samples[DATE])
        for first, last, *_ in glitches:  # each stays whole, and is inside if any of it is
            if len(own := np.flatnonzero((first <= offsets) & (offsets <= last))):
                inside[own] = parts[-1].inside if offsets[0] > first else inside[own].any()
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(inside)) + 1).tolist(), len(inside)]):
            if not parts or parts[-1].inside != inside[start]:
                errors.settle()
                counted = NewPeriod(period, revision.counted, settings, found.width)
                parts.append(_Part(counted, bool(inside[start]), int(offsets[start]), errors))
            parts[-1].feed(samples[:, start:stop], offsets[start:stop], period.measured_seconds / found.samples)
    if len(parts) == 1:
        return [(period, parts[0].inside)]
    levels = [*(part.level for part in parts), whole.step]
    pieces = [part.finish(found, level) for part, level in zip(parts, levels[1:], strict=True)]
    joined = merge(pieces, revision.counted)
    if not (same_count(*map(Tally.from_bytes, (joined.tally, period.tally))) and _agree(joined, period, revision)):
        return None
    return [(piece, part.inside) for piece, part in zip(pieces, parts, strict=True)]


def _agree(joined: Period, period: Period, revision: Revision) -> bool:
    """Without their suspect. The samples in a glitch's place may differ a little, where it is at an end or filtered."""
    damages, ends = [], []
    for corrected in map(Corrected.of, (joined, period)):
        (counter := counter_on(revision.counted)).absorb(tally := Tally.from_bytes(corrected.tally))
        damages.append(counter.damage)
        ends.append([tally.residue.min(), tally.residue.max()])
    return math.isclose(*damages, rel_tol=TOLERANCE) and np.allclose(
        ends[0], ends[1], rtol=0, atol=TOLERANCE * np.ptp(ends)
    )


class _Part:
    """Consecutive samples of a period, all on one side of the interval's ends."""

    def __init__(self, counted: NewPeriod, inside: bool, offset: int, errors: GlitchErrors) -> None:
        self._counted, self.inside, self._offset, self._errors = counted, inside, offset, errors
        self.level = errors.final
        """The error that the steps of the parts before it take out."""
        self._is_suspect = errors.is_ringing
        self._start, self._end = math.inf, -math.inf

    def feed(self, samples: Floats, offsets: Floats, interval: float) -> None:
        errors, counted = self._errors, self._counted
        counted.feed(samples[STRESS], errors.feed(samples[UNFILTERED], offsets, interval) - self.level)
        counted.glitches += [each._replace(offset=each.offset - self._offset) for each in errors.passed]
        errors.passed.clear()
        self._start, self._end = min(self._start, samples[DATE].min()), max(self._end, samples[DATE].max())

    def finish(self, found: Located, next_level: float) -> Period:
        counted, like, step = self._counted, self._counted.like, next_level - self.level
        seconds = like.measured_seconds * counted.samples / found.samples
        period = counted.finish(seconds, step, 0.0 if self._offset else found.gap_jump)
        start = max(like.start, min(float(self._start), like.end)) if self._offset else like.start
        position = like.position + (start - like.start) * (like.dated and like.is_placed_by_time)
        period = period._replace(start=start, end=max(start, float(self._end)), position=position)
        is_suspect = self._is_suspect or counted.glitches or abs(step) > 1e-9
        return period if is_suspect else period._replace(suspect=None, corrected=b"")
