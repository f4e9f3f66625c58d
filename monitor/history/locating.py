"""Finding the kept samples of stored periods.

Dates alone do not tell, since samples that the despiker holds back enter a later period than their block. So the
likely places are tried, and one is believed only if its samples give the period's stored count.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter, Tally
from monitor.history.assessment import Assessment, counter_on
from monitor.history.corrected import Corrected
from monitor.history.glitch_errors import KnownGlitch
from monitor.history.records import Period, Revision
from monitor.history.samples import MARGIN, Stress

LAGS = 0, 3, 1, 2, 4, 5, 6, 7, 8  # samples, the usual ones first
REMEMBERED = 8192  # samples before the latest chunk
SLACK = 12.0  # seconds by which a period's dates may be off, where they are those of arrival
STRESS, UNFILTERED, TIME, DATE, SEGMENT, POSITION, NUMBER, SCALE = range(8)


class Located(NamedTuple):
    """A period whose samples are all kept. Numbers are those of readings, from the beginning of the replay."""

    period: Period
    start: int  # the index of its first sample, from the beginning of the replay
    samples: int
    first: float  # numbers
    last: float
    glitches: list[KnownGlitch]
    gap_jump: float  # as in `Corrected`
    width: float  # of its classes


def scale_of(assessment: Assessment) -> float:
    return float(assessment["scf"] * assessment["mpa_per_unit"])


class Cursor:
    """Moves forward through the replay of one plane, and forgets what lies far behind. A sample is a column: its
    stress after and before the filter, its labels, and the MPa for each unit read."""

    def __init__(self, stress: Iterable[Stress], row: int, revisions: Iterable[Revision]) -> None:
        """`revisions` are all those of the channel."""
        scales = {each.number: scale_of(each.counted) for each in revisions}
        self._chunks = (
            np.array(
                [
                    each.values[row],
                    each.unfiltered[row],
                    *each.labels,
                    np.full(each.values.shape[1], scales[each.revision]),
                ]
            )
            for each in stress
            if row < len(each.values)
        )
        self._samples: Floats = np.empty((SCALE + 1, 0))
        self.oldest = 0  # the index of the first sample that it still has

    def read(self, index: int) -> Iterator[tuple[int, Floats]]:
        """From that index on: the index of each chunk, and its samples."""
        while True:
            if index < (end := self.oldest + self._samples.shape[1]):
                yield index, self._samples[:, index - self.oldest :]
                index = end
            if (chunk := next(self._chunks, None)) is None:
                return
            kept = self._samples[:, -REMEMBERED:]
            self._samples, self.oldest = np.concatenate([kept, chunk], axis=1), end - kept.shape[1]

    def between(self, start: int, stop: int, assessment: Assessment) -> Iterator[tuple[int, Floats]]:
        """With the stress on the scale of that assessment."""
        for index, chunk in self.read(start):
            samples = chunk[:, : stop - index].copy()
            samples[[STRESS, UNFILTERED]] *= scale_of(assessment) / samples[SCALE]
            yield index, samples
            if index + chunk.shape[1] >= stop:
                return


def locate(periods: Iterable[Period], cursor: Cursor, counted: Mapping[int, Assessment]) -> Iterator[Located | None]:
    """For each of these consecutive periods of a plane. `counted` has the settings of its revisions."""
    following = 0  # the index after the last period that was found
    found = None
    for period in periods:
        dated = _seek(cursor, max(following - max(LAGS), cursor.oldest), period)
        by_date = [dated - lag for lag in LAGS]
        # At constant amplitude any place gives the count, so the dates come first unless the period before was found.
        places = [following, *by_date] if found or following in by_date else [*by_date, following]
        likely = [index for index in dict.fromkeys(places) if index >= cursor.oldest]
        found = _try(cursor, likely, period, counted[period.revision])
        following = found.start + found.samples if found else following
        yield found


def _seek(cursor: Cursor, start: int, period: Period) -> int:
    """The first sample that is not older than the period."""
    end = start
    for index, samples in cursor.read(start):
        segments, end = samples[SEGMENT], index + samples.shape[1]
        if (
            reached := np.where(
                segments == period.segment, samples[DATE] >= period.start - MARGIN, segments > period.segment
            )
        ).any():
            return index + int(reached.argmax())
    return end


def _try(cursor: Cursor, indices: list[int], period: Period, counted: Assessment) -> Located | None:
    """All at once, since a long period does not fit into memory."""
    tally, corrected = Tally.from_bytes(period.tally), Corrected.of(period)
    ends = [(each.offset, each.offset + each.length - 1) for each in corrected.glitches]
    offsets = np.array([(0, tally.samples - 1), *ends]).ravel()
    numbers, counters = np.zeros((len(indices), len(offsets))), dict[int, DamageCounter]()
    wanted = np.array(indices)[:, None] + offsets
    for at, samples in cursor.between(min(indices), max(indices) + tally.samples, counted):
        here = (at <= wanted) & (wanted < at + samples.shape[1])
        numbers[here], stress = samples[NUMBER, wanted[here] - at], samples[STRESS] + period.shift
        for index in indices:
            if len(own := stress[max(0, index - at) : max(0, index + tally.samples - at)]):
                counters[index] = counters.get(index) or counter_on(counted, classes=2, span=(-1.0, 1.0))
                counters[index].feed(own)
        if samples[TIME, -1] > period.end + SLACK:  # then some are missing, and the rest belong to later periods
            break
    for index, own in zip(indices, numbers.reshape(len(indices), -1, 2).tolist(), strict=True):
        if index in counters and same_count(counters[index].tally(), tally):
            glitches = [
                KnownGlitch(first, last, each.step, each.after_gap)
                for (first, last), each in zip(own[1:], corrected.glitches, strict=True)
            ]
            how = corrected.gap_jump, tally.grid.width
            return Located(period, index, tally.samples, own[0][0], own[0][1], glitches, *how)
    return None


def same_count(found: Tally, stored: Tally) -> bool:
    """But for rounding, since a filter's depends on the sizes of the blocks."""
    return (
        (found.samples, len(found.residue)) == (stored.samples, len(stored.residue))
        and np.allclose(found.residue, stored.residue, rtol=1e-10, atol=1e-8)
        and math.isclose(sum(found.closed_damage), sum(stored.closed_damage), rel_tol=1e-7, abs_tol=1e-30)
    )
