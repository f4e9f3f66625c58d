"""Figures as they are shown: durations, dates and shares in words, and numbers in JSON."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any

_UNITS = [(365.25 * 86400, "years"), (86400, "days"), (3600, "hours"), (60, "min")]
_METRIC_UNITS = {
    "stress": " MPa",
    "stress_range": " MPa",
    "damage_rate": " a second",
    "spectral_damage_rate": " a second",
    "dominant_frequency": " Hz",
    "crack_depth": " mm",
}
OUTLOOK = {
    "failure_probability": "Probability of failure",
    "reliability_index": "Reliability index",
    "inspection_date": "Inspection due",
    "crack_depth": "Crack depth",
    "crack_date": "Critical depth reached",
}
"""The figures that only channels with `inspection` or `crack` have, and their headings."""
OUTLOOK_NOTES = "inspection_note", "crack_note"
OUTLOOK_PENDING = "not yet worked out"  # how a note begins while its figures are missing or outdated
OUTLOOK_KEYS = *OUTLOOK, "inspection_seconds", "crack_seconds", *OUTLOOK_NOTES
_END_OF_CALENDAR = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
_DATE = re.compile(r"(?<= )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?=[,:;.)]?(?: |$))")


def described(name: str, description: str | None) -> str:
    """A channel's name in a line of text."""
    return f"{name} ({description})" if description else name


def duration(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit in _UNITS if seconds >= 2 * size), (1, "s"))
    amount = seconds / size
    return f"{amount:,.0f} {unit}" if 100 <= amount < 1e6 else f"{amount:.3g} {unit}"


def date(seconds: float, zone: tzinfo = UTC) -> str:
    """ISO 8601, ending in Z or in the zone's offset."""
    moment = datetime.fromtimestamp(seconds, UTC)
    if str(zone) != "UTC":
        with suppress(OverflowError):  # in the last hours of the year 9999
            return moment.astimezone(zone).isoformat(timespec="seconds")
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def iso_date(seconds: float) -> str | None:
    """For JSON: None for a time that is unknown, or beyond the calendar."""
    return date(seconds) if 0 <= seconds < _END_OF_CALENDAR else None


def time_in_record(seconds: float) -> str:
    """A date, or else seconds on a file's own clock."""
    return date(seconds) if 1e9 <= seconds < 1e11 else f"{seconds:.10g} s"


def in_zone(text: str, zone: tzinfo) -> str:
    """An event's text, which is stored with dates in UTC, for display. A user's reason stays as it was written."""

    def shown(match: re.Match[str]) -> str:
        try:
            return date(datetime.fromisoformat(match[0]).timestamp(), zone)
        except ValueError:  # it only looks like a date
            return match[0]

    own, *reason = text.partition(". Reason: ")
    return _DATE.sub(shown, own) + "".join(reason)


def figure(value: float, metric: str) -> str:
    """Of an alarm's metric, with its unit."""
    if metric in ("inspection_seconds", "crack_seconds") and math.isfinite(value):
        return duration(value)
    return f"{value:.4g}{_METRIC_UNITS.get(metric, '')}"


def finite(figure: float) -> float | None:
    """For JSON, which has no NaN or infinity."""
    return figure if math.isfinite(figure) else None


def share(value: float) -> str:
    """Rounded down, so that 100% is whole."""
    return f"{int(value * 1000 + 1e-6) / 10:g}%"


def outlook(figures: Mapping[str, Any], zone: tzinfo = UTC) -> dict[str, str]:
    """A channel's figures of reliability and crack growth, by their headings. Only those that it has."""
    probability, index, depth = map(figures.get, ("failure_probability", "reliability_index", "crack_depth"))
    texts = {
        "failure_probability": "–" if probability is None else chance(probability),
        "reliability_index": "–" if index is None else f"{index:.2f}",
        "inspection_date": _due(figures, "inspection", zone),
        "crack_depth": "–" if depth is None else f"{depth:.3g} mm",
        "crack_date": _due(figures, "crack", zone),
    }
    return {heading: texts[key] for key, heading in OUTLOOK.items() if key in figures}


def chance(probability: float) -> str:
    """The model says nothing about the far tail, so no figure is shown there."""
    return f"{probability:.1e}" if probability >= 1e-9 else "< 1e-09"


def _due(figures: Mapping[str, Any], name: str, zone: tzinfo) -> str:
    seconds, day = figures.get(f"{name}_seconds"), figures.get(f"{name}_date")
    if seconds is None:
        return "no date"
    if seconds <= 0:
        return "now"
    wait = f"in {duration(seconds)}"
    return f"{datetime.fromisoformat(day).astimezone(zone).date()}, {wait}" if day else wait


def infinite_life(figures: Mapping[str, Any]) -> str:
    """From a channel's figures. Empty without a threshold, or before the first sample."""
    if figures.get("infinite_life") is None:
        return ""
    largest, threshold = (f"{figures[key]:.4g} MPa" for key in ("largest_range", "threshold"))
    if figures["infinite_life"]:
        return f"the largest range so far, {largest}, is within the threshold for infinite life, {threshold}"
    text = f"no infinite life: the largest range, {largest}, is above the threshold, {threshold}"
    if not figures["share_above_threshold"]:  # it is a fall, and a cycle is counted by its rise
        return text
    shares = (f"{100 * figures[f'share_above_threshold{key}']:.3g}%" for key in ("_low", ""))
    return f"{text}; so are {' to '.join(dict.fromkeys(shares))} of the cycles"


def slow_damage(part: float | None) -> str:
    """For that part of a damage. Empty unless it is much."""
    if not part or part < 0.2:
        return ""
    return (
        f"about {part:.0%} of the damage comes from changes slower than an hour; if these are drift and not load,"
        " take them out with `temperature` or `highpass`"
    )
