"""Giving each suspect its id. Events that belong together, or that come too often to be decided singly, share one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.history.captures import new_id
from monitor.screening import Piece, Verdict
from monitor.screening.verdicts import LONGEST_GLITCH
from monitor.signals import Columns, Part, State, values_of

BURST = 32  # ids of a channel, and then
SECONDS_PER_ID = 3600.0  # of its signal
REMEMBERED = 8  # ids of a channel


@dataclass(slots=True)
class Known:
    """What is known of all the events under one id."""

    id: str
    is_void: bool  # from the start, by `suspect = "exclude"`
    time: float
    end: float
    kind: str
    stress_range: float
    places: list[int]  # of its first events, and of the last
    events: int = 0


class Found(NamedTuple):
    """One event on one plane."""

    known: Known
    channel: int
    row: int
    age: int  # samples from its first to the end of the plane's signal so far
    date: float
    raw: Floats  # its samples as they were measured
    is_new: bool  # the first under its id
    verdict: Verdict

    @property
    def id(self) -> str:
        return self.known.id

    @property
    def length(self) -> int:
        return len(self.raw)


class SuspectRegister(Part):
    """Has a row for each channel, since the planes of a channel see the same glitch."""

    saved = ("used_until",)

    def __init__(self, names: Sequence[str], channel_of: Integers) -> None:
        super().__init__(names)
        self._channel_of = channel_of
        self._latest: dict[int, list[Known]] = {}
        self.used_until = np.zeros(len(names))  # in measured seconds
        self.offered: dict[int, tuple[str, int]] = {}
        """By channel: the id of a capture, for a suspect that begins before that place."""

    def add(
        self, row: int, piece: Piece, verdict: Verdict, age: int, dates: tuple[float, float], now: float, is_void: bool
    ) -> Found:
        """`now` is in the channel's measured seconds."""
        channel = self._channel_of.item(row)
        latest = self._latest.setdefault(channel, [])
        known = next((each for each in latest if self._is_at(each, row, channel, piece.place)), None)
        is_new = False
        if piece.continues:
            known = next((each for each in latest if piece.place in each.places), known)
        if not known:
            known = self._for_new_event(channel, piece, now, is_void)
            if not known:
                offered, before = self.offered.pop(channel, ("", 0))
                known, is_new = (
                    Known(offered if piece.place < before else new_id(), is_void, *dates, verdict.kind, 0.0, []),
                    True,
                )
                latest[:] = [*latest[1 - REMEMBERED :], known]
            known.events, known.places = known.events + 1, [*known.places[:2], piece.place]
        known.end = max(known.end, dates[1])
        if abs(verdict.size) > known.stress_range:
            known.kind, known.stress_range = verdict.kind, abs(verdict.size)
        return Found(known, channel, row, age, dates[0], piece.samples, is_new, verdict)

    def _is_at(self, known: Known, row: int, channel: int, place: int) -> bool:
        has_planes = self._channel_of[max(0, row - 1) : row + 2].tolist().count(channel) > 1
        return has_planes and any(abs(place - each) <= LONGEST_GLITCH for each in known.places)

    def _for_new_event(self, channel: int, piece: Piece, now: float, is_void: bool) -> Known | None:
        """The id that it joins, if any."""
        alike = [each for each in self._latest[channel] if each.is_void == is_void]
        if piece.reverses and (steps := [each for each in alike if each.kind == "step"]):
            return steps[-1]
        if alike and self.used_until[channel] - now > (BURST - 1) * SECONDS_PER_ID:
            return alike[-1]
        self.used_until[channel] = max(self.used_until[channel], now) + SECONDS_PER_ID
        return None

    def withdraw(self, row: int, places: Sequence[int]) -> list[str]:
        """The ids that stand for nothing but events at these places."""
        latest = self._latest.get(self._channel_of.item(row), [])
        near = {place + off for place in places for off in range(-2, 3)}
        ids = [each.id for each in latest if each.events <= len(each.places) and near.issuperset(each.places)]
        self.forget(ids)
        return ids

    def resume(self, earlier: "SuspectRegister", seconds: float) -> None:
        """Go on from one of the same channels, whose signal was that long."""
        self._latest, self.used_until = earlier._latest, earlier.used_until - seconds

    def forget(self, ids: Sequence[str]) -> None:
        """They have been decided, so no further event may join them."""
        for latest in self._latest.values():
            latest[:] = [each for each in latest if each.id not in ids]

    def snapshot(self) -> Columns:
        latest = [[*map(values_of, self._latest.get(channel, ()))] for channel in range(len(self.names))]
        return super().snapshot() | {"latest": latest}

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        if state["latest"]:
            self._latest[row] = [Known(*each) for each in state["latest"]]
