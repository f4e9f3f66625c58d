"""A channel's probability of failure and its crack, now and to come, from the store."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor import words
from monitor.fatigue.forecast import MIN_MEASURED, forecast
from monitor.fatigue.reliability import Inspection
from monitor.history.audit import AuditTrail, InspectionRecord
from monitor.history.condition import Basis, Condition, Damage, GrowingCrack, Point
from monitor.history.records import PresentState
from monitor.settings.inspection import InspectionSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.signals import SavedParts
from monitor.storage.conditions import condition_of
from monitor.storage.database import Database
from monitor.storage.forecast import LAST_DATE, present_states, recorded_load

PENDING = "not yet worked out"
_KEYS = {
    "inspection": ("failure_probability", "reliability_index", "inspection_date", "inspection_seconds"),
    "crack": ("crack_depth", "crack_date", "crack_seconds"),
}


class Outlook(NamedTuple):
    """Of the part in place; of a rosette or a ring, on its most damaged plane."""

    values: dict[str, Any]
    """By the keys of the status. A figure is None if it is unknown, and may be infinite."""
    inspections: list[InspectionRecord]
    """In order of time, without those that were taken back."""
    history: list[Point]
    """Up to the last commit. An inspection has a point before it and one after it."""

    @property
    def figures(self) -> dict[str, Any]:
        """As JSON."""
        return {key: words.finite(each) if isinstance(each, float) else each for key, each in self.values.items()}


def unknown(settings: LiveChannelSettings, note: str) -> Outlook:
    tables = [table for table in _KEYS if getattr(settings, table)]
    return Outlook({key: each for table in tables for key, each in _blank(table, note).items()}, [], [])


def _blank(table: str, note: str) -> dict[str, Any]:
    return dict.fromkeys(_KEYS[table]) | {f"{table}_note": note}


def outlooks(
    database: Database, channels: Mapping[str, LiveChannelSettings], deadline: float | None = None
) -> dict[str, Outlook]:
    """As of the last commit, for those of the channels that it holds and that have `inspection` or `crack`.

    Call it within `database.snapshot()`. Only the store's writer does not, and gives a `deadline`, as for
    `condition_of`. It then lacks the channels for which time ran out.
    """
    if not (wanted := {name: each for name, each in channels.items() if each.has_outlook}):
        return {}
    state, found = database.state(), {}
    audit, parts = AuditTrail(database.revisions(), state.get("audit", {})), SavedParts(state.get("parts", []))
    for name, present in present_states(database, {name: each.allowable for name, each in wanted.items()}).items():
        settings, records = wanted[name], audit.inspections_of(name)
        decided = {each.id: each.state for each in database.suspects.of(name) if each.state != "undecided"}
        initial, voids = audit.initial_damage(name), [each for each in audit.voids if each.channel == name]
        basis = Basis(present.life, decided, records, initial, settings.inspection, settings.crack)
        try:
            if not (condition := condition_of(database, basis, voids, present, parts, deadline)):
                break
            values = _Dates(database, present, basis, condition).values()
            found[name] = Outlook(values, records, [Point(*each) for each in condition.progress.points])
        except (ValueError, ArithmeticError) as error:  # counting matters more
            found[name] = unknown(settings, f"no figures: {error}")._replace(inspections=records)
    return found


class _Dates:
    """Carries a condition into the future, if the load continues as recorded."""

    def __init__(self, database: Database, present: PresentState, basis: Basis, condition: Condition) -> None:
        self._now, self._basis, self._condition = present.time, basis, condition
        rows, self._unmeasured, _ = recorded_load(database, present)
        self._rows = np.array(rows).reshape(-1, 4)
        self._measured = float(self._rows[:, 2].sum())
        self._cracks = [at for at, each in enumerate(basis.inspections) if each.depth is not None]

    def values(self) -> dict[str, Any]:
        damage, settings, crack = self._condition.damage, self._basis.inspection, self._condition.crack
        return (self._inspection(damage, settings) if damage and settings else {}) | (
            self._crack(crack) if crack else {}
        )

    def _inspection(self, damage: Damage, settings: InspectionSettings) -> dict[str, Any]:
        records = self._basis.inspections
        if self._cracks:
            advice = "go by crack_date" if self._basis.crack else "give the channel a `crack` to follow its growth"
            found = words.date(records[self._cracks[0]].time)
            return _blank("inspection", f"a crack was found on {found} and the S-N curve no longer applies; {advice}")
        total, usual = np.maximum(0.0, damage.total), np.maximum(0.0, damage.usual)
        now = damage.scatter.reliability(total, damage.inspections)
        # What was not measured before an inspection is part of the damage that the detail had withstood by then.
        since = [self._unmeasured_since(at) for at in range(len(records))]
        rate = usual / self._measured if self._measured >= MIN_MEASURED else np.zeros_like(usual)
        missed = [rate * (self._unmeasured - each) for each in since]
        done = [Inspection(then + more, by) for (then, by), more in zip(damage.inspections, missed, strict=True)]
        start = total + missed[-1] if missed else total
        passes = damage.scatter.service_until(settings.probability, start, usual, done)
        if now.probability >= settings.probability:
            passes = 0.0
        figures, notes = self._due("inspection", passes, since[-1] if since else self._unmeasured)
        if passes in (0, math.inf) and not notes:
            notes.append("the recorded load never reaches the target" if passes else "an inspection is due")
        if records:
            notes.append(f"nothing was found on {words.date(records[-1].time)} ({records[-1].method})")
        notes += filter(None, [settings.caution])
        present = {"failure_probability": now.probability, "reliability_index": now.beta}
        return present | figures | {"inspection_note": "; ".join(notes)}

    def _crack(self, crack: GrowingCrack) -> dict[str, Any]:
        passes = (last := crack.future()).repeats
        figures, notes = self._due(
            "crack", passes, self._unmeasured_since(self._cracks[-1]) if self._cracks else self._unmeasured
        )
        if crack.ended_at is not None:
            figures["crack_date"] = words.date(crack.ended_at)
            is_critical = crack.model.limit(crack.size) == "critical"
            limit = "the critical depth" if is_critical else "the greatest length for which its formula holds"
            notes.append(f"the crack has reached {limit}, and is not followed further")
        elif passes == math.inf and not notes:
            notes.append("the recorded ranges do not grow the crack to the critical depth")
        elif last.limit == "geometry":
            notes.append(f"the date is that at which its formula ends, at a depth of {last.depth:.3g} mm")
        gate = self._basis.life[-1].assessed["gate"]
        if gate > (least := crack.model.smallest_growing_range(last.size) / crack.factor):
            notes.append(f"the gate hides ranges that would grow it, from {least:.2g} MPa at {last.depth:.3g} mm")
        if self._cracks:
            record = self._basis.inspections[self._cracks[-1]]
            notes.append(f"grown from {record.depth:g} mm as measured on {words.date(record.time)}")
        elif self._basis.initial_damage:
            notes.append("grown from `depth` at the first counted sample, so the initial damage is not in it")
        return {"crack_depth": crack.size.depth} | figures | {"crack_note": "; ".join(notes)}

    def _unmeasured_since(self, inspection: int) -> float:
        progress = self._condition.progress
        measured = progress.seconds - progress.seconds_at[inspection]
        return min(self._unmeasured, max(0.0, self._now - self._basis.inspections[inspection].time - measured))

    def _due(self, table: str, passes: float, unmeasured: float) -> tuple[dict[str, Any], list[str]]:
        """When the recorded load has come that many times more. It has gone on for the `unmeasured` seconds."""
        seconds, notes = self._seconds(passes, unmeasured)
        if passes and unmeasured >= max(60.0, self._measured / 100):
            notes.append(f"{words.duration(unmeasured)} not measured: only the date allows for that time")
        end = math.inf if seconds is None else self._now + seconds
        if seconds is not None and seconds < math.inf and end > LAST_DATE:
            notes.append("the date is after the year 9999")
        return {f"{table}_date": words.date(end) if end <= LAST_DATE else None, f"{table}_seconds": seconds}, notes

    def _seconds(self, passes: float, unmeasured: float) -> tuple[float | None, list[str]]:
        if not passes:
            return 0.0, []
        if self._measured < MIN_MEASURED:
            lack = f"{words.duration(self._measured)}; a date needs {words.duration(MIN_MEASURED)}"
            return None, [f"too little history: {lack}"]
        if passes > 1e25:
            return math.inf, []
        rows = self._rows.copy()  # the damage gives the daily and weekly pattern, if there is any
        weights = rows[:, 3] if 1e-200 < rows[:, 3].sum() < math.inf else rows[:, 2]
        rows[:, 3] = weights / weights.sum()
        found = forecast(rows, 0.0, allowable=passes, unmeasured_seconds=unmeasured, now=self._now)
        if found.seconds is None:
            return max(0.0, passes * self._measured - unmeasured), ["at the mean rate of a few periods"]
        return found.seconds, [note for note in found.note.split("; ") if note and "allowable" not in note]
