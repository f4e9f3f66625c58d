"""Counting a plane's kept samples again, into periods that take the place of the stored ones.

Each keeps its place, its void and its suspect. So every decision stands, and can still be changed.
"""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.filters import Cutoffs
from monitor.history.assessment import Assessment
from monitor.history.glitch_errors import GlitchErrors
from monitor.history.locating import Located
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import Fragment, Period
from monitor.history.recutting import NewPeriod
from monitor.history.samples import Labels
from monitor.history.statistics import FragmentSum, PowerSum
from monitor.settings.channel import ChannelSettings


class PlaneRecount:
    """Gets the new stress in order, and cuts it where the stored periods begin."""

    def __init__(
        self,
        found: Sequence[Located],
        assessment: Assessment,
        settings: ChannelSettings,
        cutoffs: Cutoffs,
        void: Collection[str],
        *,
        reconditioned: bool,
    ) -> None:
        """The periods in `found` have their new revision and shift, and the glitches their new steps. With `cutoffs`,
        those glitches are from before these filters. The statistics leave out the `void` suspects."""
        self._found, self._assessment, self._settings, self._cutoffs = found, assessment, settings, cutoffs
        self._firsts = np.array([each.first for each in found[1:]])
        self._errors = GlitchErrors(
            [glitch for each in found for glitch in each.glitches], cutoffs, doubtful=reconditioned
        )
        self._powers = PowerSum.on(assessment) if reconditioned else None
        self._reconditioned, self._void = reconditioned, void
        self._level = 0.0  # the error before the open period, which the steps of the earlier ones take out
        self._steps = 0.0  # the part of that which stays, and which the statistics keep
        self._open: NewPeriod | None = None
        self._fragment: FragmentSum | None = None
        self._at = self._fed = 0
        self.periods: dict[int, list[Period]] = {each.period.id or 0: [] for each in found}
        """By the id of the stored one."""
        self.fragments: list[Fragment] = []

    def on_filter_start(self, number: float) -> None:
        self._errors.on_filter_start(number)

    def feed(self, stress: Floats, unfiltered: Floats, labels: Labels, after: float = math.nan) -> None:
        """`after` is the next unfiltered sample, where that is known."""
        owners = self._firsts.searchsorted(labels.numbers, "right")
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]):
            if not self._open or owners[start] != self._at:
                self._begin(owners.item(start))
            assert self._open
            part = slice(start, stop)
            following = unfiltered.item(stop) if stop < len(owners) else after
            error = self._errors.feed(unfiltered[part], labels.numbers[part], self._interval, following)
            if self._powers:
                taken_out = (error - self._steps) * (self._open.like.suspect in self._void)
                self._add_to_statistics(stress[part] - taken_out, labels.dates[part], self._powers)
            self._open.feed(stress[part], error - self._level)

    def finish(self) -> None:
        self._close(goes_on=False)

    @property
    def _interval(self) -> float:
        return self._found[self._at].period.measured_seconds / self._found[self._at].samples

    def _begin(self, at: int) -> None:
        """While a filter responds to a glitch, the next periods belong to its suspect too."""
        like, before = self._found[at].period, self._open.like if self._open else None
        if self._reconditioned:  # a new filter does not remember void samples
            self._errors.settle(at_once=bool(like.void or (before and before.void)))
        else:
            self._errors.settle(at_once=not like.suspect)
        ringing = before.suspect if before and self._errors.is_ringing else None
        suspect = like.suspect if self._found[at].glitches else ringing
        self._close(goes_on=bool(ringing) and suspect == ringing)
        self._at, self._steps, width = at, self._errors.final, self._found[at].width
        self._open = NewPeriod(like._replace(suspect=suspect), self._assessment, self._settings, width)

    def _close(self, *, goes_on: bool) -> None:
        if not (counted := self._open):
            return
        found, has_highpass = self._found[self._at], "highpass" in self._cutoffs
        level = self._errors.latest if goes_on else self._errors.final
        counted.glitches = [each._replace(offset=each.offset - self._fed) for each in self._errors.passed]
        self._errors.passed.clear()
        step, gap_jump = level - self._level, 0.0 if has_highpass else found.gap_jump
        self._end_fragment()
        seconds = found.period.measured_seconds * counted.samples / found.samples
        self.periods[found.period.id or 0].append(counted.finish(seconds, step, gap_jump))
        self._level, self._fed, self._open = level, self._fed + counted.samples, None

    def _add_to_statistics(self, stress: Floats, dates: Floats, powers: PowerSum) -> None:
        period = self._found[self._at].period
        dates = dates.clip(period.start, period.end)  # held samples count with their period, as they do live
        intervals = dates // STATISTICS_SECONDS
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(intervals)) + 1).tolist(), len(dates)]):
            if not self._fragment or self._fragment.date // STATISTICS_SECONDS != intervals[start]:
                self._end_fragment()
                self._fragment = FragmentSum(dates.item(start), powers)
            self._fragment.feed(stress[start:stop])

    def _end_fragment(self) -> None:
        if self._fragment:
            self.fragments.append(self._fragment.finish(self._found[self._at].period, self._interval))
        self._fragment = None
