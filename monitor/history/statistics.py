"""The statistics of each 10 minutes of a plane's signal, and how they are joined from its fragments."""

import math
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter
from monitor.fatigue.piecewise import Curve, Segment
from monitor.history.assessment import Assessment, damage_settings
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import Fragment, Period

EQUIVALENT_CYCLES = 600  # 1 Hz
FITTING_ROUNDS = 30


class Summary(NamedTuple):
    """Of some samples, in MPa."""

    samples: int
    seconds: float
    low: float
    high: float
    mean: float
    std: float
    equivalent_range: float

    def scaled(self, factor: float) -> "Summary":
        low, high = sorted([self.low * factor, self.high * factor])
        size = abs(factor)
        return Summary(*self[:2], low, high, self.mean * factor, self.std * size, self.equivalent_range * size)


class PeriodDamage(NamedTuple):
    """What a period added to the lifetime total, or would have added if it counted."""

    start: float
    end: float
    seconds: float
    damage: float
    counts: bool

    @property
    def intervals(self) -> range:
        return range(interval_of(self.start), interval_of(self.end) + 1)


class PowerSum(NamedTuple):
    """Makes counters whose damage is the sum of range^slope: corrected for the mean, and without safety factors."""

    slope: float
    counter: Callable[[], DamageCounter]

    @classmethod
    def on(cls, assessment: Assessment) -> "PowerSum":
        keys: dict[str, Any] = {"classes": 2, "span": (-1.0, 1.0)}  # its matrix is not used
        keys |= damage_settings(assessment)
        slope = keys.pop("curve").segments[0].m
        del keys["gamma_ff"], keys["gamma_mf"]
        return cls(slope, partial(DamageCounter, Curve((Segment(0, slope, 1),)), **keys))


class FragmentSum:
    """The statistics of a period's samples within one interval."""

    def __init__(self, date: float, powers: PowerSum) -> None:
        self.date, self._counter = date, powers.counter()
        self._origin = self._sum = self._squares = 0.0
        self._low, self._high = math.inf, -math.inf

    @property
    def samples(self) -> int:
        return self._counter.samples

    def feed(self, stress: Floats) -> None:
        self._origin = self._origin if self._counter.samples else stress.item(0)
        offsets = stress - self._origin
        self._sum, self._squares = self._sum + float(offsets.sum()), self._squares + float(offsets @ offsets)
        self._low, self._high = min(self._low, float(stress.min())), max(self._high, float(stress.max()))
        self._counter.feed(stress)

    def finish(self, period: Period, interval: float) -> Fragment:
        """Its damage is only a weight, by which the commit shares out that of the period."""
        samples, (powers, residue) = self._counter.samples, self._counter.closed_damage_and_residue()
        mean = self._sum / samples
        moments = self._low, self._high, self._origin + mean, math.sqrt(max(0.0, self._squares / samples - mean**2))
        place = period.segment, period.position, max(self.date, period.start), secrets.randbits(31)
        return Fragment(
            *(period.channel, int(self.date // STATISTICS_SECONDS), period.revision, *place, period.dated, False),
            *(samples, samples * interval, *moments, self._counter.damage, powers, residue.astype("<f8").tobytes()),
        )


def interval_of(date: float) -> int:
    """Intervals are numbered from 1970."""
    return int(date // STATISTICS_SECONDS)


def joined(fragments: Sequence[Fragment], powers: PowerSum) -> Summary:
    """Those of one interval and revision, in the order of the life."""
    counter = powers.counter()
    counter.feed(np.frombuffer(b"".join(each.residue for each in fragments), "<f8"))
    total = math.fsum(each.powers for each in fragments) + counter.damage
    return _pooled(fragments, (total / EQUIVALENT_CYCLES) ** (1 / powers.slope))


def side_by_side(parts: Sequence[Summary], slope: float) -> Summary:
    """Those of one interval, between which no cycle is counted."""
    return _pooled(parts, math.fsum(each.equivalent_range**slope for each in parts) ** (1 / slope))


def _pooled(parts: Sequence[Summary] | Sequence[Fragment], equivalent_range: float) -> Summary:
    samples, origin = sum(each.samples for each in parts), parts[0].mean
    mean = origin + math.fsum(each.samples * (each.mean - origin) for each in parts) / samples
    variance = math.fsum(each.samples * (each.std**2 + (each.mean - mean) ** 2) for each in parts) / samples
    low, high = min(each.low for each in parts), max(each.high for each in parts)
    seconds = round(math.fsum(each.seconds for each in parts), 6)
    return Summary(samples, seconds, low, high, mean, math.sqrt(variance), equivalent_range)


def overlapping(periods: Sequence[PeriodDamage]) -> Iterator[tuple[range, list[PeriodDamage]]]:
    """The shortest runs of intervals that hold whole periods, each with those periods."""
    run: list[PeriodDamage] = []
    stop = 0
    for period in sorted(periods):
        if run and period.intervals.start >= stop:
            yield range(run[0].intervals.start, stop), run
            run = []
        stop = max(stop, period.intervals.stop) if run else period.intervals.stop
        run.append(period)
    if run:
        yield range(run[0].intervals.start, stop), run


def shared_out(periods: Sequence[PeriodDamage], weights: Mapping[int, float]) -> dict[int, tuple[float, float]]:
    """For each interval, its damage, and what that would be if all periods counted. `weights` has the latter so far,
    and a period that spans several intervals is shared in that proportion."""
    left = dict(weights)
    shares = [{at: _overlap(period, at) for at in period.intervals if at in weights} for period in periods]
    shares = [_scaled(own, period.damage) for period, own in zip(periods, shares, strict=True)]
    spanning = [number for number, own in enumerate(shares) if len(own) > 1]
    for at, damage in (share for own in shares if len(own) == 1 for share in own.items()):
        left[at] = max(0.0, left[at] - damage)
    for _ in range(FITTING_ROUNDS if len(spanning) > 1 else 1):  # where two share an interval, by proportional fitting
        claimed = defaultdict[int, float](float)
        for at, damage in (share for number in spanning for share in shares[number].items()):
            claimed[at] += damage
        for number in spanning:
            fitted = {at: damage and left[at] * (damage / claimed[at]) for at, damage in shares[number].items()}
            if 0 < sum(fitted.values()) < math.inf:
                shares[number] = _scaled(fitted, periods[number].damage)
    found = dict.fromkeys(weights, (0.0, 0.0))
    for period, own in zip(periods, shares, strict=True):
        for at, damage in own.items():
            found[at] = found[at][0] + (damage if period.counts else 0.0), found[at][1] + damage
    return found


def _scaled(shares: Mapping[int, float], total: float) -> dict[int, float]:
    before = sum(shares.values())
    return {at: total * (share / before) for at, share in shares.items()}


def _overlap(period: PeriodDamage, interval: int) -> float:
    start = interval * STATISTICS_SECONDS
    return max(1e-6, min(period.end, start + STATISTICS_SECONDS) - max(period.start, start))
