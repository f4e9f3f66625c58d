"""Counting a group's stress by way of the screen: load as it is, and each suspect in a period of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.conditioning.conditioner import Conditioned
from monitor.engine.counters import ClosedPart, Counters
from monitor.engine.suspects import Found, SuspectRegister
from monitor.screening import FilteredScreen, Limits, Piece
from monitor.settings.channel import ChannelSettings
from monitor.signals import RowMap, SignalBlock

IMPOSSIBLE_STRAIN, IMPOSSIBLE_STRESS = 0.005, 2000.0  # as a change, and before any stress concentration; MPa


@dataclass
class Findings:
    """Those of one block, as `CountedBlock` has them."""

    suspects: list[Found] = field(default_factory=list)
    judged: Sequence[int] = ()
    arrived: Integers | None = None
    closed: list[ClosedPart] = field(default_factory=list)
    withdrawn: dict[int, list[str]] = field(default_factory=dict)


def limits_of(settings: ChannelSettings) -> Limits:
    """A `scale` may be arbitrary, so only a unit can make a stress impossible."""
    factor, weights = abs(settings.mpa_per_unit), settings.weights or (1.0,)
    impossible = IMPOSSIBLE_STRESS * settings.scf if settings.scale is None else np.inf
    if settings.scale is None and settings.strain_per_unit:
        impossible = IMPOSSIBLE_STRAIN / abs(settings.strain_per_unit) * factor
    zero = -settings.zero[0] * settings.mpa_per_unit * weights[0]
    return Limits(settings.gate, impossible * max(1.0, *map(abs, weights)), zero)


class ScreenedCounting:
    """Samples that await a verdict count at once, unless the plane's suspects are excluded."""

    def __init__(self, channels: Sequence[str], planes: RowMap, counters: Counters) -> None:
        self._counters, self._channel_of = counters, planes.channel
        self.screen = FilteredScreen(
            counters.names, [*map(limits_of, counters.settings)], [each.cutoffs for each in counters.settings]
        )
        self.register = SuspectRegister(channels, planes.channel)
        self._excludes = [each.suspect == "exclude" for each in counters.settings]
        self._period_ends: dict[int, list[int]] = {}  # as counts of samples

    def lag(self, row: int) -> int:
        """The samples that have come, but are held back from the counted signal."""
        return len(self.screen.held.get(row, ())) * self._excludes[row]

    def close_after_held(self, row: int) -> None:
        """The open period ends with the samples that are now held."""
        self._period_ends.setdefault(row, []).append(self.screen.samples(row))

    def close_before_held(self, row: int, date: float) -> ClosedPart:
        """The open period ends before the samples that are held. `date` is that of the last of them."""
        counters, held = self._counters, self.screen.held[row]
        seconds = counters.held.seconds.item(row)
        first = date - seconds * (1 - 1 / len(held))
        counters.hold(np.array([row]), [None], 0.0)
        part = counters.close_part(row, first - seconds / len(held), first)
        counters.hold(np.array([row]), [None if self._excludes[row] else held], seconds)
        return part

    def feed(self, conditioned: Conditioned, dates: Floats, ended: Integers | None) -> tuple[SignalBlock, Findings]:
        """`dates` has that of each channel's latest sample. Nothing follows on the rows `ended`.

        Returns the signal as it is counted.
        """
        counters, stress, findings = self._counters, conditioned.stress, Findings()
        judged = self.screen.process(stress, conditioned.unfiltered)
        for row, pieces in self.screen.flush(ended).items() if ended is not None else ():
            judged[row] = judged.get(row, []) + pieces
        counted = counters.with_shift(stress)
        if not judged:
            counters.feed(stress)
            return counted, findings
        findings.judged = sorted(judged)
        plain = ~np.isin(stress.rows, list(judged))
        counters.feed(
            SignalBlock(stress.rows[plain], stress.values[plain], stress.seconds[plain], stress.lengths[plain])
        )
        seconds, replaced = dict(zip(stress.rows.tolist(), stress.seconds.tolist(), strict=True)), {}
        for row, released in self._feed_judged(judged, seconds, dates, findings).items():
            replaced[row], seconds[row] = released
        if replaced:
            findings.arrived = stress.rows
            signals = dict(zip(counted.rows.tolist(), counted.signals, strict=True)) | replaced
            rows = np.array(sorted(signals))
            counted = SignalBlock.of(rows, [signals[row] for row in rows], np.array([seconds[row] for row in rows]))
        return counted, findings

    def _feed_judged(
        self, judged: dict[int, list[Piece]], seconds: dict[int, float], dates: Floats, findings: Findings
    ) -> dict[int, tuple[Floats, float]]:
        """Of the rows whose suspects are excluded, returns the samples as they were counted, and their seconds."""
        counters, order, rows = self._counters, findings.judged, np.array(findings.judged)
        held, new = [*map(self.screen.held.get, order)], np.array([seconds.get(row, 0.0) for row in order])
        waiting = np.array([0 if each is None else len(each) for each in held])
        ages = waiting + [sum(len(piece.samples) for piece in judged[row]) for row in order]
        intervals, measured = (counters.held.seconds[rows] + new) / ages, counters.measured_seconds[rows] + new
        rates, before = [*map(counters.rate_with_held, order)], counters.damage[rows]
        releasing = rows[[bool(judged[row]) for row in order]]
        counters.hold(releasing, [None] * len(releasing), 0.0)
        plain, released = {}, {}  # all rows of a new source come to the end of their first samples together
        for at, row in enumerate(order):
            if self._is_plain(row, pieces := judged[row]):
                plain[at] = pieces[0].samples
            elif pieces or self._excludes[row]:
                samples = self._feed_pieces(row, pieces, ages.item(at), intervals.item(at), dates, findings)
                if self._excludes[row]:
                    released[row] = samples, intervals.item(at) * len(samples)
        if places := list(plain):
            counters.feed(SignalBlock.of(rows[places], [*plain.values()], (intervals * (ages - waiting))[places]))
        shown = [None if self._excludes[row] else each for row, each in zip(order, held, strict=True)]
        counters.hold(rows, shown, intervals * waiting)
        counters.measured_seconds[rows] = measured  # without the rounding of its parts
        for row, rate, added in zip(order, rates, (counters.damage[rows] - before).tolist(), strict=True):
            if not (self._excludes[row] or any(piece.verdict for piece in judged[row])):
                rate.add(added, seconds.get(row, 0.0), counters.settings[row].rate_window)
                counters.set_rate_with_held(row, rate)
        return released

    def _is_plain(self, row: int, pieces: list[Piece]) -> bool:
        """Whether they are only load, to be counted in one go."""
        is_load = len(pieces) == 1 and not pieces[0].verdict and len(pieces[0].samples) > 0
        return is_load and not (self._excludes[row] or self._period_ends.get(row))

    def _feed_pieces(
        self, row: int, pieces: list[Piece], age: int, interval: float, dates: Floats, findings: Findings
    ) -> Floats:
        """The first of their samples is `age` old. If suspects are excluded, returns them as they were counted."""
        counters, excludes, channel = self._counters, self._excludes[row], self._channel_of.item(row)
        parts = [np.empty(0)]
        ends, place = self._period_ends.get(row, []), self.screen.samples(row) - age
        for piece in _cut(pieces, [end - place for end in ends]):
            samples, verdict, shift = piece.samples, piece.verdict, counters.shift.item(row)
            if verdict:
                date = dates.item(channel) - (age - 1) * interval
                times = date, date + (len(samples) - 1) * interval
                found = self.register.add(row, piece, verdict, age, times, counters.measured_seconds[row], excludes)
                findings.suspects.append(found)
                findings.closed += counters.feed_suspect(found, interval)
            elif len(samples):
                counters.feed(SignalBlock(np.array([row]), samples[None], np.array([interval * len(samples)])))
            elif ids := self.register.withdraw(row, piece.withdrawn):
                findings.withdrawn.setdefault(channel, []).extend(ids)
                counters.clean.withdraw(row, len(ids) * (not excludes))
            if excludes:
                parts.append((verdict.corrected if verdict else samples) + shift)
            age, place = age - len(samples), place + len(samples)
            while ends and ends[0] <= place:
                findings.closed.append(counters.close_part(row))
                del ends[0]
        return np.concatenate(parts)


def _cut(pieces: list[Piece], places: list[int]) -> Iterator[Piece]:
    """With the load cut after these counts of samples."""
    for piece in pieces:
        cuts = [] if piece.verdict else [place for place in places if 0 < place < len(piece.samples)]
        yield from map(Piece, np.split(piece.samples, cuts)) if cuts else [piece]
        places = [place - len(piece.samples) for place in places]
