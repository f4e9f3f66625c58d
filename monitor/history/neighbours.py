"""Where samples that come late belong among a plane's periods."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drivers.arrays import Floats
from monitor.history.records import Period, Revision

SLACK = 2.0  # seconds; samples that are dated by their arrival were taken about so much earlier, at most
RANGE_SECONDS, RANGE_PERIODS = 10_000.0, 1000


class Neighbours:
    """A plane's periods, to be looked up by time or by place."""

    def __init__(self, periods: Sequence[Period], revisions: Sequence[Revision]) -> None:
        """Both are in order."""
        self._in_order, self._by_time = periods, sorted(periods, key=lambda period: period.time)
        self._times = [period.time for period in self._by_time]
        begins = [revision.number for revision in revisions if revision.link == "new"]
        # A reset before anything was counted has replaced no part.
        oldest = max(number for number in begins if number <= (periods[0].revision if periods else math.inf))
        self._revisions = [revision for revision in revisions if revision.number >= oldest]
        self.revision_starts = [revision.start for revision in self._revisions[1:]]
        # A revision that `reassess` has recounted from the very beginning takes the place of the first.
        first = next((each for each in self._revisions if periods and each.number == periods[0].revision), None)
        self._earliest = first.number if first and first.start <= self._revisions[0].start else oldest
        self._measured = _measured_without_dates(self._by_time)
        self.measured_edges = [edge for start, end, _ in self._measured for edge in (start, end)]

    def place_of_time(self, time: float) -> tuple[int, float, int]:
        """The segment, the position and the revision of a sample that was taken then."""
        at = bisect_right(self._times, time)
        before, after = self._by_time[at - 1] if at else None, next(iter(self._by_time[at : at + 1]), None)
        beside = before or after
        if beside is None:
            segment, position = 0, time
        else:  # beside a period whose position is no time, the start decides
            segment, position = beside.segment, time if beside.is_placed_by_time else beside.position
        return segment, position, self.revision_at(segment, position, time)

    def before(self, time: float) -> Period | None:
        """The latest, or the one before it if that has a suspect, whose extremes say nothing of the level."""
        at = bisect_right(self._times, time)
        at -= at > 1 and self.after_suspect(time) and not self._by_time[at - 2].suspect
        return self._by_time[at - 1] if at else None

    def after_suspect(self, time: float) -> bool:
        at = bisect_right(self._times, time)
        return bool(at and self._by_time[at - 1].suspect)

    def range_before(self, time: float) -> tuple[float, float]:
        """The extremes of the hours before, as measured. It reaches back no further than the level is sure."""
        at = bisect_right(self._times, time)
        first = max(0, at - RANGE_PERIODS)
        lows, highs, measured, revisions, doubtful = self._figures[first:at][::-1].T
        ends = (doubtful > 0) | (revisions != revisions[:1])
        ends[1:] |= measured.cumsum()[:-1] > RANGE_SECONDS
        sure = ~np.logical_or.accumulate(ends)
        return float(np.fmin.reduce(lows[sure], initial=math.inf)), float(
            np.fmax.reduce(highs[sure], initial=-math.inf)
        )

    @cached_property
    def _figures(self) -> Floats:
        rows = [
            (p.low - p.shift, p.high - p.shift, p.measured_seconds, p.revision, bool(p.suspect or p.void))
            for p in self._by_time
        ]
        return np.array(rows, dtype=np.float64).reshape(-1, 5)

    def revision_at(self, segment: int, position: float, date: float) -> int:
        """That of the date, as far as the order of the periods allows."""
        at = bisect_right(self._in_order, (segment, position, date), key=lambda period: period.place)
        number = max((each.number for each in self._revisions if each.start <= date), default=0)
        number = max(number, self._earliest)
        if at < len(self._in_order):
            number = min(number, self._in_order[at].revision)
        return max(number, self._in_order[at - 1].revision) if at else number

    def measured(self, time: float) -> bool | None:
        """None unless periods without the sender's dates reach over that time. Then, whether they have no gap."""
        at = bisect_right(self.measured_edges, time)
        return self._measured[at // 2][2] if at % 2 else None


def _measured_without_dates(periods: Sequence[Period]) -> list[tuple[float, float, bool]]:
    """A broker's backlog arrives in a burst after an outage, which then only looks like a gap. So where periods hold
    more signal than time, the excess is taken to come before them."""
    found: list[tuple[float, float, bool]] = []
    excess = 0.0
    for period in reversed([period for period in periods if not period.dated]):
        seconds = period.end - period.start
        spare = period.measured_seconds - seconds
        if found and excess:
            excess = max(0.0, excess - max(0.0, found[-1][0] + excess - period.end))
        excess += spare if spare > 0.05 * seconds + SLACK else 0.0
        start, end = period.start - max(excess, min(spare, SLACK) - 1e-4, 1e-4), period.end + 1e-4
        complete = period.measured_seconds >= 0.9 * seconds - SLACK
        if found and end + SLACK >= found[-1][0]:
            if complete == found[-1][2] or start >= found[-1][0]:
                found[-1] = min(start, found[-1][0]), max(end, found[-1][1]), found[-1][2]
                continue
            end = found[-1][0]
        found.append((start, end, complete))
    return found[::-1]
