"""What the API shows of a channel. Each view takes what it needs on the event loop, and returns the rest as work."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.counting import DamageCounter
from monitor.counting.cycles import damage_of
from monitor.daemon.monitor import MonitorView
from monitor.fatigue.curves import Curve
from monitor.settings.live_channel import LiveChannelSettings
from monitor.storage.database import open_database
from monitor.storage.forecast import damage_history
from monitor.storage.outlook import outlooks, unknown
from monitor.web.responses import Work
from monitor.words import finite

MOST_CLASSES = 32
MOST_FREQUENCIES = 2048
MOST_EVENTS = 200
CURVE_CYCLES = 1e3, 1e10  # the ends of a curve, unless a knee lies beyond

View = Callable[[MonitorView, str], Work]
Document = dict[str, Any]


def channel(monitor: MonitorView, name: str) -> Work:
    settings = monitor.channel(name).settings
    rules = {alarm: rule for alarm, rule in monitor.settings.alarms.items() if name in (rule.channels or [name])}
    to_damage = {"damage": 1.0, "life_used": settings.allowable}
    return lambda: {
        "source": settings.source,
        "unit": settings.known_unit,
        **{key: getattr(settings, key) for key in ("gate", "allowable", "scf", "gamma_ff", "gamma_mf")},
        "mean_stress": settings.mean_stress and str(settings.mean_stress),
        "spectral": settings.spectral is not None,
        "curve": _points(settings.design_curve),
        "thresholds": [
            {"name": alarm, "severity": rule.severity, "damage": finite(rule.above * to_damage[rule.metric])}
            for alarm, rule in rules.items()
            if rule.metric in to_damage and rule.above is not None
        ],
        "stress_limits": [
            {"name": alarm, "severity": rule.severity, "above": rule.above, "below": rule.below}
            for alarm, rule in rules.items()
            if rule.metric == "stress"
        ],
    }


def _points(curve: Curve) -> Document:
    starts = [segment.start for segment in curve.segments if segment.start]
    # Both sides of each knee, since a curve may step there.
    knees = curve.life([side for start in starts for side in (start, start * (1 - 1e-12))])
    knees = knees[np.isfinite(knees) & (knees > 0)]
    cycles = np.array(sorted({float(f"{each:.9g}") for each in (*CURVE_CYCLES, *knees)}))
    return {
        "cycles": listed(cycles),
        "range": listed(curve.strength(cycles)),
        "cutoff": curve.cutoff,
        "strength": finite(float(curve.strength(2e6))),
    }


def trace(monitor: MonitorView, name: str) -> Work:
    recent = monitor.channel(name).trace()
    (seconds, low, high), date = recent.rows().T, recent.date
    age = None if date is None else max(0.0, monitor.clock.now() - date)
    return lambda: {
        "time": date,
        "age": age,
        "seconds": listed(seconds.round(3)),
        "low": listed(low),
        "high": listed(high),
    }


def _of_shown_count(view: Callable[[DamageCounter], Document], monitor: MonitorView, name: str) -> Work:
    counter, without_suspects = monitor.channel(name).shown_count()
    return lambda: view(counter) | {"without_suspects": without_suspects}


def matrix(monitor: MonitorView, name: str) -> Work:
    return _of_shown_count(_matrix, monitor, name)


def _matrix(counter: DamageCounter) -> Document:
    counts, ranges, means = counter.range_mean()
    rows, columns = counts.nonzero()
    if not len(rows):
        return {"range_edges": [], "mean_edges": [], "cycles": [], "damage": []}
    first, width = columns.min(), counter.class_width
    row_step = math.ceil((rows.max() + 1) / MOST_CLASSES)
    column_step = 2 * math.ceil((columns.max() - first + 1) / (2 * MOST_CLASSES))  # every second mean is empty
    cells = rows // row_step, (columns - first) // column_step
    shape = cells[0].max() + 1, cells[1].max() + 1
    cycles, damage = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    np.add.at(cycles, cells, counts[rows, columns])
    np.add.at(damage, cells, counts[rows, columns] * damage_of(counter, ranges[rows], means[columns]))
    return {
        "range_edges": listed(np.maximum(0.0, (np.arange(shape[0] + 1) * row_step - 0.5) * width)),
        "mean_edges": listed(means[first] + (np.arange(shape[1] + 1) * column_step - 0.5) * width / 2),
        "cycles": cycles.tolist(),
        "damage": [listed(row) for row in damage],
    }


def ranges(monitor: MonitorView, name: str) -> Work:
    return _of_shown_count(_ranges, monitor, name)


def _ranges(counter: DamageCounter) -> Document:
    counts, ranges, means = counter.range_mean()
    rows, columns = counts.nonzero()
    damage = np.bincount(rows, counts[rows, columns] * damage_of(counter, ranges[rows], means[columns]))
    filled = np.flatnonzero(np.bincount(rows))
    cycles = counts.sum(axis=1)[filled]
    return {
        "range": listed(ranges[filled]),
        "width": counter.class_width,
        "cycles": cycles.tolist(),
        "exceeded": cycles[::-1].cumsum()[::-1].tolist(),
        "damage": listed(damage[filled]),
    }


def psd(monitor: MonitorView, name: str) -> Work:
    found = monitor.channel(name).psd()

    def work() -> Document:
        if found is None:
            return {"frequency": [], "density": []}
        size = math.ceil(len(found.density) / MOST_FREQUENCIES)
        groups = np.pad(found.density, (0, -len(found.density) % size)).reshape(-1, size)
        kept = groups.argmax(axis=1) + size * np.arange(len(groups))
        return {"frequency": listed(found.frequencies[kept]), "density": listed(found.density[kept])}

    return work


def history(monitor: MonitorView, name: str) -> Work:
    return partial(_history, monitor.settings.monitor.state_dir, name, monitor.settings.channels[name].allowable)


def _history(folder: Path, name: str, allowable: float) -> Document:
    with open_database(folder, latest=False) as database:
        try:
            points, forecast, _ = damage_history(database, name, allowable)
        except KeyError:  # not yet committed
            return {"time": [], "damage": [], "allowable": allowable, "forecast": None}
    dates, damage = zip(*points, strict=True)
    lives = {key: getattr(forecast, key) for key in ("seconds", "low_seconds", "high_seconds")}
    return {
        "time": listed(dates),
        "damage": listed(damage),
        "allowable": allowable,
        "forecast": {
            "time": forecast.time,
            "damage": finite(damage[-1] + (forecast.unmeasured_damage or 0.0)),
            **{key: None if life is None else finite(life) for key, life in lives.items()},
            "note": forecast.note,
        },
    }


def outlook(monitor: MonitorView, name: str) -> Work:
    return partial(_outlook, monitor.settings.monitor.state_dir, name, monitor.settings.channels[name])


def _outlook(folder: Path, name: str, settings: LiveChannelSettings) -> Document:
    with open_database(folder, latest=False) as database, database.snapshot():
        found = outlooks(database, {name: settings}).get(name) or unknown(settings, "")
    return {
        "time": [point.time for point in found.history],
        "probability": [point.probability for point in found.history],
        "depth": [point.depth for point in found.history],
        "inspections": [record.time for record in found.inspections],
        "limits": {
            "probability": settings.inspection and settings.inspection.probability,
            "depth": settings.crack and settings.crack.critical,
        },
    }


def events(monitor: MonitorView, name: str) -> Work:
    """Of all channels if `name` is empty."""
    return partial(_events, monitor.settings.monitor.state_dir, name)


def _events(folder: Path, name: str) -> Document:
    with open_database(folder, latest=False) as database:
        latest = database.latest_events(name, MOST_EVENTS)
    return {"events": [event._asdict() for event in sorted(latest, key=lambda event: -event.time)]}


def listed(figures: ArrayLike) -> list[float | None]:
    return [finite(figure) for figure in np.asarray(figures, dtype=np.float64).tolist()]
