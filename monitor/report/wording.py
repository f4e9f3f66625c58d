"""A channel's figures and settings, in words."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, tzinfo
from typing import Any

from drivers.text import printable
from monitor import words
from monitor.fatigue.curves import curve
from monitor.fatigue.mean_stress import mean_stress
from monitor.history.assessment import describe_change, tare_of
from monitor.history.audit import InspectionRecord
from monitor.history.records import Revision
from monitor.report import span
from monitor.report.comparison import Column
from monitor.report.content import Chapter, Report, Rows
from monitor.storage.captures import Entry
from monitor.storage.forecast import LAST_DATE

YEAR = 365.25 * 86400
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_RARE_COUNTS = {
    "dropped": "Input dropped",
    "late": "Late samples, counted",
    "repeated": "Repeated samples, left out",
    "unplaced": "Unplaced samples, left out",
}
_URL = re.compile(r"(?<=\w://)(?:\S*@)?([^\s/?#]*)(\S*)")


def sanitized(text: str) -> str:
    """Users' text with URLs cut to their host, since any other part may be a key, and control characters escaped."""
    text = _URL.sub(lambda url: url[1] + ("/…" if url[2].strip("/") else url[2]), text)
    return "".join(letter if unicodedata.category(letter) == "Zs" else printable(letter) for letter in text)


def power(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "too large"
    if not value or 1e-3 <= abs(value) < 1e6:
        return f"{float(f'{value:.{digits}g}'):,.12g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.12g}\u202f×\u202f{power(int(exponent))}"


def moment(seconds: float, zone: tzinfo = UTC) -> str:
    """For a column whose heading names the zone. An offset is kept, since it changes through the year."""
    return zoned_moment(seconds, zone).removesuffix(" UTC")


def zoned_moment(seconds: float, zone: tzinfo) -> str:
    date = words.date(seconds, zone)
    return f"{date[:10]} {date[11:19]} {date[19:].replace('Z', 'UTC')}"


def period(report: Report) -> str:
    """The span that was asked for."""
    start, end = (zoned_moment(each, report.zone) if math.isfinite(each) else "" for each in report.span)
    return f"{start or 'the start of monitoring'} to {end or 'now'}" + (
        ", so far" if report.time + report.age < report.span.end < math.inf else ""
    )


def during(report: Report) -> str:
    """The last of the periods that are compared."""
    name = span.label(report.periods[-1], report.zone)
    return f"in the period {name}" if name.startswith("from") else f"in {name}"


def due(what: str, chapter: Chapter) -> str:
    """Of the "inspection" or the "crack"."""
    seconds, date = chapter.figures.get(f"{what}_seconds"), chapter.figures.get(f"{what}_date")
    if seconds and date:
        return moment(datetime.fromisoformat(date).timestamp(), chapter.zone)[:10]
    return day(chapter, seconds)


def day(chapter: Chapter, seconds: float | None) -> str:
    """The day that lies so long after the figures. A recording has no present, so it gets the length of time."""
    if seconds is None:
        return "no date"
    if seconds <= 0:
        return "now"
    if not chapter.history:
        return f"in {_span(seconds)}"
    date = chapter.history.forecast.time + seconds
    return moment(date, chapter.zone)[:10] if date <= LAST_DATE - 86400 else "after 9999"


def percent(chapter: Chapter, damage: float) -> str:
    """As life used."""
    if (used := damage / chapter.settings.allowable) == math.inf:
        return "all"
    return words.share(used) if 0.99 < used < 1 else f"{number(100 * used, 3)}%"


def probability(value: float | None) -> str:
    """The model says nothing about the far tail."""
    return "unknown" if value is None else f"<\u202f{power(-9)}" if value < 1e-9 else number(value, 2)


def yearly(chapter: Chapter, rate: float | None) -> str:
    return "–" if rate is None else percent(chapter, YEAR * rate)


def covered(column: Column) -> str:
    return words.share(column.coverage)


def taken(chapter: Chapter, column: Column) -> str:
    """No damage is not the same as no measurement."""
    return "≈\u202f" * is_rough(column) + percent(chapter, column.share.damage) if any(column.share) else "–"


def is_rough(column: Column) -> bool:
    """Whether the periods that reach across its ends could change its damage by 1%."""
    return column.share.straddling > 0.01 * column.share.damage


def ratio(chapter: Chapter) -> str:
    value = chapter.comparison and chapter.comparison.ratio
    return "–" if value is None else "none before" if value == math.inf else f"{number(value, 2)}\u00a0×"


def suspect_share(figures: dict[str, Any]) -> str:
    return f"{100 * figures['damage_suspect'] / figures['damage']:.3g}%" if figures["damage"] else "some"


def suspect_states(chapter: Chapter) -> str:
    states = sorted(chapter.suspect_states.items(), key=lambda each: (each[0] != "undecided", each[0]))
    return ", ".join(f"{count:,}\u00a0{state}" for state, count in states) or "none"


def life_used(chapter: Chapter) -> str:
    if not (chapter.figures["samples"] or chapter.life_used):
        return "nothing counted"
    return "all" if chapter.life_used == math.inf else percent(chapter, chapter.figures["damage"])


def life_left(chapter: Chapter) -> str:
    seconds = chapter.figures["life_seconds"]
    if chapter.life_used >= 1:
        return "none"
    if seconds is None:
        return "unknown" if chapter.figures["damage_rate"] is None else "no damage seen"
    return _span(seconds)


def shortest_lived(chapters: list[Chapter]) -> Chapter:
    """The first, among equals."""
    lives = [math.inf if (life := each.figures["life_seconds"]) is None else life for each in chapters]
    return chapters[0 if chapters[0].life_used >= 1 else lives.index(min(lives))]


def forecast(chapter: Chapter) -> str:
    if not chapter.history or (seconds := chapter.history.forecast.seconds) is None:
        return "none yet"
    return "no damage seen" if seconds == math.inf else _span(seconds) if seconds else "used up"


def interval(chapter: Chapter) -> str:
    """Empty if there is none."""
    found = chapter.history and chapter.history.forecast
    if not found or found.low_seconds is None or not found.high_seconds:
        return ""
    return f"{_span(found.low_seconds)} to {_span(found.high_seconds)}"


def _span(seconds: float) -> str:
    return words.duration(seconds) if seconds < 1e6 * 365.25 * 86400 else "over a million years"


def results(chapter: Chapter) -> Iterator[tuple[str, str]]:
    figures = chapter.figures
    yield "Damage", number(figures["damage"])
    yield "Damage by ASTM E1049", number(figures["damage_astm"])
    yield "Damage of closed cycles", number(figures["damage_closed"])
    if "damage_repeating" in figures:
        yield "Damage if the record repeats", number(figures["damage_repeating"])
    if figures["initial_damage"]:
        yield "Initial damage, included", f"{number(figures['initial_damage'])} ({chapter.initial_reason})"
    yield "Cycles", f"{figures['cycles']:,}"
    if chapter.assessment.get("mean_stress") or figures["overloads"]:
        yield "Static overloads", f"{figures['overloads']:,}"
    if "equivalent_range" in figures:
        yield "Equivalent range", equivalent(chapter)
        yield "Equivalent range by ASTM", equivalent(chapter, "_astm")
        if "equivalent_range_repeating" in figures:
            yield "Equivalent range if repeated", equivalent(chapter, "_repeating")
        yield "Its slope and cycles", f"m = {figures['equivalent_slope']:g}, {number(figures['equivalent_cycles'])}"
    yield from outlook(chapter)
    if chapter.history:
        found = chapter.history.forecast
        if found.seconds and found.time + found.seconds <= LAST_DATE:
            yield "Forecast end of life", moment(found.time + found.seconds, chapter.zone)[:10]
        if (found.unmeasured_damage or 0) > 1e-9 * (figures["damage"] or 0):
            yield "Unmeasured, estimate", f"{number(found.unmeasured_damage, 3)} (forecast only)"


def outlook(chapter: Chapter) -> Iterator[tuple[str, str]]:
    """Only where the channel has `inspection` or `crack`."""
    figures, shown = chapter.figures, words.outlook(chapter.figures, chapter.zone)
    if "failure_probability" in figures:
        shown[words.OUTLOOK["failure_probability"]] = probability(figures["failure_probability"])
    yield from shown.items()


def notes(chapter: Chapter) -> Iterator[tuple[str, str]]:
    """On figures that not every channel has."""
    figures = chapter.figures
    found = {
        "Forecast": chapter.history and chapter.history.forecast.note,
        "Inspection": figures.get("inspection_note"),
        "Crack": figures.get("crack_note"),
        "Threshold": words.infinite_life(figures),
    }
    yield from ((title, words.in_zone(note, chapter.zone).removesuffix(".")) for title, note in found.items() if note)


def found_by(inspection: InspectionRecord) -> str:
    if inspection.depth is None:
        return "nothing"
    return f"a crack {inspection.depth:g} mm deep" + (
        f" and {inspection.length:g} mm long" if inspection.length else ""
    )


def planes(chapter: Chapter) -> str:
    return "the most damaged " + ("angle of the ring" if "ring" in chapter.assessment else "plane of the rosette")


def without_suspects(figures: dict[str, Any]) -> str:
    seconds, damage = figures["life_seconds_without_suspects"], figures["damage"]
    life = "the recent damage none" if seconds is None else f"the remaining life {_span(seconds)}"
    return f"the damage would be {number(damage and damage - figures['damage_suspect'])} and {life}"


def watched(alarm: dict[str, Any]) -> str:
    """With the value that raised it."""
    if alarm.get("value") is None or alarm["metric"] == "health":
        return str(alarm["metric"])
    return f"{alarm['metric']}: {words.figure(alarm['value'], alarm['metric'])}"


def remarks(entry: Entry) -> str:
    kind = entry.suspect and entry.suspect + f" ({entry.events:,} times)" * (entry.events > 1)
    decision = entry.state != "counted" and entry.state + (f" ({entry.reason})" if entry.reason else "")
    plane = entry.plane != entry.channel and f"at {entry.plane.rpartition('@')[2]}°"
    alarms = (f"alarm {name}" for name in entry.alarms)
    return ", ".join(each for each in (kind, decision, entry.replaced and "of a replaced part", plane, *alarms) if each)


def equivalent(chapter: Chapter, rule: str = "") -> str:
    value = chapter.figures[f"equivalent_range{rule}"]
    return number(value) + ("" if value is None else " MPa")


def coverage(chapter: Chapter) -> str:
    return "unknown" if (value := chapter.figures["coverage"]) is None else words.share(value)


def quality(chapter: Chapter) -> Iterator[tuple[str, str]]:
    figures = chapter.figures
    seconds = figures["measured_seconds"]
    measured = words.duration(seconds) if seconds or not figures["samples"] else "unknown"
    if chapter.revisions:
        since = _first_of_current_part(chapter).start
        if part := chapter.dated_by.get("sender"):  # samples may be older than the monitor
            since = min(since, part.start)
        yield "Counted since", zoned_moment(since, chapter.zone)
    for kind, part in sorted(chapter.dated_by.items(), key=lambda each: each[1]):
        dates = " to ".join(zoned_moment(date, chapter.zone) for date in (part.start, part.end))
        label = "Dated by the sender" if kind == "sender" else "Dated by arrival"
        yield label, f"{words.duration(part.measured_seconds)}, from {dates}"
    yield "Time measured, and coverage", f"{measured}, {coverage(chapter)}"
    yield "Samples counted", f"{figures['samples']:,}"
    yield "Samples rejected", f"{figures['rejected']:,}"
    yield (
        "Spikes removed",
        f"{figures['spikes']:,}" if figures["spikes"] or chapter.settings.despike else "not checked",
    )
    yield "Gaps", f"{figures['gaps']:,}"
    for key, label in _RARE_COUNTS.items():
        if figures.get(key):
            yield label, f"{figures[key]:,}"
    yield "Sensor health" + (", latest" if chapter.history else ""), figures["health"]


def _first_of_current_part(chapter: Chapter) -> Revision:
    """The first revision of the part now in place."""
    return [revision for revision in chapter.revisions if revision.link == "new"][-1]


def below_cutoff(chapter: Chapter) -> bool:
    figures = chapter.figures
    harmless = figures["damage"] == figures["damage_astm"] == figures["initial_damage"]
    return bool(figures["cycles"] and harmless and chapter.counter.curve.cutoff)


def _list(numbers: Any) -> str:
    return ", ".join(f"{each:.6g}" for each in numbers)


_CALIBRATION: dict[str, tuple[str, Callable[[Any], str]]] = {
    "quantize": ("Rounded to classes", lambda grid: "{} from {:g} to {:g} MPa".format(*grid)),
    "bridge": ("Bridge", str),
    "nonlinearity": ("Non-linearity, a unit read", number),
    "zero": ("Reading at no stress", _list),
    "rosette": ("Rosette", lambda angles: "{}°, with a plane every {}°".format(*angles)),
    "ring": ("Ring, with gauges at", lambda angles: ", ".join(f"{each:g}°" for each in angles)),
    "ring_weights": ("Weights of the gauges", _list),
    "plane_step": ("Counted every", "{}°".format),
    "weights": ("Weights of the signals", _list),
    "temperature": ("Thermal output", lambda law: f"{_list(law['apparent'])} from {law['reference']:g}°"),
    "lowpass": ("Low-pass filter", "{:g} Hz".format),
    "highpass": ("High-pass filter", "{:g} Hz".format),
}


def assessment(chapter: Chapter) -> Iterator[tuple[str, str]]:
    """The settings that the total was computed with."""
    yield from calibration(chapter)
    yield from factors(chapter)


def factors(chapter: Chapter) -> Iterator[tuple[str, str]]:
    keys = chapter.assessment
    yield "Stress concentration factor", f"{keys['scf']:g}"
    yield "Safety factors γFf, γMf", f"{keys.get('gamma_ff', 1):g}, {keys.get('gamma_mf', 1):g}"
    yield "Mean-stress correction", str(mean_stress(keys["mean_stress"])) if keys.get("mean_stress") else "none"
    yield "Gate", f"{keys['gate']:g} MPa"


def calibration(chapter: Chapter) -> Iterator[tuple[str, str]]:
    keys = chapter.assessment
    yield "MPa for each unit read", number(keys["mpa_per_unit"], 8)
    if keys.get("tare"):
        yield "Tare", f"{number(tare_of(keys))} MPa"
    for key, (label, put) in _CALIBRATION.items():
        if keys.get(key):
            yield label, put(keys[key])


def reading(chapter: Chapter) -> Iterator[tuple[str, str]]:
    """The settings that the store does not keep."""
    settings = chapter.settings
    unit = settings.known_unit.replace("um/m", "µm/m")
    yield "Allowable Miner sum", f"{settings.allowable:g}"
    if source := getattr(settings, "source", None):
        signals = getattr(settings, "signals", None) or [getattr(settings, "signal", None) or chapter.name]
        yield "Source: signal", f"{source}: {', '.join(map(str, signals))}"
    modulus = f", E = {settings.modulus:,.10g} MPa" if settings.strain_per_unit else ""
    yield "Readings", f"{unit}{modulus}" if unit else "scaled directly"
    if settings.bridge:
        yield "Bridge, gauge factor", f"{settings.bridge}, {settings.gauge_factor:g}"
    yield "Valid readings", "{} to {} {}".format(*(number(limit, 7) for limit in settings.valid_readings), unit)
    if settings.despike:
        yield "Smallest spike", f"{number(settings.calibrations[0].least_spike)} {unit}"
    if settings.join_steps:
        yield "Steps across gaps", "removed"
    if settings.ignore_faults:
        yield "Faults ignored", ", ".join(settings.ignore_faults)
    if chapter.history and settings.rate_window:
        yield "Recent rate, over", words.duration(settings.rate_window)


def segments(chapter: Chapter) -> Rows:
    """The curve before its safety factors."""
    found = curve(chapter.assessment["curve"])
    rows: Rows = []
    for start, m, c in found.segments:
        ranges = f"≥ {number(start)} MPa" if start else "Below that" if rows else "All ranges"
        rows.append((ranges, f"m = {m:.4g}, C = {number(c)}"))
    lives = [2e6]
    if len(rows) > 6:  # a strain-life curve has dozens, which tell a reader less than a few of its points
        rows, lives = [("Segments", str(len(rows)))], [1e3, 1e5, 2e6]
    if found.cutoff:
        rows.append((f"< {number(found.cutoff)} MPa", "no damage"))
    if found.modulus:
        rows.append(("Range", f"strain × {found.modulus:,.10g} MPa"))
    return rows + [(f"Range at {number(n)} cycles", f"{number(float(found.strength(n)))} MPa") for n in lives]


def revisions(chapter: Chapter) -> Iterator[tuple[int, str, str]]:
    """Number, start, and what changed."""
    first = _first_of_current_part(chapter).number
    for before, revision in zip([None, *chapter.revisions], chapter.revisions, strict=False):
        changes = ["a new part" if before else "counting began"] if revision.link == "new" else []
        if before and (change := describe_change(before.counted, revision.counted)):
            changes.append(change)
        if before and before.counted.get("tare") != revision.counted.get("tare"):
            changes.append(f"tare {number(tare_of(revision.counted))} MPa")
        if revision.number < first:
            changes.append("since replaced, and not in the total")
        elif change := describe_change(revision.counted, revision.assessed):
            changes.append(f"since reassessed with {change}")
        yield revision.number, moment(revision.start, chapter.zone), "; ".join(changes) or "the same settings"
