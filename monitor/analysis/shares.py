"""A stretch of the record is counted on its own, and gives each channel a share. Shares add up exactly.

One process and many take the same steps in the same order, which is why their results agree to the last bit.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.block import Block, Samples
from monitor.channel import Channel, Stress, Totals, counter_for
from monitor.counting import DamageCounter, Tally
from monitor.counting.reversals import Points, extrema
from monitor.fatigue.life import DamageRate
from monitor.fatigue.piecewise import Curve, Segment
from monitor.gauges.health import ASSUMED_RATE, STUCK_SAMPLES, Fault
from monitor.settings.channel import ChannelSettings

Trace = Callable[[int, Points], None]
"""Takes a lane's index and its next extrema, placed by their rows from the start of the stretch."""


@dataclass(frozen=True, slots=True)
class Lane:
    """A channel to count."""

    name: str
    settings: ChannelSettings
    inputs: tuple[int, ...] = (0,)  # among the columns that are read
    slope: float | None = None  # of the equivalent range
    initial_damage: float = 0.0

    @property
    def equivalent_slope(self) -> float:
        return self.slope or self.settings.curve.segments[0].m

    @property
    def memory(self) -> str | None:
        """The key of a stage that needs the readings of the file before."""
        return next((key for key in ("despike", "join_steps") if getattr(self.settings, key)), None)

    def power_counter(self) -> DamageCounter:
        """Its damage is the sum of range^slope."""
        return counter_for(self.settings.model_copy(update={"curve": Curve((Segment(0, self.equivalent_slope, 1),))}))


@dataclass(frozen=True, slots=True)
class Share:
    tally: Tally
    powers: Tally
    damage: float
    rate: DamageRate
    totals: Totals
    rejected: int
    spikes: int
    faults: set[Fault]


def count(lanes: Sequence[Lane], blocks: Iterable[Block], timed: bool, trace: Trace | None) -> list[Share]:
    counts = [_Count(index, lane, trace) for index, lane in enumerate(lanes)]
    for block in blocks:
        columns = list(block.signals.values())
        seconds = len(columns[0]) / block.rate if timed and block.rate else 0.0
        for lane, each in zip(lanes, counts, strict=True):
            each.feed(columns[lane.inputs[0]], seconds, block.gap)
    return [each.finish() for each in counts]


class _Count:
    def __init__(self, index: int, lane: Lane, trace: Trace | None) -> None:
        self._index, self._trace = index, trace
        self._channel, self._powers = Channel(lane.settings), lane.power_counter()
        self._rows = 0
        self._waiting = np.empty(0, dtype=np.int64)  # the rows that were accepted, and have not yet come out as stress

    def feed(self, readings: Samples, seconds: float, gap: bool) -> None:
        if gap:
            self._take(self._channel.gap())
        if self._trace:
            accepted = np.flatnonzero(np.isin(readings, Channel(self._channel.settings).gauge._screen(readings)))
            self._waiting = np.concatenate([self._waiting, accepted + self._rows])
            self._rows += len(readings)
        self._take(self._channel.feed(readings, seconds))

    def _take(self, stress: Stress | None) -> None:
        self._channel.gauge.steps.clear()
        if stress is None:
            return
        self._powers.feed(stress.values)
        if self._trace:
            rows, self._waiting = np.split(self._waiting, [len(stress.values)])
            self._trace(self._index, extrema(stress.values, rows))

    def finish(self) -> Share:
        channel, gauge = self._channel, self._channel.gauge
        self._take(channel.finish())
        tallies = channel.recent.tally(), self._powers.tally()
        signs = gauge.rejected, gauge.spikes, gauge.health.faults_ever()
        return Share(*tallies, channel.damage, channel.rate, channel.totals, *signs)


class Total:
    """A lane's shares so far, as a channel that had counted them all."""

    def __init__(self, lane: Lane) -> None:
        self.lane, self.channel, self.powers = lane, Channel(lane.settings), lane.power_counter()
        self.channel.initial_damage = lane.initial_damage
        self._faults: set[Fault] = set()
        self._still: tuple[float | None, int, float] = None, 0, 0.0  # a stress, and its samples and seconds so far

    @property
    def rows(self) -> int:
        return self.channel.past.samples + self.channel.gauge.rejected

    @property
    def faults(self) -> set[Fault]:
        """Anywhere in the record."""
        return self._faults.difference(self.lane.settings.ignore_faults)

    def add(self, share: Share) -> None:
        channel, totals, window = self.channel, self.channel.totals, self.lane.settings.rate_window
        before = channel.past.damage
        channel.past.absorb(share.tally)
        self.powers.absorb(share.powers)
        channel.add_up()

        across = channel.past.damage - before - share.damage  # of the cycles that reach back into earlier shares
        kept = math.exp(-share.totals.measured_seconds / window) if window else 1.0
        channel.rate = DamageRate(
            (channel.rate.damage + across) * kept + share.rate.damage, channel.rate.seconds * kept + share.rate.seconds
        )
        totals.gaps += share.totals.gaps
        totals.measured_seconds += share.totals.measured_seconds
        totals.span_seconds += share.totals.span_seconds
        channel.gauge.rejected += share.rejected
        channel.gauge.spikes += share.spikes
        self._faults |= share.faults
        self._look_for_stuck(share)

    def _look_for_stuck(self, share: Share) -> None:
        """Files may each be too short to show it."""
        value = float(share.tally.residue[0]) if len(share.tally.residue) == 1 else None
        _, samples, seconds = self._still if self._still[0] == value else (value, 0, 0.0)
        samples += share.tally.samples
        seconds += share.totals.measured_seconds or share.tally.samples / ASSUMED_RATE
        self._still = value, samples, seconds
        if value is not None and samples >= STUCK_SAMPLES and seconds >= self.lane.settings.stuck_after:
            self._faults.add("stuck")
