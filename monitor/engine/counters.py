"""The rainflow count and the damage of each plane of a group."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.counting import DamageCounter, Figures, Tally
from monitor.counting.counter import feed_rows
from monitor.counting.exceedance import extent, range_beyond_residue
from monitor.engine.clean import CleanCounts
from monitor.engine.held import HeldSamples
from monitor.engine.suspects import Found
from monitor.history.assessment import counter_for
from monitor.history.recount import NOTHING, DamageRate, Recount, fading
from monitor.history.recutting import COARSEST_CLASS
from monitor.screening.verdicts import Cause
from monitor.settings.channel import ChannelSettings
from monitor.signals import Columns, Part, SignalBlock, State


class ClosedPart(NamedTuple):
    """Samples that have moved from the open period into the past: a suspect, or what came before it."""

    row: int
    counter: DamageCounter
    seconds: float
    damage: float  # that it added to the total
    shift: float
    end: float  # the date of its last sample; infinite if it is the rest of a period that was over
    following: float  # and of the next
    suspect: str | None = None
    corrected: DamageCounter | None = None
    step: float = 0.0
    gap_jump: float = 0.0
    causes: Sequence[Cause] | None = None  # as in `Verdict`


class Counters(Part):
    """A plane's life is `past` followed by `recent`, the open period. Counts merge exactly, so the cut between the
    two changes no figure. Samples that await a verdict come last: they are in every figure, and in neither count."""

    saved = "initial_damage", "measured_seconds", "recent_seconds", "past_damage", "rate_damage", "rate_seconds"

    def __init__(self, names: Sequence[str], settings: Sequence[ChannelSettings], *, keep_cycles: bool) -> None:
        """With `keep_cycles`, the closed cycles of `recent` wait for `take_closed`."""
        super().__init__(names)
        self.settings, self._keep_cycles = list(settings), keep_cycles
        self.clean, self.held = CleanCounts(), HeldSamples(len(names))
        self.past = [counter_for(each) for each in settings]
        self.recent = [self._new_period(row) for row in range(len(names))]
        self.carried = [NOTHING] * len(names)  # across changes of curve or calibration
        self._carried_damage, self.initial_damage, self.damage = np.zeros((3, len(names)))
        self.past_damage = np.zeros(len(names))
        """`damage` as it was when the open period began."""
        self.overloads = np.zeros(len(names), np.int64)  # peaks and valleys beyond the mean-stress model's limit
        self.measured_seconds, self.recent_seconds = np.zeros((2, len(names)))
        self.rate_damage, self.rate_seconds = np.zeros((2, len(names)))  # as in DamageRate
        self._rate_window = np.array([each.rate_window or np.inf for each in settings])
        self.allowable = np.array([each.allowable for each in settings])
        self.shift = np.zeros(len(names))
        """MPa that are added to the signal, to take out the steps that are void."""
        self.sealed_range = np.zeros(len(names))  # as in Recount

    def feed(self, stress: SignalBlock) -> None:
        """Count a block of load, of rows that hold nothing."""
        rows, before = stress.rows, self.damage[stress.rows]
        self.update_damage(rows, self.with_shift(stress))
        for at in np.isin(rows, list(self.clean)).nonzero()[0].tolist() if self.clean else ():
            row = rows.item(at)
            self.clean.feed(row, stress.signals[at], stress.seconds.item(at), self.settings[row].rate_window)
        self._add_to_rate(rows, self.damage[rows] - before, stress.seconds)
        self.measured_seconds[rows] += stress.seconds
        self.recent_seconds[rows] += stress.seconds

    def with_shift(self, stress: SignalBlock) -> SignalBlock:
        shift = self.shift[stress.rows]
        return stress.with_values(stress.values + shift[:, None]) if np.count_nonzero(shift) else stress

    def feed_suspect(self, found: Found, interval: float) -> list[ClosedPart]:
        """It is counted both as it is and corrected, in a period of its own. Its samples are `interval` apart."""
        row, shift, is_void = found.row, self.shift.item(found.row), found.known.is_void
        verdict, seconds = found.verdict, interval * found.length
        parts = [self.close_part(row, found.date - interval, found.date)] if self.recent[row].samples else []
        if not is_void and row not in self.clean:
            self.clean[row] = self.closed_history(row).copy()
        raw, corrected, clean = self._new_period(row), self._new_period(row), self.clean.pop(row, None)
        raw.feed(found.raw + shift)
        corrected.feed(verdict.corrected + shift)
        self.feed(
            SignalBlock(np.array([row]), (verdict.corrected if is_void else found.raw)[None], np.array([seconds]))
        )
        if clean:
            self.clean[row] = clean
            self.clean.feed(row, verdict.corrected, seconds, self.settings[row].rate_window)
            clean.shift -= verdict.step
            clean.undecided += found.is_new and not is_void
        end = found.date + (found.length - 1) * interval
        part = self.close_part(row, end, end + interval)
        self.shift[row] -= verdict.step * is_void
        part = part._replace(counter=raw, suspect=found.id, corrected=corrected)
        return [*parts, part._replace(step=verdict.step, gap_jump=verdict.gap_jump, causes=verdict.causes)]

    def close_part(self, row: int, end: float = math.inf, following: float = math.inf) -> ClosedPart:
        damage = self.damage.item(row) - self.past_damage.item(row)
        part = ClosedPart(
            row, self.recent[row], self.recent_seconds.item(row), damage, self.shift.item(row), end, following
        )
        self.close_period(row)
        return part

    def hold(self, rows: Integers, samples: Sequence[Floats | None], seconds: Floats | float) -> None:
        """These await a verdict, in the place of those that did so far. With None, no figure has them meanwhile."""
        more, self.held.seconds[rows] = seconds - self.held.seconds[rows], seconds
        self.measured_seconds[rows] += more
        self.recent_seconds[rows] = np.maximum(0.0, self.recent_seconds[rows] + more)
        for row, own, shift in zip(rows.tolist(), samples, self.shift[rows].tolist(), strict=True):
            self.held.put(row, None if own is None else own + shift)
        self.update_damage(rows)

    def open_count(self, row: int) -> DamageCounter:
        """`recent`, or a count that has the held samples too. It must not be changed, or kept."""
        recent = self.recent[row]
        if row not in self.held:
            return recent
        samples, both = self.held.counts.get(row, (0, None))
        if both is None or samples != recent.samples:
            both = counter_for(self.settings[row])
            if recent.samples:
                both.absorb(recent)
            both.feed(self.held.samples[row])
            self.held.counts[row] = recent.samples, both
        return both

    def update_damage(self, rows: Integers, stress: SignalBlock | None = None) -> None:
        """After counting `stress`, a block of these rows, if there is one."""
        samples = (
            (stress.values, stress.lengths) if stress is not None else (np.empty((len(rows), 0)), np.zeros_like(rows))
        )
        joined, self.overloads[rows] = feed_rows(self.past, self.recent, rows, *samples)
        self.damage[rows] = self._carried_damage[rows] + joined + self.initial_damage[rows]
        self.held.damage[rows] = 0.0
        for row in self.held.samples.keys() & rows.tolist() if self.held.samples else ():
            counted, self.overloads[row] = self.past[row].damage_and_overloads(self.open_count(row))
            whole = self._carried_damage[row] + counted + self.initial_damage[row]
            self.damage[row], self.held.damage[row] = whole, whole - self.damage[row]

    def damage_rate(self, rows: Integers) -> Floats:
        """NaN until some time has been measured."""
        damage, seconds = self.rate_damage[rows], self.rate_seconds[rows]
        for at in np.isin(rows, list(self.held.samples)).nonzero()[0].tolist() if self.held.samples else ():
            rate = self.rate_with_held(rows.item(at))
            damage[at], seconds[at] = rate.damage, rate.seconds
        return damage / np.where(seconds, seconds, np.nan)

    def rate_with_held(self, row: int) -> DamageRate:
        return self.held.rate(row, self.rate(row), self.settings[row].rate_window)

    def set_rate_with_held(self, row: int, rate: DamageRate) -> None:
        if row in self.held:
            self.held.rates[row] = rate
        else:
            self.rate_damage[row], self.rate_seconds[row] = rate.damage, rate.seconds

    def without_suspects(self, rows: Integers) -> tuple[Floats, Floats]:
        """The damage and its rate, if every undecided suspect were void."""
        damage, rate = self.damage[rows], self.damage_rate(rows)
        for at in np.isin(rows, list(self.clean)).nonzero()[0].tolist() if self.clean else ():
            clean, held = self.clean[row := rows.item(at)], self.held.damage[row]
            damage[at] = min(damage[at], clean.damage + self.initial_damage[row] + held)
            if seconds := clean.rate.seconds + self.held.seconds[row]:
                rate[at] = min(rate[at], (clean.rate.damage + held) / seconds)
        return damage, rate

    def figures(self, row: int) -> Figures:
        """Without the initial damage."""
        counted, carried = self.past[row].figures(self.open_count(row)), self.carried[row]
        return counted if carried == NOTHING else Figures._make(map(operator.add, counted, carried))

    def largest_range(self, row: int) -> float:
        """Of the whole life, in MPa."""
        residues = (each.closed_damage_and_residue()[1] for each in (self.past[row], self.open_count(row)))
        return max(extent(*residues), self.sealed_range.item(row))

    def lifetime(self, row: int) -> DamageCounter:
        """A copy that holds the whole life, for its matrix."""
        whole = counter_for(self.settings[row])
        whole.absorb(self.past[row])
        whole.absorb(self.open_count(row))
        return whole

    def close_period(self, row: int) -> None:
        self.past[row].absorb(self.recent[row])
        self.recent[row] = self._new_period(row)
        self.past_damage[row], self.recent_seconds[row] = self.damage[row], 0.0

    def set_initial_damage(self, row: int, damage: float) -> None:
        self.past_damage[row] += damage - self.initial_damage[row]
        self.initial_damage[row] = damage
        self.update_damage(np.array([row]))

    def rate(self, row: int) -> DamageRate:
        return DamageRate(self.rate_damage.item(row), self.rate_seconds.item(row))

    def absorb(self, row: int, tally: Tally, damage: float, rate: DamageRate, seconds: float) -> None:
        """Append to the past a record that was counted apart, with the damage and the rate that it came to there."""
        past, before = self.past[row], self.past[row].damage
        past.absorb(tally)
        self.update_damage(np.array([row]))
        across = past.damage - before - damage  # of the cycles that reach back into the earlier record
        kept, _ = fading(seconds / self._rate_window[row])
        self.rate_damage[row] = (self.rate_damage[row] + across) * kept + rate.damage
        self.rate_seconds[row] = self.rate_seconds[row] * kept + rate.seconds
        self.measured_seconds[row] += seconds

    def closed_history(self, row: int) -> Recount:
        """Only while the open period is empty."""
        own = self.past[row], self.carried[row], self.rate(row), self.measured_seconds.item(row)
        sealed_range = self.sealed_range.item(row)
        return Recount(*own, shift=self.shift.item(row), clean=self.clean.get(row), sealed_range=sealed_range)

    def replace_history(self, row: int, recount: Recount, settings: ChannelSettings, initial_damage: float) -> None:
        """Put a recount in the place of the past. What has come since, in the open period, stays.
        If the shift changes, nothing may have come but held samples."""
        rows = np.array([row])
        self.settings[row], self.initial_damage[row], self.past[row] = settings, initial_damage, recount.past
        self.carried[row], self._carried_damage[row] = recount.carried, recount.carried.damage
        self.sealed_range[row] = recount.sealed_range
        self.rate_damage[row], self.rate_seconds[row] = recount.rate.damage, recount.rate.seconds
        self.measured_seconds[row] = recount.measured_seconds + self.recent_seconds[row]
        self.past_damage[row] = recount.damage + initial_damage
        self.held.move(row, recount.shift - self.shift.item(row))
        self.shift[row], seconds = recount.shift, self.recent_seconds[rows] - self.held.seconds[rows]
        self.clean.follow(row, recount, self.recent[row].tally(), seconds.item(), settings.rate_window)
        if not self.recent[row].samples:
            self.recent[row] = self._new_period(row)
        self.update_damage(rows)
        self._add_to_rate(rows, self.damage[rows] - self.held.damage[rows] - self.past_damage[rows], seconds)

    def snapshot(self) -> Columns:
        return super().snapshot() | {
            "carried": list(self.carried),
            "sealed_range": self.sealed_range.tolist(),
            "suspects": [*map(self._suspects, range(len(self.names)))],
        }

    def _suspects(self, row: int) -> State | None:
        """All that only a row with suspects, or with held samples, has."""
        if not (row in self.clean or row in self.held or self.shift[row] or self.held.seconds[row]):
            return None
        return {"shift": self.shift.item(row)} | self.held.state(row, self.rate_with_held(row)) | self.clean.state(row)

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        self.carried[row] = Figures(*state["carried"])
        self._carried_damage[row] = self.carried[row].damage
        self.sealed_range[row] = state.get("sealed_range", math.nan)
        if suspects := state.get("suspects"):
            self.shift[row] = suspects["shift"]
            self.held.restore(row, suspects)
            self.clean.restore(row, suspects, self.settings[row])

    def restore_counts(self, row: int, past: bytes | None, recent: bytes) -> None:
        """After `restore`. The tallies are stored apart, so that a commit writes only those that have changed."""
        if past:
            self.past[row].absorb(Tally.from_bytes(past))
        if math.isnan(self.sealed_range[row]):  # the first release did not save it
            self.sealed_range[row] = range_beyond_residue(self.past[row].tally())
        self.recent[row] = self._new_period(row)
        self.recent[row].absorb(Tally.from_bytes(recent))
        self.update_damage(np.array([row]))
        if not self.recent[row].samples:
            self.past_damage[row] = self.damage[row] - self.held.damage[row]

    def _new_period(self, row: int) -> DamageCounter:
        """A stored period's classes are no finer than the lifetime matrix needs, so that it stays small."""
        if not self._keep_cycles:
            return counter_for(self.settings[row])
        width = (self.clean[row].past if row in self.clean else self.past[row]).class_width
        return counter_for(self.settings[row], record=True, finest=min(width, COARSEST_CLASS))

    def _add_to_rate(self, rows: Integers, damage: Floats, seconds: Floats) -> None:
        kept, weight = fading(seconds / self._rate_window[rows])
        self.rate_damage[rows] = self.rate_damage[rows] * kept + damage * weight
        self.rate_seconds[rows] = self.rate_seconds[rows] * kept + seconds * weight
