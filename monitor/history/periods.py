"""Cutting a channel's life into periods as it is counted."""

import math
from dataclasses import dataclass

from monitor.channel import Channel, Stress, counter_for
from monitor.history.pieces import piece_of, table_of
from monitor.records import Period, Recent

PERIOD = 10  # seconds
LONGEST_MEASURED = 3600.0  # a fast replay fills a period sooner than the clock does
COARSEST_CLASS = 2.0  # MPa; one glitch must not blur the matrix of every period after it


@dataclass(slots=True)
class Opening:
    """What is known of the open period, besides its count."""

    start: float
    end: float
    damage_before: float
    measured_seconds: float = 0.0
    low: float = math.inf
    high: float = -math.inf


class OpenPeriod:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.opening: Opening | None = None
        self.pieces: tuple[bytes, ...] = ()
        self.restart()

    def restart(self) -> None:
        """Begin an empty one. Its classes are no finer than the lifetime matrix needs, so that it stays small."""
        channel = self._channel
        finest = min(channel.past.class_width, COARSEST_CLASS)
        channel.recent = counter_for(channel.settings, record=True, finest=finest)
        self.opening, self.pieces = None, ()

    def note(self, stress: Stress, seconds: float, damage_before: float, now: float) -> None:
        opening = self.opening = self.opening or Opening(now, now, damage_before)
        opening.measured_seconds += seconds
        if now > opening.end:
            opening.end = now
        elif now < opening.start:
            opening.start = now
        if stress.low < opening.low or stress.high > opening.high:
            opening.low, opening.high = min(opening.low, stress.low), max(opening.high, stress.high)

    def is_over(self, now: float) -> bool:
        if self.opening is None:
            return False
        return now // PERIOD != self.opening.start // PERIOD or self.opening.measured_seconds >= LONGEST_MEASURED

    def count(self) -> Recent:
        if len(closed := self._channel.recent.take_closed()):
            self.pieces += (piece_of(closed),)
        return Recent(self._channel.recent.tally().to_bytes(), self.pieces)

    def close(self, name: str, era: int) -> Period | None:
        """Move the count into the channel's past. None if nothing was counted."""
        if (opening := self.opening) is None:
            return None
        channel = self._channel
        tally, pieces = self.count()
        added = channel.damage - opening.damage_before
        period = Period(
            name,
            era,
            opening.start,
            opening.end,
            opening.measured_seconds,
            added,
            opening.low,
            opening.high,
            tally,
            table_of(pieces).to_bytes(in_haste=True),
        )
        channel.past.absorb(channel.recent.tally())
        self.restart()
        return period
