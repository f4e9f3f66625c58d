"""What known glitches have added to a plane's stress, worked out again from its samples."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.filters import Cutoffs, LinearFilter
from monitor.history.corrected import Glitch

SETTLED = 1e-6  # of a glitch's size: a filter's response to it is then over


class KnownGlitch(NamedTuple):
    """A glitch among samples that are known by rising numbers."""

    first: float
    last: float
    step: float | None  # None if it is all of its jump
    after_gap: bool


class GlitchErrors:
    """Without a glitch, the signal would have gone straight on to the next sample, or stood still where that is not
    known yet. Neither adds a reversal. A filter is linear, so its response to that error is the error after it."""

    def __init__(
        self, glitches: Sequence[KnownGlitch], cutoffs: Cutoffs, before: float = math.nan, *, doubtful: bool = False
    ) -> None:
        """`before` is the sample before the first. With `doubtful`, a step that the signal no longer has is ignored."""
        self._glitches, self._cutoffs, self._last, self._doubtful = list(reversed(glitches)), cutoffs, before, doubtful
        self._filter: LinearFilter | None = None
        self._steps = self._largest = 0.0
        self._fed = self._first = 0
        self._in_glitch = False  # at the latest sample; a high-pass that has started on it shows no response yet
        self.latest = 0.0
        self.passed: list[Glitch] = []
        """Those that have ended, with the offsets from the first sample that was fed."""

    @property
    def final(self) -> float:
        """The error that stays, once a filter has settled."""
        return 0.0 if "highpass" in self._cutoffs else self._steps

    @property
    def is_ringing(self) -> bool:
        return bool(self._filter)

    def settle(self, *, at_once: bool = False) -> None:
        """End the filter's response, if it has died down."""
        if at_once or (not self._in_glitch and abs(self.latest - self.final) <= SETTLED * self._largest):
            self._filter, self._largest, self.latest = None, 0.0, self.final

    def on_filter_start(self, number: float) -> None:
        """The channel's filter has started anew on that sample, which has yet to be fed."""
        if self._glitches and self._glitches[-1].first == number:
            self._glitches[-1] = self._glitches[-1]._replace(after_gap=True)

    def feed(self, unfiltered: Floats, numbers: Floats, interval: float, following: float = math.nan) -> Floats:
        """The error of each sample, after the filter. `following` is the sample after these."""
        steps, final, restarts = self._steps, self.final, list[int]()
        errors = self._before_filter(unfiltered, numbers, following, restarts)
        self._in_glitch = bool(self._cutoffs) and errors.item(-1) != self._steps
        if self._cutoffs and not self._filter and (errors == steps).all():
            errors[:] = final
        elif self._cutoffs:
            self._largest = max(self._largest, float(np.abs(errors - steps).max()))
            self._filter = self._filter or LinearFilter(self._cutoffs, steps)
            for start, stop in pairwise(sorted({0, *restarts, len(errors)})):
                self._filter = LinearFilter(self._cutoffs) if start in restarts else self._filter
                errors[start:stop] = self._filter.feed(errors[start:stop], interval)
        self.latest = errors.item(-1)
        return errors

    def _stays(self, glitch: Floats, after: float) -> bool:
        """Whether it was a step that a hole cut short. Without a high-pass, the step after the hole is a suspect."""
        is_open = self._doubtful and "highpass" in self._cutoffs
        return is_open and bool(np.abs(glitch - after).max() < abs(after - self._last) / 2)

    def _before_filter(self, stress: Floats, numbers: Floats, following: float, restarts: list[int]) -> Floats:
        """Adds to `restarts` where the filter starts anew, as the channel's does at a step across a gap."""
        errors, done = np.full(len(stress), self._steps), 0
        while self._glitches and self._glitches[-1].first <= numbers[-1]:
            first, last, step, after_gap = self._glitches[-1]
            start, stop = int(numbers.searchsorted(first)), int(numbers.searchsorted(last, "right"))
            after = stress.item(stop) if stop < len(stress) else following
            if start > done or math.isnan(self._last):
                self._last = stress.item(start - 1) if start or math.isnan(after) else after
            if after_gap and step == 0 and "highpass" in self._cutoffs and not math.isnan(after):
                self._last = after  # the level before it is nothing to a filter that starts here
            errors[start:stop], done = self._steps + stress[start:stop] - self._last, stop
            if first >= numbers[0] or not self._fed:
                self._first = self._fed + start
                restarts += [start] * after_gap
            if last > numbers[-1]:
                break
            self._glitches.pop()
            if stop == start:
                continue
            jump = stress.item(stop - 1) - self._last
            step = jump if step is None else 0.0 if self._doubtful and abs(jump) < abs(step) / 4 else step
            is_last = not (self._glitches and self._glitches[-1].first <= last + 1)
            if is_last and not step and self._stays(stress[start:stop], after):
                step = jump
            if step:
                self._steps, self._last = self._steps + step, stress.item(stop - 1)
                errors[stop - 1 :] = self._steps
            elif is_last and not math.isnan(after):
                errors[start:stop] -= np.linspace(0, after - self._last, stop - start + 2)[1:-1]
            self.passed.append(Glitch(self._first, self._fed + stop - self._first, step, after_gap))
        self._last, self._fed = stress.item(-1) if done < len(stress) else self._last, self._fed + len(stress)
        return errors
