"""When a figure crosses a threshold, and when it is back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.settings.alarm import AlarmSettings

# Noise about a threshold could raise an alarm thousands of times a second. One that has used up its burst stays
# active instead of clearing, so that no excursion passes unannounced and the queues stay bounded.
BURST = 100
SECONDS_PER_RAISE = 10.0


class Change(NamedTuple):
    """What has happened to an alarm, and at what figure."""

    change: Literal["raised", "cleared", "acknowledged"]
    value: float
    reason: str = ""  # in place of the figure and its threshold


class Raised(NamedTuple):
    """An alarm's latest raise. All None if that was before they were stored."""

    time: float | None = None
    value: float | None = None
    capture: str | None = None  # its id


@dataclass
class AlarmState:
    """Stored under these names."""

    active: bool = False
    acknowledged: bool = True
    beyond_for: float | None = None  # seconds, while the delay runs
    chatter: float = 0.0  # recent raises, leaking away


class Alarm:
    """One rule applied to one channel."""

    def __init__(self, rule: AlarmSettings, state: AlarmState) -> None:
        self.rule = rule
        self.state = state
        self.raised = Raised()
        self._above = math.inf if rule.above is None else rule.above
        if rule.metric == "health":  # its figure is the number of faults
            self._above = 0.0
        self._below = -math.inf if rule.below is None else rule.below

    def observe(self, value: float, seconds: float, *, throughout: bool = False) -> Change | None:
        """The figure as it stands `seconds` after it was last observed, or as it stood `throughout` them."""
        state, margin = self.state, self.rule.hysteresis
        if state.chatter:
            state.chatter = max(0.0, state.chatter - seconds / SECONDS_PER_RAISE)
        if math.isnan(value):
            return None
        if state.active:
            if self._below + margin <= value <= self._above - margin and state.chatter <= BURST:
                state.active = False
                return Change("cleared", value)
        elif self._below <= value <= self._above:
            state.beyond_for = None
        else:
            state.beyond_for = (seconds * throughout) if state.beyond_for is None else state.beyond_for + seconds
            if state.beyond_for >= self.rule.delay - 1e-9:
                state.active, state.acknowledged, state.beyond_for = True, False, None
                state.chatter += 1
                return Change("raised", value)
        return None

    def idle_range(self) -> tuple[float, float]:
        """Figures within it would change nothing. It is empty unless the alarm is at rest."""
        at_rest = not (self.state.active or self.state.chatter) and self.state.beyond_for is None
        return (self._below, self._above) if at_rest else (math.inf, -math.inf)

    def worst_of(self, planes: Sequence[Floats]) -> Floats:
        """For each sample, the stress on the plane that is furthest towards a threshold."""
        if len(planes) == 1:
            return planes[0]
        low, high = np.min(planes, axis=0), np.max(planes, axis=0)
        worst: Floats = np.where(high - self._above >= self._below - low, high, low)
        return worst

    def acknowledge(self) -> Change | None:
        if self.state.acknowledged:
            return None
        self.state.acknowledged = True
        return Change("acknowledged", math.nan)

    def threshold(self, value: float) -> float:
        """The one that `value` is nearer to."""
        if self.rule.above is None or self.rule.below is None:
            return self._above if self.rule.below is None else self._below
        return self._below if value < (self._above + self._below) / 2 else self._above

    def runs(self, values: Floats) -> Iterator[tuple[float, int]]:
        """The worst value and the length of each run that stays in one zone: beyond, in the margin, or safe."""
        margin = self.rule.hysteresis
        if self._below + margin <= values.min() and values.max() <= self._above - margin:
            yield float(values[0]), len(values)
            return
        zone = (values > self._above).astype(np.int8) + (values > self._above - margin)
        zone -= (values < self._below).astype(np.int8) + (values < self._below + margin)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(zone)) + 1).tolist(), len(values)]):
            run = values[start:end]
            yield float(run.max() if zone[start] > 0 else run.min() if zone[start] else run[0]), end - start
