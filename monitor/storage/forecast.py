"""A channel's forecast and its damage over time, from the stored periods."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor import words
from monitor.conditioning.rosettes import plane_name
from monitor.fatigue.forecast import Forecast, forecast, reached
from monitor.fatigue.load import DAY
from monitor.history.assessment import differences
from monitor.history.audit import AuditTrail
from monitor.history.records import OpenPeriod, PresentState, Revision
from monitor.signals import SavedParts
from monitor.storage.database import Database

LAST_DATE = 253_402_300_799.0  # the end of the year 9999
RECENT = 60.0  # seconds; a history that ends so shortly before now is up to date


class DamageHistory(NamedTuple):
    """A channel's damage over time, and its forecast."""

    history: list[tuple[float, float]]
    """Dates and the counted total at each, both never falling. The last is the forecast's start."""
    forecast: Forecast
    allowable: float


class HistoryPart(NamedTuple):
    """Those periods of a life that are dated in one way."""

    start: float
    end: float
    measured_seconds: float


def history_parts(database: Database, first: Revision) -> dict[str, HistoryPart]:
    """Of the closed periods from that revision on, by what dates them: "sender" or "arrival"."""
    query = (
        'SELECT dated, min(start), max("end"), total(measured_seconds * (void IS NULL)) FROM periods '
        "WHERE channel = ? AND era >= ? GROUP BY dated"
    )
    rows = database.sql.execute(query, (first.channel, first.number))
    return {"sender" if dated else "arrival": HistoryPart(*part) for dated, *part in rows}


def damage_history(database: Database, channel: str, allowable: float = 1.0, points: int = 300) -> DamageHistory:
    """As of the last commit, and for the part now in place. Raises KeyError for a channel that it does not hold."""
    with database.snapshot():
        present = present_states(database, {channel: allowable})[channel]
        rows = _periods(database, present, present.life[0])
        return DamageHistory(_history(rows, present, points), forecast_of(database, present), allowable)


def present_states(database: Database, allowables: Mapping[str, float]) -> dict[str, PresentState]:
    """Of those of these channels that the last commit holds."""
    state, audit, found = database.state(), AuditTrail(database.revisions(), {}), {}
    parts = SavedParts(state.get("parts", []))
    for name, allowable in allowables.items():
        if figures := state.get("status", {}).get("channels", {}).get(name):
            plane = plane_name(name, figures.get("angle", 0))
            found[name] = PresentState(
                audit.life(plane),
                state["status"]["time"],
                math.inf if figures["damage"] is None else figures["damage"],
                allowable,
                parts.get("totals", name)["span_seconds"] - parts.get("counters", name)["measured_seconds"],
                saved_open_period(parts, plane),
            )
    return found


def saved_open_period(parts: SavedParts, plane: str) -> OpenPeriod | None:
    period, counters = parts.get("periods", plane), parts.get("counters", plane)
    if math.isnan(period["start"]):
        return None
    own = {key: period[key] for key in ("start", "end", "low", "high")}
    return OpenPeriod(**own, measured_seconds=counters["recent_seconds"], damage_before=counters["past_damage"])


def recorded_load(
    database: Database, present: PresentState
) -> tuple[list[tuple[float, float, float, float]], float, float]:
    """The periods that give the rate, the seconds in service that were not measured, and how long ago a dated history
    ends. Periods that were assessed with other settings say nothing of the present rate."""
    life, first = present.life, len(present.life) - 1
    while first and not differences(life[first - 1].assessed, life[-1].assessed):
        first -= 1
    rows = _periods(database, present, life[first])
    age = present.time - max((end for _, end, _, _ in rows), default=present.time)
    by_dates = _unmeasured_by_dates(database, present) if age > RECENT else 0.0
    return rows, max(0.0, present.unmeasured_seconds, by_dates), age if by_dates else 0.0


def forecast_of(database: Database, present: PresentState) -> Forecast:
    if present.damage >= present.allowable:
        return reached(present.time)
    rows, unmeasured, age = recorded_load(database, present)
    found = forecast(
        rows, max(0.0, present.damage), allowable=present.allowable, unmeasured_seconds=unmeasured, now=present.time
    )
    if age > DAY and found.unmeasured_damage:
        note = f"the history ends {words.duration(age)} ago, and the damage since then is estimated"
        return found._replace(note="; ".join(filter(None, [note, found.note])))
    return found


def _unmeasured_by_dates(database: Database, present: PresentState) -> float:
    """The structure has been in service since its last dated sample, though no monitor may have run to see that."""
    parts = history_parts(database, present.life[0])
    if "sender" not in parts or parts["sender"].end < max(part.end for part in parts.values()):
        return 0.0
    measured = sum(part.measured_seconds for part in parts.values())
    if present.open_period:
        measured += present.open_period.measured_seconds
    return present.time - parts["sender"].start - measured


def figures_of(found: Forecast) -> dict[str, Any]:
    """As JSON: a figure that is unknown or infinite is None."""
    lives = {"": found.seconds, "_low": found.low_seconds, "_high": found.high_seconds}
    figures: dict[str, Any] = {}
    for key, seconds in lives.items():
        life = math.inf if seconds is None else seconds
        figures[f"forecast{key}_seconds"] = life if life < math.inf else None
        figures[f"forecast{key}_date"] = words.date(found.time + life) if found.time + life <= LAST_DATE else None
    return figures | {"forecast_unmeasured_damage": found.unmeasured_damage, "forecast_note": found.note}


def _periods(database: Database, present: PresentState, first: Revision) -> list[tuple[float, float, float, float]]:
    rows = database.damage_by_period(first.channel, first.number)
    if (last := present.open_period) and math.isfinite(present.damage):
        rows.append((last.start, last.end, last.measured_seconds, max(0.0, present.damage - last.damage_before)))
    return rows


def _history(
    rows: list[tuple[float, float, float, float]], present: PresentState, points: int
) -> list[tuple[float, float]]:
    if not rows or not math.isfinite(present.damage):
        return [(present.time, present.damage)]
    start, end, _, damage = np.array(rows).T
    # Where the clock went back, the later dates are believed.
    dates = np.minimum.accumulate(np.r_[start[0], end, present.time][::-1])[::-1]
    totals = np.maximum(0.0, present.damage - np.r_[np.cumsum(damage[::-1])[::-1], 0.0, 0.0])
    wanted = np.searchsorted(dates, np.linspace(dates[0], dates[-1], max(2, points) - 1), side="right") - 1
    kept = sorted({0, *wanted.tolist()})
    return list(zip(dates[kept].tolist(), totals[kept].tolist(), strict=True))
