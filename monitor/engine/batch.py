"""Joining small blocks before they are counted. A step of a channel group costs much the same whatever it holds, so
a sender of single samples, or of a topic for each gauge, would otherwise pay for a step with every message."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from monitor.conditioning.conditioner import Readings
from monitor.history.statistics import interval_of
from monitor.signals.stamps import END


class Limit(NamedTuple):
    """Readings wait no longer than this, and only while there are fewer."""

    seconds: float
    readings: int


USUAL_WAIT, SHORT_WAIT = Limit(0.2, 250_000), Limit(0.05, 4096)


class Batch:
    """The readings of one source that wait to be counted."""

    def __init__(self, group_size: int) -> None:
        self._group_size = group_size
        self._clear()

    def __bool__(self) -> bool:
        return bool(self._runs)

    def _clear(self) -> None:
        self._runs: dict[bytes, list[Readings]] = {}  # consecutive readings of the same channels
        self._channels: set[int] = set()
        self._full: set[bytes] = set()
        self._sizes: defaultdict[bytes, list[float]] = defaultdict(lambda: [0, 0.0])  # readings, and seconds
        self._limit, self._began = USUAL_WAIT, math.inf

    def is_due(self, uptime: float) -> bool:
        """For a caller who asks every `SHORT_WAIT.seconds`."""
        return self._limit is SHORT_WAIT or uptime - self._began >= USUAL_WAIT.seconds

    def fits(self, readings: Readings) -> bool:
        if not (run := self._runs.get(key := readings.channels.tobytes())):
            return not self._channels or self._channels.isdisjoint(readings.channels.tolist())
        alike = (run[0].rate, run[0].temperatures.keys()) == (readings.rate, readings.temperatures.keys())
        alike &= _interval(run[0]) == _interval(readings)
        return alike and key not in self._full and readings.seconds[0] < USUAL_WAIT.seconds

    def add(self, readings: Readings, uptime: float, *, urgent: bool) -> bool:
        """Says whether the batch is worth counting now. `urgent` readings may raise an alarm."""
        self._limit, self._began = SHORT_WAIT if urgent else self._limit, min(self._began, uptime)
        if (key := readings.channels.tobytes()) not in self._runs:
            self._channels.update(readings.channels.tolist())
        self._runs.setdefault(key, []).append(readings)
        size = self._sizes[key]
        size[:] = size[0] + readings.values.size, size[1] + readings.seconds.item(0)
        if size[0] >= self._limit.readings or size[1] >= self._limit.seconds - 1e-9:
            self._full.add(key)
        return len(self._channels) == self._group_size and len(self._full) == len(self._runs)

    def take(self) -> list[Readings]:
        """As few blocks as can hold it all, each within one interval of the statistics."""
        alike = defaultdict(list)
        for readings in map(_in_sequence, self._runs.values()):
            alike[readings.rate, readings.values.shape[1], _interval(readings)].append(readings)
        self._clear()
        return [_side_by_side(each) for each in alike.values()]


def _interval(readings: Readings) -> int:
    return interval_of(readings.stamps.item(0, END))


def _in_sequence(run: list[Readings]) -> Readings:
    if len(run) == 1:
        return run[0]
    stamps = run[0].stamps.copy()
    stamps[:, END] = run[-1].stamps[:, END]
    return run[0]._replace(
        stamps=stamps,
        values=np.concatenate([each.values for each in run], axis=1),
        seconds=np.add.reduce([each.seconds for each in run]),
        temperatures={key: np.concatenate([each.temperatures[key] for each in run]) for key in run[0].temperatures},
    )


def _side_by_side(parts: list[Readings]) -> Readings:
    if len(parts) == 1:
        return parts[0]
    return parts[0]._replace(
        channels=np.concatenate([each.channels for each in parts]),
        values=np.concatenate([each.values for each in parts]),
        stamps=np.concatenate([each.stamps for each in parts]),
        seconds=np.concatenate([each.seconds for each in parts]),
        temperatures={channel: degrees for each in parts for channel, degrees in each.temperatures.items()},
    )
