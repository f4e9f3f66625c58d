"""A channel's probability of failure and its crack, now and to come, from the store."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor import words
from monitor.conditioning.rosettes import plane_name
from monitor.fatigue.forecast import MIN_MEASURED, forecast
from monitor.fatigue.reliability import Inspection
from monitor.history.audit import AuditTrail, InspectionRecord
from monitor.history.condition import Basis, Condition, Damage, GrowingCrack, Point
from monitor.history.records import PresentState
from monitor.settings.crack import CrackSettings
from monitor.settings.inspection import InspectionSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.signals import SavedParts
from monitor.storage.conditions import condition_of
from monitor.storage.database import Database
from monitor.storage.forecast import LAST_DATE, present_states, recorded_load, saved_open_period

_KEYS = {
    "inspection": ("failure_probability", "reliability_index", "inspection_date", "inspection_seconds"),
    "crack": ("crack_depth", "crack_date", "crack_seconds"),
}


class Outlook(NamedTuple):
    """Of the part in place; of a rosette or a ring, on the plane that is worst for each figure."""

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
    state, found = database.state(), dict[str, Outlook]()
    audit, parts = AuditTrail(database.revisions(), state.get("audit", {})), SavedParts(state.get("parts", []))
    for name, present in present_states(database, {name: each.allowable for name, each in wanted.items()}).items():
        settings, records = wanted[name], audit.inspections_of(name)
        decided = {each.id: each.state for each in database.suspects.of(name) if each.state != "undecided"}
        initial, voids = audit.initial_damage(name), [each for each in audit.voids if each.channel == name]
        basis = Basis(present.life, decided, records, initial, settings.inspection, settings.crack)
        # Under a cut-off no plane has damage, so the most damaged one need not be the worst.
        planes = {plane_name(name, angle) for angle in settings.planes()} & {*parts.names("periods")}
        try:
            conditions = []
            for plane in sorted(planes | {present.life[0].channel}):
                own = present._replace(life=audit.life(plane), open_period=saved_open_period(parts, plane))
                if not (each := condition_of(database, basis._replace(life=own.life), voids, own, parts, deadline)):
                    return found
                conditions.append(each)
            found[name] = _Dates(database, present, basis, conditions).outlook()
        except (ValueError, ArithmeticError) as error:  # counting matters more
            found[name] = unknown(settings, f"no figures: {error}")._replace(inspections=records)
        if deadline is not None and time.monotonic() > deadline:
            break
    return found


class _Dates:
    """Carries the conditions of a channel's planes into the future, if the load continues as recorded."""

    def __init__(self, database: Database, present: PresentState, basis: Basis, conditions: list[Condition]) -> None:
        self._now, self._basis, self._conditions = present.time, basis, conditions
        rows, self._unmeasured, _ = recorded_load(database, present)
        self._rows = np.array(rows).reshape(-1, 4)
        self._measured = float(self._rows[:, 2].sum())
        self._cracks = [at for at, each in enumerate(basis.inspections) if each.depth is not None]

    def outlook(self) -> Outlook:
        values: dict[str, Any] = {}
        if self._basis.inspection:
            damages = [each.damage for each in self._conditions if each.damage]
            worst = min(damages, key=lambda each: each.scatter.reliability(np.maximum(0.0, each.total)).beta)
            values |= self._inspection(worst, self._basis.inspection)
        if self._basis.crack:
            values |= self._crack([each.crack for each in self._conditions if each.crack], self._basis.crack)
        return Outlook(values, list(self._basis.inspections), self._history())

    def _history(self) -> list[Point]:
        """That of the plane which ends worst."""
        histories = ([Point(*point) for point in each.progress.points] for each in self._conditions)
        return max(histories, key=lambda points: (points[-1].probability or 0.0, points[-1].depth or 0.0))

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
        if passes == 0 or figures["inspection_seconds"] == math.inf:
            notes.append("the recorded load never reaches the target" if passes else "an inspection is due")
        if records:
            notes.append(f"nothing was found on {words.date(records[-1].time)} ({records[-1].method})")
        scatter = ", ".join(f"{key} {value:g}" for key, value in vars(settings.scatter).items())
        notes += filter(
            None, [f"an estimate, for a target of {settings.probability:g} with {scatter}", settings.caution]
        )
        present = {"failure_probability": now.probability, "reliability_index": now.beta}
        return present | figures | {"inspection_note": "; ".join(notes)}

    def _crack(self, cracks: list[GrowingCrack], settings: CrackSettings) -> dict[str, Any]:
        futures = ((each, each.future()) for each in cracks)
        crack, last = min(futures, key=lambda pair: (pair[1].repeats, pair[0].ended_at or 0.0))
        passes = last.repeats
        figures, notes = self._due(
            "crack", passes, self._unmeasured_since(self._cracks[-1]) if self._cracks else self._unmeasured
        )
        if crack.ended_at is not None:
            figures["crack_date"] = words.date(crack.ended_at)
            is_critical = crack.model.limit(crack.size) == "critical"
            limit = "the critical depth" if is_critical else "the greatest length for which its formula holds"
            notes.append(f"the crack has reached {limit}, and is not followed further")
        elif figures["crack_seconds"] == math.inf:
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
        notes.append(f"an estimate, by {settings.law} to a critical {settings.critical:g} mm")
        return {"crack_depth": max(each.size.depth for each in cracks)} | figures | {"crack_note": "; ".join(notes)}

    def _unmeasured_since(self, inspection: int) -> float:
        progress = self._conditions[0].progress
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
