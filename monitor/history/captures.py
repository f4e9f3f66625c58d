"""Captures as plain data: an event of one channel, with the waveform around it."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats
from monitor.counting import DamageCounter

LISTED = 10  # of a channel's worst events
RANKED = 100  # a channel's reserve, for when some of the worst are voided

DAILY_BYTES = 50_000_000  # of waveforms that may be written; also at once, as for a backlog

Stresses = NDArray[np.float32]
NO_TIMES, NO_STRESS = np.empty(0), np.empty(0, np.float32)


class Waveform(NamedTuple):
    """Consecutive samples of one channel."""

    channel: str
    plane: str  # the name under which it is stored, which only for a rosette or a ring may be another
    revision: int
    times: Floats  # they never fall
    stress: Stresses  # MPa
    offset: float = 0.0  # of its times from the plane's own clock, by which it is found to overlap other waveforms


class Capture(NamedTuple):
    """A later one with the same id takes its place."""

    id: str
    time: float  # of the event's extreme
    start: float  # of the event; the waveform reaches further
    end: float
    stress_range: float
    damage: float  # of the event's own cycles
    suspect: str | None  # the id of the suspect that it shows
    alarms: tuple[str, ...]
    waveforms: tuple[Waveform, ...]  # the channel's own, and then its neighbours'
    continued: bool = False  # the samples from before a restart are in the store
    beneath: str | None = None  # it is the load under this suspect, and counts only while that is void

    def without_samples(self) -> "Capture":
        return self._replace(waveforms=(self.waveforms[0]._replace(times=NO_TIMES, stress=NO_STRESS),))

    @property
    def size(self) -> int:
        """In memory, roughly."""
        arrays = {id(array): array.nbytes for each in self.waveforms for array in (each.times, each.stress)}
        return sum(arrays.values()) + 500


@dataclass(slots=True)
class Allowance:
    """How much of the daily bytes had been spent at a date. The less a waveform matters, the sooner it leaves the rest
    to others."""

    spent: float = 0.0
    date: float = 0.0

    def advance(self, now: float) -> None:
        self.spent, self.date = max(0.0, self.spent - DAILY_BYTES * max(0.0, now - self.date) / 86400), now

    def admits_own(self, capture: Capture, is_worst: Callable[[], bool]) -> bool:
        """`is_worst` says whether it is the worst event of its channel so far."""
        if capture.suspect or capture.alarms:
            return self.spent < DAILY_BYTES
        return self.spent < 0.5 * DAILY_BYTES or (self.spent < 0.75 * DAILY_BYTES and is_worst())

    def admits_neighbours(self, capture: Capture) -> bool:
        return self.spent < (0.5 if capture.suspect or capture.alarms else 0.25) * DAILY_BYTES


def new_id() -> str:
    """Random, since a monitor and an import make them at the same time. Hexadecimal could pass for a number."""
    letters, number = "bcdfghjkmnpqrstvwxz", secrets.randbits(64)
    return "".join([letters[number // len(letters) ** place % len(letters)] for place in range(8)])


def fitted(captures: list[Capture], most_bytes: int) -> list[Capture]:
    """For those that cannot be written. Neighbours go first, and then the waveforms of the least damaging."""
    latest = list({each.id: each for each in captures}.values())
    if sum(each.size for each in latest) <= most_bytes:
        return latest
    kept, room = [], most_bytes
    for each in sorted(latest, key=lambda each: (not each.suspect, -each.damage)):
        alone = each._replace(waveforms=each.waveforms[:1])
        if alone.size > room - most_bytes // 2:
            alone = each.without_samples()
        if (room := room - alone.size) >= 0:
            kept.append(alone)
    return kept


def largest_rise(stress: Floats) -> tuple[int, int]:
    """The positions of its valley and its peak."""
    peak = int((stress - np.minimum.accumulate(stress)).argmax())
    return int(stress[: peak + 1].argmin()), peak


def range_and_damage(
    stress: Stresses | Floats, counter: DamageCounter, *, suspect: bool, alarm: bool = False
) -> tuple[float, float]:
    """Of an event, on an empty counter. A fall alone is the end of an earlier event, unless it is a suspect or raised
    an alarm. A suspect is taken back to its first level, or a step down would do no damage."""
    event = np.asarray(stress, np.float64)
    counter.feed(np.append(event, event[0]) if suspect else event)
    low, high = (event.argmin(), event.argmax()) if suspect or alarm else largest_rise(event)
    return event.item(high) - event.item(low), counter.damage
