"""Recorders follow the signal after it has been counted. A feature that needs the signal is one more of them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from drivers.arrays import Flags, Floats, Integers
from monitor.conditioning.conditioner import Readings
from monitor.engine.counters import ClosedPart
from monitor.engine.suspects import Found
from monitor.signals import Columns, Part, SignalBlock


class CountedBlock(NamedTuple):
    """What a group has just counted."""

    stress: SignalBlock  # in MPa, by plane; it lags behind the readings where some are held back
    damage: Floats  # that each row of `stress` added
    readings: Readings | None  # None for readings that had been held back
    accepted: Flags | None  # which readings of each of their channels; None if all
    steps: list[tuple[int, float]]  # the channel and the MPa of each step across a gap
    stamps: Floats  # of each row of `stress`; see monitor.signals.stamps
    suspects: Sequence[Found] = ()  # their verdict comes some samples after them
    judged: Sequence[int] = ()  # the rows that have had samples held or released
    arrived: Integers | None = None  # the rows that have had samples, where those are not the rows of `stress`
    closed: Sequence[ClosedPart] = ()  # each suspect ends the open period, and is one itself
    withdrawn: Mapping[int, list[str]] = {}  # by channel, the ids of suspects that have proved to be load

    def rejections(self) -> Iterator[tuple[int, int]]:
        """Each channel that had readings rejected, and how many."""
        if self.readings and self.accepted is not None:
            counts = np.count_nonzero(~self.accepted, axis=1)
            yield from zip(self.readings.channels[counts > 0].tolist(), counts[counts > 0].tolist(), strict=True)


class Recorder(Part):
    """Has a row for each plane of its group. As a `Part`, it saves its own state."""

    def on_block(self, block: CountedBlock) -> None:
        raise NotImplementedError

    def on_gap(self, rows: Integers) -> None:
        """The next samples of these rows do not continue the signal."""

    def on_end(self) -> None:
        """The group is about to be thrown away."""

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        """A command has changed the row's past. With `new_settings`, its signal or damage no longer compares."""

    def take_over(self, row: int, old: Self, old_row: int) -> None:
        """At a reload that leaves the row's channel alone: what it does not save."""

    def before_commit(self) -> None:
        """Add to the pending commit what is stored in tables of its own."""

    def figures(self, rows: Integers) -> Columns:
        """What it adds to the status, with an entry for each of these rows."""
        return {}
