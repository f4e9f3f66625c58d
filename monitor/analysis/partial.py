"""A part of the record is counted on its own, and gives each plane a partial result. These add up exactly.

One process and many take the same steps in the same order, which is why their results agree to the last bit.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block, length
from drivers.recordings import HOLE
from monitor.analysis.kept_cycles import CycleRecorder, KeptCycles, PartCycles
from monitor.analysis.recorders import MinuteTable, Outline, PositionRecorder, PowerRecorder, Trace, power_counter
from monitor.analysis.residues import OtherRules, without_residue
from monitor.analysis.suspects import Hindsight, Origin, Screening, SuspectFinder, Suspects
from monitor.conditioning.conditioner import Readings
from monitor.conditioning.faults import BITS, Fault
from monitor.conditioning.health import STUCK_SAMPLES
from monitor.conditioning.units import ASSUMED_RATE
from monitor.counting import DamageCounter, Tally
from monitor.counting.exceedance import extent
from monitor.engine import infinite_life
from monitor.engine.group import ChannelGroup
from monitor.engine.routing import THERMOMETER, ChannelInputs, Router, SignalBinding
from monitor.engine.slow import SlowDamage
from monitor.history.assessment import counter_for
from monitor.history.recount import DamageRate
from monitor.settings.channel import ChannelSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.words import finite


@dataclass(frozen=True, slots=True)
class ChannelJob:
    """A channel to count, or one of its planes."""

    channel: str
    settings: ChannelSettings
    columns: tuple[int, ...]  # among those that are read; a temperature is the last
    angle: int | None = None
    initial_damage: float = 0.0
    slope: float | None = None  # of the equivalent range
    outlined: bool = False
    every: int = 1  # rows for each of its readings

    @property
    def name(self) -> str:
        return self.channel if self.angle is None else f"{self.channel}@{self.angle}"

    @property
    def equivalent_slope(self) -> float:
        return self.slope or self.settings.curve.segments[0].m

    @property
    def keeps_cycles(self) -> bool:
        return bool(self.settings.inspection or self.settings.crack)

    @property
    def memory(self) -> str | None:
        """What needs the readings of the file before, in words."""
        if self.settings.rejects_stuck:
            return 'the check for a stuck input (off with ignore_faults = ["stuck"])'
        keys = "despike", "join_steps", "lowpass", "highpass", "temperature"
        return next((f"`{key}`" for key in keys if getattr(self.settings, key)), None)

    def inputs(self) -> ChannelInputs:
        name, positions = self.channel, [index + 1 for index in self.columns]
        thermometer = SignalBinding(name, positions.pop(), key=THERMOMETER) if self.settings.temperature else None
        return ChannelInputs([SignalBinding(name, at) for at in positions], thermometer, self.settings.cutoffs)


@dataclass(frozen=True, slots=True)
class PartialResult:
    """What one part of the record came to, on one plane."""

    tally: Tally
    powers: Tally
    damage: float
    rate: DamageRate
    measured_seconds: float
    span_seconds: float
    gaps: int
    rejected: int
    spikes: int
    faults: int
    signs: dict[Fault, str]
    outline: Outline | None
    first: "Edge | None"
    last: "Edge | None"
    minutes: Floats
    screening: Screening
    clean: tuple[Tally, float, DamageRate] | None  # the tally, damage and rate without the suspects, if they differ
    cycles: PartCycles | None

    def without_suspects(self) -> "PartialResult":
        tally, damage, rate = self.clean or (self.tally, self.damage, self.rate)
        return replace(self, tally=tally, damage=damage, rate=rate, screening=Screening(), clean=None, cycles=None)

    def with_clean_shifted(self, shift: float) -> "PartialResult":
        """Only where a cycle's damage does not depend on its level."""
        clean = self.without_suspects()
        return replace(self, clean=(clean.tally.shifted(shift), clean.damage, clean.rate))


class Edge(NamedTuple):
    """The time of a sample at either end of a part, and the step between the samples there."""

    time: float
    step: float

    def hole_until(self, later: "Edge", slack: float) -> float:
        """The seconds without samples between two files, or 0."""
        step = max(self.step, later.step)
        return later.time - self.time - self.step if step and later.time - self.time > HOLE * step + slack else 0.0


def last_time(block: Block) -> float:
    if block.times is not None:
        return block.times.item(-1)
    return (block.time or 0.0) + ((length(block) - 1) / block.rate if block.rate else 0.0)


class PartialCounter:
    """Counts through the router and the channel group of a running monitor, with recorders of its own.

    In a record that is `ordered`, rows under old times do not move the time back.
    """

    def __init__(
        self,
        jobs: Sequence[ChannelJob],
        timed: bool,
        trace: Trace | None = None,
        *,
        ordered: bool = False,
        hindsight: Sequence[Hindsight] = (),
    ) -> None:
        channels: dict[str, dict[int, ChannelSettings]] = {}
        for job in jobs:
            channels.setdefault(job.channel, {})[job.angle or 0] = job.settings
        inputs = [job.inputs() for job in jobs if not job.angle]
        thermometers = [each.thermometer for each in inputs if each.thermometer]
        self._router = Router("recording", inputs, thermometers, live=False)
        self.group = group = ChannelGroup(channels)
        self._powers = group.add_recorder("powers", PowerRecorder(group, [job.equivalent_slope for job in jobs]))
        self._cycles = group.add_recorder("cycles", CycleRecorder(group, [job.keeps_cycles for job in jobs]))
        self._minutes = group.add_recorder("minutes", MinuteTable(group))
        self._hindsight = hindsight or [Hindsight()] * len(jobs)
        self._suspects = group.add_recorder("finder", SuspectFinder(group, self._hindsight))
        self._outlines = [Outline() if job.outlined else None for job in jobs]
        if trace or any(self._outlines):
            group.add_recorder("positions", PositionRecorder(group, trace, self._outlines))
        self._timed, self._ordered = timed, ordered
        self._first: Edge | None = None
        self._last: Edge | None = None
        self._slack: float | None = None

    def next_file(self, slack: float) -> None:
        """The next block begins a file, so it cannot say whether a hole comes before it."""
        self._slack = slack

    def feed(self, block: Block, origin: Origin) -> None:
        if self._follows_hole(block):
            self.group.gap(self.group.all)
        self._suspects.next_block(block, origin)
        for numbers, values, temperatures in self._router.route(block)[0]:
            seconds = np.full(len(numbers), values.shape[1] / block.rate if self._timed and block.rate else 0.0)
            self.group.feed(Readings(numbers, values, seconds, block.rate, temperatures, self.group.stamps[numbers]))

    def _follows_hole(self, block: Block) -> bool:
        if block.time is None:
            return block.gap
        first, last, slack = Edge(block.time, 1 / block.rate if block.rate else 0.0), self._last, self._slack
        self._first, self._last, self._slack = self._first or first, Edge(last_time(block), first.step), None
        if last is None:
            return False
        if self._ordered:
            self._last = max(self._last, last)
        if not block.gap and slack is None:
            return False
        hole = last.hole_until(first, slack or 0.0)
        self.group.span_seconds += hole if self._timed else 0.0
        return bool(hole) or (block.gap and not (self._ordered and first.step))

    def finish(self, overdue: int = 0) -> list[PartialResult]:
        """`overdue` readings failed to come at the end."""
        group, conditioner, counters = self.group, self.group.conditioner, self.group.counters
        if overdue:
            group.gap(group.all)
            if self._last:
                group.span_seconds += overdue * self._last.step if self._timed else 0.0
                self._last = Edge(self._last.time + overdue * self._last.step, self._last.step)
        self._suspects.before_end()
        group.finish(group.all)
        faults = conditioner.faults(group.all, ever=True)
        return [
            PartialResult(
                counters.lifetime(row).tally(),
                self._powers.counters[row].tally(),
                counters.damage.item(row),
                counters.rate(row),
                counters.measured_seconds.item(row),
                group.span_seconds.item(channel),
                group.gaps.item(channel),
                conditioner.rejected.item(channel),
                conditioner.spikes.item(channel),
                faults.item(channel),
                conditioner.signs(channel),
                self._outlines[row],
                self._first,
                self._last,
                self._minutes.table(row),
                self._suspects.found[row],
                self._clean(row),
                self._cycles.part(row),
            )
            for row, channel in enumerate(group.planes.channel.tolist())
        ]

    def _clean(self, row: int) -> tuple[Tally, float, DamageRate] | None:
        clean = self.group.counters.clean.get(row)
        if clean and (self._suspects.found[row].suspects.count or self._hindsight[row].shift):
            return clean.past.tally(), clean.damage, clean.rate
        return None


class Total:
    """A job's partial results so far, as a channel that had counted them all. `separate` ones share no cycle."""

    def __init__(self, job: ChannelJob, separate: bool = False) -> None:
        self.job, self._group = job, ChannelGroup({job.name: {0: job.settings}})
        self._group.counters.set_initial_damage(0, job.initial_damage)
        self.counter: DamageCounter = self._group.counters.past[0]
        self.powers = power_counter(job.settings, job.equivalent_slope)
        self.outline = Outline() if job.outlined else None
        self.cycles = KeptCycles(job.settings)
        """Empty unless the job keeps them."""
        self.end: float | None = None
        """The time of the latest sample."""
        self.slow = SlowDamage(job.settings)
        self.suspects = Suspects()
        self.clean: Total | None = None
        """The same without the suspects, if any are counted."""
        self.widest: Total | None = None
        """The plane of its channel that has the largest range, once the planes have been compared."""
        self._faults = 0
        self.signs: dict[Fault, str] = {}
        self._still: tuple[float | None, int, float] = None, 0, 0.0  # a stress, and its samples and seconds so far
        self._last: Edge | None = None
        self._apart = OtherRules() if separate else None

    @property
    def other_rules(self) -> OtherRules:
        return self._apart or OtherRules.of(self.counter, self.powers, self.job.settings.quantize)

    @property
    def rows(self) -> int:
        return self.counter.samples + int(self._group.conditioner.rejected[0])

    @property
    def damage(self) -> float:
        return float(self._group.counters.damage[0])

    @property
    def measured_seconds(self) -> float:
        return float(self._group.counters.measured_seconds[0])

    @property
    def largest_range(self) -> float:
        return self._group.counters.largest_range(0)

    @property
    def span_seconds(self) -> float:
        return float(self._group.span_seconds[0])

    @property
    def faults(self) -> int:
        """Anywhere in the record."""
        suspect = np.sum(self._group.suspect_faults(self._group.all))
        return (self._faults | int(suspect)) & ~int(self._group.ignored_faults[0])

    def compare_with(self, clean: "Total") -> None:
        """It has the figures without the suspects."""
        self.clean, self._group.counters.clean[0] = clean, clean._group.counters.closed_history(0)

    def show(self, fault: Fault) -> None:
        self._faults |= BITS[fault]

    def figures(self) -> dict[str, Any]:
        found = self._group.figures(np.array([self.faults]))[0]
        if self.widest:
            found |= infinite_life.figures(self.widest._group.counters, [0])
        found["slow_share"] = self.slow.share(self.counter.damage) if found["measured_seconds"] else None
        if isinstance(self.job.settings, LiveChannelSettings) and self.job.settings.description:
            found["description"] = self.job.settings.description
        if self._apart:
            found["damage_astm"] = finite(self._apart.damage_astm + self.job.initial_damage)
            found["damage_closed"] = finite(self._apart.damage_closed + self.job.initial_damage)
        return found

    def hole_before(self, result: PartialResult, slack: float | None) -> float:
        """In seconds. With a `slack`, the times of this part go on from those of the one before."""
        return self._last.hole_until(result.first, slack) if slack is not None and self._last and result.first else 0.0

    def add(self, result: PartialResult, slack: float | None = None) -> None:
        group, tally, powers = self._group, result.tally, result.powers
        if result.clean or self.clean:
            clean = self.clean or copy.deepcopy(self)
            clean.add(result.without_suspects(), slack)
            self.compare_with(clean)
        if (suspects := result.screening.suspects).count:
            self.suspects.add(suspects.count, suspects.largest)
        if self.outline and result.outline:
            self.outline.append(result.outline, self.rows)
        if hole := self.hole_before(result, slack):
            group.gaps += 1
            group.span_seconds += hole if result.span_seconds else 0.0
        self._last = result.last or self._last
        if result.last:
            self.end = max(result.last.time, self.end or result.last.time)
        if result.cycles:
            self.cycles.append(result.cycles, separate=bool(self._apart))
        if self._apart:
            alone = counter_for(self.job.settings), power_counter(self.job.settings, self.job.equivalent_slope)
            alone[0].absorb(tally)
            alone[1].absorb(powers)
            self._apart = self._apart.plus(OtherRules.of(*alone, self.job.settings.quantize))
            group.counters.sealed_range[0] = max(group.counters.sealed_range[0], extent(tally.residue))
            tally, powers = map(without_residue, alone)
        group.counters.absorb(0, tally, result.damage, result.rate, result.measured_seconds)
        self.powers.absorb(powers)
        group.gaps += result.gaps
        group.span_seconds += result.span_seconds
        group.conditioner.rejected += result.rejected
        group.conditioner.spikes += result.spikes
        self._faults |= result.faults
        self.signs |= result.signs
        self._check_stuck(result)

    def _check_stuck(self, result: PartialResult) -> None:
        """Files may each be too short to show it."""
        value = float(result.tally.residue[0]) if len(result.tally.residue) == 1 else None
        _, samples, seconds = self._still if self._still[0] == value else (value, 0, 0.0)
        samples += result.tally.samples
        seconds += result.measured_seconds or result.tally.samples / ASSUMED_RATE
        self._still = value, samples, seconds
        if value is not None and samples >= STUCK_SAMPLES and seconds >= self.job.settings.stuck_after:
            self._faults |= BITS["stuck"]
