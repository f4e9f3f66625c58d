"""A channel's life worked out anew from its periods, across every change of curve and calibration."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter, Figures, Tally
from monitor.counting.cycles import damage_of
from monitor.counting.exceedance import extent
from monitor.counting.grid import cell_of, classes_of
from monitor.history.assessment import Assessment, alike, counter_on, tare_of
from monitor.history.corrected import Corrected
from monitor.history.cycle_table import EVEN, LOPSIDED, CycleTable
from monitor.history.records import Period, Revision, SuspectState
from monitor.settings.channel import ChannelSettings

NOTHING = Figures(0, 0, 0.0, 0.0, 0.0)


def fading(windows: Floats) -> tuple[Floats, Floats]:
    """When that many windows pass: the share of a fading sum that stays, and the weight of what came meanwhile."""
    exponent = np.minimum(-windows, -1e-300)
    return np.exp(exponent), np.expm1(exponent) / exponent


@dataclass(slots=True)
class DamageRate:
    """Damage and measured time, both fading with age. Outages and clock jumps do not enter their ratio."""

    damage: float = 0.0
    seconds: float = 0.0

    def add(self, damage: float, seconds: float, window: float | None) -> None:
        """What is `window` seconds old weighs 1/e; with None, nothing fades."""
        kept, weight = map(float, fading(np.array(seconds / (window or math.inf))))
        self.damage, self.seconds = self.damage * kept + damage * weight, self.seconds * kept + seconds * weight


@dataclass
class Recount:
    """The count of a plane's closed periods."""

    past: DamageCounter
    carried: Figures = NOTHING
    """What `past` lacks of the total: its residue was first assessed with earlier settings."""
    rate: DamageRate = field(default_factory=DamageRate)
    measured_seconds: float = 0.0
    added: dict[int, float] = field(default_factory=dict)
    """The damage that each period adds, by its id."""
    unseen: float = 0.0
    """The most damage that could lie in cycles which an earlier gate hid, and the present one would not."""
    doubt: float = 0.0
    """How much the damage would differ if the means in each group of cycles leant to one side."""
    shift: float = 0.0
    """MPa to add to the next samples, to take out the steps that are void."""
    clean: "Recount | None" = None
    """The same without the undecided suspects, if there are any."""
    undecided: int = 0
    """In `clean`: how many suspects it leaves out, or more."""
    withdrawn: list[str] = field(default_factory=list)
    """Steps across a gap that were none, as the samples show which have filled the gap since."""
    last: float = math.nan  # the latest stress as it was measured, but for a glitch, to within the gate
    sealed_range: float = 0.0
    """The largest range before the latest change of calibration. The residue no longer shows it."""

    @property
    def damage(self) -> float:
        return self.past.damage + self.carried.damage

    def copy(self) -> "Recount":
        past, rate = copy.copy(self.past), replace(self.rate)
        return Recount(past, self.carried, rate, shift=self.shift, sealed_range=self.sealed_range)


def recount(
    revisions: Sequence[Revision],
    periods: Iterable[Period],
    settings: ChannelSettings,
    states: Mapping[str, SuspectState] | None = None,
) -> Recount:
    """`revisions` are those of one part, oldest first; `periods` theirs, in order; `states` those of their suspects."""
    result = Recount(_counter(revisions[0].assessed, settings))
    by_revision = groupby(periods, key=lambda period: period.revision)
    number, rows = next(by_revision, (None, iter(())))
    for before, revision in zip([None, *revisions], revisions, strict=False):
        if before:
            enter(result, before, revision, settings)
        if number == revision.number:
            for period in rows:
                add_period(result, period, revision, settings, states)
            number, rows = next(by_revision, (None, iter(())))
    return result


def stress_factor(revision: Revision) -> float:
    """From the stresses as they were counted to the stresses as they are now assessed."""
    counted, assessed = revision.counted, revision.assessed
    return float(assessed["scf"] / counted["scf"] * (assessed["mpa_per_unit"] / counted["mpa_per_unit"]))


def _counter(assessment: Assessment, settings: ChannelSettings) -> DamageCounter:
    return counter_on(assessment, classes=settings.classes, span=settings.span)


def enter(result: Recount, before: Revision, revision: Revision, settings: ChannelSettings) -> None:
    """Move to the next revision's settings, and leave every figure where it stands."""
    if result.clean:
        enter(result.clean, before, revision, settings)
    old, new, result.last = result.past, _counter(revision.assessed, settings), math.nan
    if revision.link in ("cut", "split"):
        new.absorb(_sealed(old))
        result.sealed_range = max(result.sealed_range, extent(old.tally().residue))
        result.shift = 0.0
    else:
        factor = revision.assessed["scf"] / before.assessed["scf"]
        tally = old.tally().scaled(factor)
        result.shift *= factor
        result.sealed_range *= factor
        if revision.assessed.get("tare") != before.assessed.get("tare"):  # the open ranges move with the signal
            moved = tare_of(before.assessed) * factor - tare_of(revision.assessed) - result.shift
            tally, result.shift = replace(tally, residue=tally.residue + moved), 0.0
        new.absorb(tally)
        if (lost := old.overloads - new.overloads) > 0:  # those of the residue, which the new limits let pass
            new = _counter(revision.assessed, settings)
            new.absorb(replace(tally, overloads=tally.overloads + lost))
    parts = zip(result.carried, old.figures(), new.figures(), strict=True)
    result.past, result.carried = new, Figures._make(carried + (was - now) for carried, was, now in parts)


def _sealed(counter: DamageCounter) -> Tally:
    """With the rises of the residue booked as closed, so that no cycle reaches across to stresses of another scale."""
    figures, matrix = counter.figures(), counter.matrix
    high, low = matrix.T.nonzero()
    return replace(
        counter.tally(),
        closed=figures.cycles,
        closed_damage=(figures.damage, 0.0),
        overloads=counter.overloads,
        residue=np.empty(0),
        cells=cell_of(low, high),
        counts=matrix[low, high],
    )


def add_period(
    result: Recount,
    period: Period,
    revision: Revision,
    settings: ChannelSettings,
    states: Mapping[str, SuspectState] | None = None,
) -> float:
    """Returns the damage that it adds."""
    factor, state = stress_factor(revision), (states or {}).get(period.suspect or "")
    tally, corrected = Tally.from_bytes(period.tally), Corrected.of(period)
    if len(tally.residue):
        jump, result.last = tally.residue[0] - period.shift - result.last, tally.residue[-1] - period.shift
        if period.suspect and state in ("undecided", "void") and abs(jump) < abs(corrected.gap_jump) / 2:
            result.withdrawn.append(period.suspect)
            state = "withdrawn"
        elif (
            state and state != "withdrawn"
        ):  # a glitch at the very end may be the step that the next period begins with
            result.last = Tally.from_bytes(corrected.tally).residue[-1] + corrected.step - period.shift
    if state == "undecided" and not period.void:
        result.clean = result.clean or result.copy()
        result.clean.undecided += 1
    for each in filter(None, [result.clean, result]):
        is_void = is_taken_out(period, state) or (state == "undecided" and each is result.clean)
        own = (Tally.from_bytes(corrected.tally), corrected.cycles) if is_void else (tally, period.cycles)
        added = 0.0 if period.void else _add(each, period, *own, revision, settings)
        each.shift -= corrected.step * factor * is_void
    return added


def is_taken_out(period: Period, state: SuspectState | None) -> bool:
    """Whether its suspect is. A void interval takes an undecided step with it."""
    return state == "void" or (state == "undecided" and bool(period.void))


def shifted(tally: Tally, cycles: bytes, stress: float, counter: DamageCounter) -> Tally:
    """With the damage that its cycles do on that counter, at their new means."""
    if not stress:
        return tally
    tally = tally.shifted(stress)
    return _reassessed(tally, CycleTable.from_bytes(cycles).shifted(stress), counter) if counter.mean_stress else tally


def _add(
    result: Recount, period: Period, tally: Tally, cycles: bytes, revision: Revision, settings: ChannelSettings
) -> float:
    counter, before, factor = result.past, result.past.damage, stress_factor(revision)
    moved = result.shift - period.shift * factor
    if alike(revision.assessed, revision.counted):
        tally = shifted(tally, cycles, moved, counter)
    else:
        tally, table = tally.scaled(factor).shifted(moved), CycleTable.from_bytes(cycles).scaled(factor).shifted(moved)
        if (hidden := revision.counted["gate"] * abs(factor)) > counter.gate * (1 + 1e-9):
            worst = damage_of(counter, hidden, tally.residue).max(initial=0.0)  # the residue has the extreme stresses
            result.unseen += (tally.samples / 2 - tally.closed) * float(worst)
        if counter.mean_stress:
            result.doubt += (_damage(table, counter, LOPSIDED) - _damage(table, counter, -LOPSIDED)) / 2
        tally = _reassessed(tally, table, counter)
    counter.absorb(tally)
    added = result.added[period.id or 0] = max(0.0, counter.damage - before)
    result.rate.add(added, period.measured_seconds, settings.rate_window)
    result.measured_seconds += period.measured_seconds
    return added


def _damage(table: CycleTable, counter: DamageCounter, layout: Floats = EVEN) -> float:
    counts, ranges, means = table.cycles(layout)
    kept = ranges >= counter.gate
    return float(counts[kept] @ damage_of(counter, ranges[kept], means[kept]))


def _reassessed(tally: Tally, table: CycleTable, counter: DamageCounter) -> Tally:
    counts, ranges, means = table.cycles()
    kept, overloads = ranges >= counter.gate, 0.0
    if counter.mean_stress and len(tally.residue):  # no cycle passes the residue's extremes, which are exact
        lowest, highest = counter.mean_stress.limits
        overloads += counts[kept] @ (np.minimum(means + ranges / 2, tally.residue.max()) >= highest)[kept]
        overloads += counts[kept] @ (np.maximum(means - ranges / 2, tally.residue.min()) <= lowest)[kept]
    smaller = _without_smallest(tally, round(counts[~kept].sum()))
    return replace(smaller, closed_damage=(_damage(table, counter), 0.0), overloads=round(overloads))


def _without_smallest(tally: Tally, cycles: int) -> Tally:
    low, high = classes_of(tally.cells)
    order = np.argsort(high - low, kind="stable")
    counts = tally.counts.copy()
    counts[order] = np.clip(counts[order].cumsum() - cycles, 0, counts[order])
    return replace(
        tally, closed=max(0, tally.closed - cycles), cells=tally.cells[counts > 0], counts=counts[counts > 0]
    )
