"""Which events are worth a capture."""

from collections.abc import Iterable, Mapping

import numpy as np

from drivers.arrays import Floats
from monitor.history.audit import VoidInterval
from monitor.history.captures import LISTED, RANKED, Capture

HOUR = 3600.0
MARGIN = 1.05  # by which an event must beat the last in a full list, so that equal loads are not captured for ever

_NONE = np.empty((0, 2))


class Ranking:
    """Each channel's worst events, as rows of damage and time. No more than `LISTED` are of one hour, so a fault
    that lasts some hours, and is voided later, does not keep real events from being captured meanwhile.

    An event that it does not know of only makes it admit more. Late samples are ranked on the store's thread, so an
    array is replaced and never changed.
    """

    def __init__(self, stored: Mapping[str, Floats]) -> None:
        self._events = {channel: _ranked(events) for channel, events in stored.items()}
        self._thresholds: dict[str, tuple[float, float]] = {}  # for one hour

    def threshold(self, channel: str, time: float) -> float:
        """The damage that an event at that time must exceed."""
        hour, threshold = self._thresholds.get(channel, (None, 0.0))
        if hour != time // HOUR:
            lasts = []
            if len(events := self._events.get(channel, _NONE)) >= LISTED:
                own = events[:, 1] // HOUR == time // HOUR
                lasts = events[RANKED - 1 :, 0].tolist() + events[:, 0][own][LISTED - 1 :].tolist()
            self._thresholds[channel] = time // HOUR, (threshold := MARGIN * float(max(lasts, default=0.0)))
        return threshold

    def rank(self, channel: str, damage: float) -> int:
        """The number of events that are worse."""
        return int(np.count_nonzero(self._events.get(channel, _NONE)[:, 0] > damage))

    def trimmed(self, capture: Capture) -> Capture:
        """Without its neighbours, if it was captured only as a worst event and is none any more."""
        own, *others = capture.waveforms
        if not others or capture.alarms or capture.suspect or self.rank(own.channel, capture.damage) < LISTED:
            return capture
        return capture._replace(waveforms=(own,))

    def add(self, channel: str, damage: float, time: float) -> None:
        events = self._events.get(channel, _NONE)
        at = np.count_nonzero(events[:, 0] >= damage)
        events = np.concatenate([events[:at], [[damage, time]], events[at:]])
        if len(events) > LISTED and len(own := (events[:, 1] // HOUR == time // HOUR).nonzero()[0]) > LISTED:
            events = np.concatenate([events[: own[-1]], events[own[-1] + 1 :]])
        self._put(channel, events[:RANKED])

    def remove(self, channel: str, damage: float) -> None:
        events = self._events.get(channel, _NONE)
        self._put(channel, np.delete(events, np.flatnonzero(events[:, 0] == damage)[:1], axis=0))

    def leave_out(self, channel: str, voids: Iterable[VoidInterval]) -> None:
        events = self._events.get(channel, _NONE)
        for void in voids:
            if void.channel == channel and not (void.undone or void.suspects):
                events = events[(events[:, 1] < void.start) | (events[:, 1] > void.end)]
        self._put(channel, events)

    def clear(self, channel: str) -> None:
        self._put(channel, _NONE)

    def _put(self, channel: str, events: Floats) -> None:
        self._events[channel] = events
        self._thresholds.pop(channel, None)


def _ranked(events: Floats) -> Floats:
    events = events[(-events[:, 0]).argsort(kind="stable")]
    if len(events) <= LISTED:
        return events
    hours = events[:, 1] // HOUR
    ranks = np.count_nonzero(np.tril(hours[:, None] == hours), axis=1)  # within its hour
    ranked: Floats = events[ranks <= LISTED][:RANKED]
    return ranked
