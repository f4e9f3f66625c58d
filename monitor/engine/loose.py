"""Finding a gauge that has come loose: its load has vanished and its level drifts, while its neighbours' load goes on.

Each signal is compared only with its own past, so one that is quiet or little loaded is no exception.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags
from monitor.engine.recorders.minutes import Minute, Minutes
from monitor.settings.channel import ChannelSettings
from monitor.signals import Columns, Part, State

SMALLEST_LOAD = 2.0  # MPa; a smaller range may be noise
LOADED = 0.2  # of the usual range: a minute with more has load
LEARNT = 9.5  # ten loaded minutes, less their fading, before their absence means anything
MISSED = 15  # loaded minutes that were due, and did not come
SMALLEST_DRIFT = 1.0  # MPa
RECOVERY = 3  # loaded minutes that clear the fault; a loose gauge may jump
LATELY = 6  # loaded minutes in whose usual time a neighbour is seen to go on; well below MISSED, for a closure
LONGEST_PAUSE = 360  # minutes that enter the usual share of loaded ones
MONTH = 43200  # minutes
UNHEARD = 15  # minutes of the others' signal, after which a silent neighbour says nothing
_NOTHING = 0.0, 0.0, 0.0, 0.0


class Neighbours(NamedTuple):
    """What the other channels do. Each weighs as its damage does."""

    share: float  # their usual share of loaded minutes, or 0 unless they go on
    change: float  # of their level, in MPa


@dataclass(slots=True)
class Activity:
    """What one plane's minutes have been like. Its fields are stored under their names."""

    usual: float = 0.0  # MPa: the mean range of the loaded minutes
    loaded: float = 0.0  # minutes, and how many passed in all; both fade
    passed: float = 0.0
    lately: float = 0.0  # the share of loaded minutes
    pause: int = 0  # minutes since the last loaded one
    missed: float = 0.0  # loaded minutes that were due since then
    most_missed: float = 0.0  # in a pause that ended, as on a lane that is not used at night; it fades
    spacing: float = 1.0  # minutes between the latest few loaded ones; traffic thins out gradually in the evening
    level: float = 0.0  # MPa, and its change in the latest minute
    change: float = 0.0
    paused_at: float = 0.0  # MPa: the mean of the first minute of the pause
    common_drift: float = 0.0  # of its neighbours since then
    scatter: float = 0.0  # the mean size of their changes
    loose: int = 0  # loaded minutes that it would take to clear the fault
    heard: float = 0.0  # the group's minute at its latest

    @property
    def share(self) -> float:
        return self.loaded / (self.passed or 1.0)

    @property
    def goes_on(self) -> bool:
        return self.lately >= self.share / 2

    def add(self, minute: Minute, gate: float) -> None:
        swing = minute.high - minute.low
        is_loaded = swing > max(LOADED * self.usual, SMALLEST_LOAD, gate)
        self.most_missed *= 1 - 1 / MONTH
        self.lately += (is_loaded - self.lately) * (self.share or 1.0) / LATELY
        self.change = (minute.mean - self.level) / (LATELY if self.loaded else 1)  # load scatters the mean
        self.level += self.change
        if not is_loaded:
            self.pause += 1
            self.paused_at = minute.mean if self.pause == 1 else self.paused_at
            return
        self.most_missed = min(max(self.most_missed, self.missed), LONGEST_PAUSE)
        if self.loose:
            self.loose -= 1
        else:
            self.spacing += (min(self.pause, LONGEST_PAUSE) + 1 - self.spacing) / 3
            self.loaded = 0.998 * self.loaded + 1
            self.passed = 0.998 * self.passed + min(self.pause, LONGEST_PAUSE) + 1
            limited = min(swing, 5 * self.usual or swing)  # a glitch must not become the usual range
            self.usual += (limited - self.usual) / self.loaded
        self.pause, self.missed, self.common_drift = 0, 0.0, 0.0

    def miss(self, minute: Minute, others: Neighbours, drift_shows: bool) -> None:
        """It had no load. A few vehicles at night do not add up, since each minute between them takes more away."""
        due = min(self.share, 1 / self.spacing)
        self.missed = self.missed + min(due, others.share) if others.share else max(0.0, self.missed - 2 * due)
        self.scatter += (abs(others.change) - self.scatter) / self.pause
        self.common_drift += others.change
        drift = minute.mean - self.paused_at
        beyond = abs(drift - self.common_drift) - abs(self.common_drift)  # up to twice theirs is the weather
        drifted = beyond >= max(SMALLEST_DRIFT, minute.high - minute.low, 10 * self.scatter)
        enough = max(MISSED if drift_shows else 4 * MISSED, 2 * self.most_missed)
        if self.missed >= enough and (drifted or not drift_shows):
            self.loose = RECOVERY


class LooseCheck(Part):
    """Has a row for each plane. Its neighbours are the other channels of the same source."""

    def __init__(self, names: Sequence[str], channels: Sequence[int], settings: Sequence[ChannelSettings]) -> None:
        """`channels` has the channel of each plane."""
        super().__init__(names)
        self._channels, self._settings = channels, settings
        self._is_alone = channels[0] == channels[-1]
        self._planes = [Activity() for _ in names]
        self._minute = 0.0  # the mean of all planes' counts
        self.loose: Flags = np.zeros(len(names), bool)
        self.ever: Flags = np.zeros(len(names), bool)

    def on_minutes(self, minutes: Minutes) -> None:
        if self._is_alone:
            return
        for together in zip_longest(*minutes.values()):
            self._judge({row: minute for row, minute in zip(minutes, together, strict=True) if minute})
        for row in minutes:
            self.loose[row] = bool(self._planes[row].loose)

    def reset(self, row: int) -> None:
        self._planes[row], self.loose[row] = Activity(), False

    def _judge(self, minutes: dict[int, Minute]) -> None:
        self._minute += len(minutes) / len(self._planes)
        idle = []
        for row, minute in minutes.items():
            plane = self._planes[row]
            plane.add(minute, self._settings[row].gate)
            plane.heard = self._minute
            # An angle of a ring loses its load whenever the wind turns.
            if plane.pause and plane.loaded >= LEARNT and not self._settings[row].ring_gauges:
                idle.append(row)
        for row, neighbours in zip(idle, self._neighbours(idle), strict=False):
            plane = self._planes[row]
            plane.miss(minutes[row], neighbours, drift_shows=not self._settings[row].highpass)
            self.ever[row] |= bool(plane.loose)

    def _neighbours(self, rows: list[int]) -> Iterator[Neighbours]:
        loudest: dict[int, Activity] = {}
        for channel, plane in zip(self._channels, self._planes, strict=True):
            known = self._minute - plane.heard < UNHEARD and plane.loaded >= LEARNT and not plane.loose
            if known and plane.usual >= loudest.get(channel, plane).usual:
                loudest[channel] = plane
        weights = {
            channel: (
                cube := plane.usual**3,
                cube * plane.goes_on,
                cube * plane.goes_on * plane.share,
                cube * plane.change,
            )
            for channel, plane in loudest.items()
        }
        sums = [math.fsum(column) for column in zip(_NOTHING, *weights.values(), strict=True)]
        for row in rows:
            heard, going, shares, changes = map(operator.sub, sums, weights.get(self._channels[row], _NOTHING))
            go_on = going >= max(heard / 4, (LOADED * self._planes[row].usual) ** 3)
            yield Neighbours(shares / going if go_on else 0.0, changes / heard if heard > 0 else 0.0)

    def snapshot(self) -> Columns:
        if self._is_alone:
            return {}
        return {field.name: [getattr(plane, field.name) for plane in self._planes] for field in fields(Activity)}

    def restore(self, row: int, state: State) -> None:
        if not self._is_alone:
            plane = self._planes[row] = Activity(**state)
            self.loose[row], self._minute = bool(plane.loose), max(self._minute, plane.heard)
