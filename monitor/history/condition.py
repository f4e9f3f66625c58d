"""A part's probability of failure and its crack, followed through its periods and inspections in order of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.fatigue.crack import CrackGrowth, CrackSize
from monitor.fatigue.curves import curve
from monitor.fatigue.load import WEEK
from monitor.fatigue.reliability import Inspection, Reliability
from monitor.history.assessment import differences
from monitor.history.audit import InspectionRecord
from monitor.history.life_cycles import Cycles, LifeCycles
from monitor.history.records import Period, Revision, SuspectState
from monitor.settings.crack import CrackSettings
from monitor.settings.inspection import InspectionSettings

CLASSES_PER_OCTAVE, LOWEST_OCTAVE, OCTAVES = 128, -2, 14  # of the usual ranges: from 0.25 to 4,096 MPa
POINT_SPACING = 0.05  # of the measured time so far, but from a minute to two weeks


class Point(NamedTuple):
    """The condition at one time. A figure that does not apply is None."""

    time: float
    probability: float | None
    depth: float | None


class Basis(NamedTuple):
    """All that a plane's condition rests on, besides its periods."""

    life: Sequence[Revision]
    suspects: Mapping[str, SuspectState]
    inspections: Sequence[InspectionRecord]  # in order of time
    initial_damage: float
    inspection: InspectionSettings | None
    crack: CrackSettings | None


class Damage:
    """The damage at each error of the stress, without safety factors: in all, at each inspection, and of the usual
    load, which is that under the present settings."""

    def __init__(self, settings: InspectionSettings, basis: Basis, saved: Mapping[str, Any]) -> None:
        self.scatter = settings.scatter
        _, slope, _ = curve(basis.life[-1].assessed["curve"]).segments[0]  # for the initial damage, which has no cycles
        initial = self.scatter.damage_of_total(basis.initial_damage, slope)
        self.total = np.array(saved.get("total", initial))
        self.usual = np.array(saved.get("usual", np.zeros_like(initial)))
        self.inspections = [Inspection(np.array(then), method) for then, method in saved.get("inspections", [])]

    def snapshot(self) -> dict[str, Any]:
        inspections = [(then.tolist(), method) for then, method in self.inspections]
        return {"total": self.total.tolist(), "usual": self.usual.tolist(), "inspections": inspections}

    def of(self, cycles: Cycles, counted: LifeCycles) -> Floats:
        return self.scatter.damage_of_cycles(counted.curve, *cycles, counted.counter.mean_stress)

    def add(self, damage: Floats) -> None:
        self.total, self.usual = self.total + damage, self.usual + damage

    def reliability(self, rises: Floats) -> Reliability:
        return self.scatter.reliability(np.maximum(0.0, self.total + rises), self.inspections)


class GrowingCrack:
    """Its size, and the ranges of the usual load."""

    def __init__(self, settings: CrackSettings, revision: Revision, saved: Mapping[str, Any]) -> None:
        self._settings, self.model = settings, settings.model
        self.enter(revision)
        self.size = CrackSize(*saved.get("size", settings.initial))
        self.ended_at: float | None = saved.get("ended_at")  # when it reached a limit
        self.included: list[float] = saved.get("included", [])
        """The rises of the residue that `size` has already."""
        self.usual = np.array(saved.get("usual", np.zeros((2, CLASSES_PER_OCTAVE * OCTAVES))))
        """For each class, the count and the sum of the ranges."""

    def snapshot(self) -> dict[str, Any]:
        return {"size": self.size, "ended_at": self.ended_at, "included": self.included, "usual": self.usual.tolist()}

    def enter(self, revision: Revision) -> None:
        self.factor = self._settings.stress_factor(revision.assessed["scf"], revision.assessed.get("gamma_ff", 1.0))

    def grown(self, cycles: Cycles) -> tuple[CrackSize, list[float]]:
        """The size after them, and those of `included` that were not among them."""
        counts, left = cycles.counts.copy(), []
        for included in self.included:
            if len(same := np.flatnonzero((abs(cycles.ranges - included) <= 1e-9 * included) & (counts > 0))):
                counts[same[-1]] = max(0.0, counts[same[-1]] - 1)
            else:
                left.append(included)
        return self.model.grow(self.size, cycles.ranges * self.factor, counts, 1.0).size, left

    def add(self, cycles: Cycles, time: float) -> None:
        self.size, self.included = self.grown(cycles)
        if self.ended_at is None and self.model.limit(self.size):
            self.ended_at = time
        octaves = np.log2(np.maximum(cycles.ranges, 1e-9)) - LOWEST_OCTAVE
        classes = np.clip(octaves * CLASSES_PER_OCTAVE, 0, self.usual.shape[1] - 1).astype(np.intp)
        for sums, weights in zip(self.usual, (cycles.counts, cycles.counts * cycles.ranges), strict=True):
            sums += np.bincount(classes, weights, len(sums))

    def measured(self, record: InspectionRecord, rises: Cycles) -> None:
        self.size, self.included = record.size(self.model), rises.ranges.tolist()
        self.ended_at = record.time if self.model.limit(self.size) else None

    def future(self) -> CrackGrowth:
        """In passes of the usual load, up to a limit."""
        counts, sums = self.usual[:, self.usual[0] > 0]
        return self.model.grow(self.size, sums / counts * self.factor, counts)


@dataclass
class Progress:
    """How far a condition has got."""

    seconds: float = 0.0  # measured, and not void
    seconds_at: list[float] = field(default_factory=list)  # the same, at each inspection so far
    next_point: float = 0.0
    points: list[Point] = field(default_factory=list)


class Condition:
    """Takes a plane's periods in order, and is then finished. Until then, a `snapshot` lets another go on from here."""

    def __init__(self, basis: Basis, saved: Mapping[str, Any]) -> None:
        self._basis, self._cycles = basis, LifeCycles(basis.life, basis.suspects, saved.get("cycles", {}))
        self.progress = Progress(**saved.get("progress", {}))
        self.damage = Damage(basis.inspection, basis, saved.get("damage", {})) if basis.inspection else None
        revision = self._cycles.revision
        self.crack = GrowingCrack(basis.crack, revision, saved.get("crack", {})) if basis.crack else None

    def snapshot(self) -> dict[str, Any]:
        parts = {"cycles": self._cycles, "damage": self.damage, "crack": self.crack}
        progress = {each.name: getattr(self.progress, each.name) for each in fields(Progress)}
        return {name: part.snapshot() for name, part in parts.items() if part} | {"progress": progress}

    def add(self, period: Period) -> None:
        """A period in which an inspection falls is divided by time."""
        self._enter(period.revision, period.start)
        if not self.progress.points:
            self._add_point(min([period.start, *(each.time for each in self._waiting)]), self._cycles.rises())
        rises, done = self._cycles.rises(), 0.0
        cycles, seconds = self._cycles.close(period), 0.0 if period.void else period.measured_seconds
        for record in (each for each in self._waiting if each.time < period.end):
            share = (record.time - period.start) / (period.end - period.start) if record.time > period.start else 0.0
            self._load(cycles.times(share - done), seconds * (share - done), record.time)
            self._inspect(record, rises)
            done = share
        self._load(cycles.times(1 - done), seconds * (1 - done), period.end)
        if self.crack and self.crack.included:  # one that has grown is a new rise
            still_open = self._cycles.rises().ranges
            self.crack.included = [each for each in self.crack.included if np.isclose(still_open, each, 1e-9).any()]
        if (so_far := self.progress.seconds) >= self.progress.next_point:
            self.progress.next_point = so_far + min(max(60.0, so_far * POINT_SPACING), 2 * WEEK)
            self._add_point(period.end, self._cycles.rises())

    def finish(self, now: float) -> None:
        """Add the rises of the residue, as `damage` does."""
        self._enter(self._basis.life[-1].number, now)
        rises = self._cycles.rises()
        for record in self._waiting:
            self._inspect(record, rises)
        self._add_point(now, rises)
        self._load(rises, 0.0, now)

    @property
    def _waiting(self) -> Sequence[InspectionRecord]:
        return self._basis.inspections[len(self.progress.seconds_at) :]

    def _load(self, cycles: Cycles, seconds: float, time: float) -> None:
        self.progress.seconds += seconds
        if self.damage and cycles.counts.any():
            self.damage.add(self.damage.of(cycles, self._cycles))
        if self.crack and cycles.counts.any():
            self.crack.add(cycles, time)

    def _inspect(self, record: InspectionRecord, rises: Cycles) -> None:
        self._add_point(record.time, rises)
        self.progress.seconds_at.append(self.progress.seconds)
        if self.damage and record.depth is None:
            then = np.maximum(0.0, self.damage.total + self.damage.of(rises, self._cycles))
            self.damage.inspections.append(Inspection(then, record.method))
        if self.crack and record.depth is not None:
            self.crack.measured(record, rises)
        self._add_point(record.time, rises)

    def _enter(self, number: int, time: float) -> None:
        """The open rises keep what they did under the old settings, and only their growth counts under the new."""
        cycles = self._cycles
        while (before := cycles.revision).number < number:
            rises = cycles.rises()
            booked = self.damage.of(rises, cycles) if self.damage else 0.0
            cycles.enter_next()
            is_other_load = bool(differences(before.assessed, cycles.revision.assessed))
            if self.damage:
                self.damage.add(booked - self.damage.of(cycles.rises(), cycles))
                self.damage.usual *= not is_other_load
            if self.crack and (cycles.revision.link != "joined" or is_other_load):
                self.crack.add(rises, time)
                self.crack.enter(cycles.revision)
                self.crack.included = cycles.rises().ranges.tolist()
                self.crack.usual *= not is_other_load

    def _add_point(self, time: float, rises: Cycles) -> None:
        done = self._basis.inspections[: len(self.progress.seconds_at)]
        damage = None if any(each.depth is not None for each in done) else self.damage
        probability = damage.reliability(damage.of(rises, self._cycles)).probability if damage else None
        self.progress.points.append(Point(time, probability, self.crack.grown(rises)[0].depth if self.crack else None))
