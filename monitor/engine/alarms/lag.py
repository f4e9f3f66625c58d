"""Telling a source that falls behind from one that works off a backlog."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats

LARGE_LAG = 20.0  # seconds
WINDOW = 15.0  # seconds
WINDOWS = 3
FASTER = 1.05  # than the clock; no drift of a clock comes near it
SLOWER = 0.9


class Progress(NamedTuple):
    """How far the samples of a source have been counted."""

    seconds: Floats = np.empty(0)  # of signal, for each channel
    age: float | None = None  # of the latest sample as it was counted, by its sender's clock


class _Window(NamedTuple):
    """Lag and age jump with each commit and batch, so only their least values in a span of time count."""

    lag: float
    age: float
    end: float  # the uptime
    seconds: Floats  # of signal, by then


class LagTrend:
    """Watches one source."""

    def __init__(self) -> None:
        self._windows: deque[_Window] = deque(maxlen=WINDOWS)
        self._lag = self._age = math.inf
        self._began = 0.0

    def add(self, lag: float, progress: Progress, uptime: float) -> None:
        self._lag, self._age = min(self._lag, lag), min(self._age, progress.age or 0.0)
        if uptime >= self._began + WINDOW:
            self._windows.append(_Window(self._lag, self._age, uptime, progress.seconds))
            self._lag, self._age, self._began = math.inf, math.inf, uptime

    @property
    def is_behind(self) -> bool:
        """The source says that it is behind, and nothing shows that it catches up."""
        lags = [window.lag for window in self._windows]
        if len(lags) < WINDOWS or lags[0] < LARGE_LAG or lags != sorted(lags):
            return False
        # A broker does not tell how much waits, so a source may only know for how long it has not caught up.
        first, last = self._windows[0], self._windows[-1]
        return not np.any(last.seconds - first.seconds > FASTER * (last.end - first.end))

    @property
    def is_ageing(self) -> bool:
        """Its samples are ever older, as when the queue is before it. A clock that is wrong or set gives no trend."""
        return (
            len(self._windows) == WINDOWS
            and self._windows[0].age >= LARGE_LAG
            and all(b.age - a.age > (1 - SLOWER) * (b.end - a.end) for a, b in pairwise(self._windows))
        )
