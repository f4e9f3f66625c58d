"""A status as JSON or as tables."""

import shutil
import sys
from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from drivers.text import printable
from monitor import words
from monitor.cli.text import print_json

_COLOURS = {"info": "cyan", "warning": "yellow", "critical": "bold red"}
_SPECTRAL = {
    "dominant_frequency": "dominant frequency {:#.4g} Hz",
    "irregularity": "irregularity {:.2f}",
    "kurtosis": "kurtosis {:.1f}",
    "spectral_ratio": "spectral/counted damage {:.3g}",
}
_EXTRAS = {
    "equivalent_range": ("Equivalent range", "{:.5g} MPa"),
    "equivalent_range_astm": ("ASTM", "{:.5g} MPa"),
    "equivalent_range_repeating": ("Repeating", "{:.5g} MPa"),
    "equivalent_slope": ("Slope", "{:g}"),
    "equivalent_cycles": ("At cycles", "{:,.10g}"),
    "cycles_repeating": ("Cycles, repeating", "{:,}"),
    "damage_repeating": ("Damage, repeating", "{:.3e}"),
}
SHOWN_LAG = 5.0  # seconds
_DATED_BY = {"sender": "by the sender", "arrival": "by arrival", "mixed": "partly by the sender, partly by arrival"}
_COUNTS = {"level-crossing": ("Level", "Crossings"), "peak": ("Peak or valley", "Count"), "range": ("Range", "Cycles")}


def console() -> Console:
    """Piped output is wide, so that no row wraps."""
    return Console(width=None if sys.stdout.isatty() else 200)


def print_status(status: dict[str, Any], as_json: bool, zone: tzinfo = UTC) -> None:
    if status.get("running") is False:  # the saved health is no longer current
        channels = {name: figures | _stopped(figures["health"]) for name, figures in status["channels"].items()}
        status = status | {"channels": channels}
    if as_json:
        print_json(status)
    else:
        console().print(render(status, zone))


def _stopped(health: str) -> dict[str, Any]:
    return {"health": "stopped" if health == "ok" else f"stopped, {health}", "healthy": False}


def render(status: dict[str, Any], zone: tzinfo = UTC) -> RenderableType:
    tables = _channels(status["channels"]), *outlook(status["channels"], zone)
    return Group(*_heading(status, zone), *tables, *_notes(status, zone), *_samples(status, zone))


def _heading(status: dict[str, Any], zone: tzinfo) -> Iterator[Text]:
    if "monitor" in status:
        state = {True: "running, ", False: "not running, ", None: ""}[status.get("running")]
        yield Text.assemble(
            (printable(status["monitor"]), "bold"), (f"  {state}as of {words.date(status['time'], zone)}", "dim")
        )


def _channels(channels: dict[str, dict[str, Any]]) -> Table:
    narrow = sys.stdout.isatty() and shutil.get_terminal_size().columns < 110
    table = Table(box=box.SIMPLE_HEAD, padding=0 if narrow else (0, 1), pad_edge=False, collapse_padding=True)
    table.add_column("Channel", overflow="fold")
    for heading in "Samples", "Cycles", "Damage", "Covers", "ASTM", "Closed", "Life left":
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("Health", overflow="fold")
    for name, figures in channels.items():
        table.add_row(
            channel_cell(name + (f" at {figures['angle']}°" if "angle" in figures else ""), figures.get("description")),
            f"{figures['samples']:,}",
            f"{figures['cycles']:,}",
            Text(_figure(figures["damage"]), "bold"),
            "–" if figures["coverage"] is None else words.share(figures["coverage"]),
            _figure(figures["damage_astm"]),
            _figure(figures["damage_closed"]),
            "–" if figures["life_seconds"] is None else words.duration(figures["life_seconds"]),
            Text(figures["health"], "green" if figures["healthy"] else "yellow"),
        )
    return table


def outlook(channels: dict[str, dict[str, Any]], zone: tzinfo) -> Iterator[RenderableType]:
    """The probability of failure and the growth of cracks, of the channels that have them, with the assumptions."""
    rows = {name: words.outlook(figures, zone) for name, figures in channels.items()}
    if not (headings := [each for each in words.OUTLOOK.values() if any(each in row for row in rows.values())]):
        return
    table, notes = _table(*headings), dict[str, list[str]]()
    for name, row in rows.items():
        if row:
            table.add_row(Text(printable(name)), *(row.get(heading, "–") for heading in headings))
        for note in filter(None, map(channels[name].get, words.OUTLOOK_NOTES)):
            notes.setdefault(note, []).append(name)
    yield table
    yield from (_line(f"{', '.join(names)}: {words.in_zone(note, zone)}", "dim") for note, names in notes.items())


def channel_cell(name: str, description: str | None) -> Text:
    """Where there is no room beside the name, the description wraps beneath it."""
    return Text.assemble(printable(name), (f" ({description})" if description else "", "dim"))


def _samples(status: dict[str, Any], zone: tzinfo) -> Iterator[Text]:
    kept = status.get("samples", {})
    if kept.get("since"):
        yield _line(f"samples are kept from {words.date(kept['since'], zone)}", "dim")
    if kept.get("shortfall"):
        yield _line(f"all samples are counted, but not all are kept: {kept['shortfall']}", "yellow")


def _notes(status: dict[str, Any], zone: tzinfo) -> Iterator[Text]:
    if status.get("running") and (file := status.get("configuration")) and file["differs"]:
        yield _line("the file on disk differs from the configuration in force; `reload` applies it", "yellow")
    for alarm in status["alarms"]:
        state = ("ACTIVE" if alarm["active"] else "cleared") + ("" if alarm["acknowledged"] else ", unacknowledged")
        description = status["channels"].get(alarm["channel"], {}).get("description")
        where = f" on {words.described(alarm['channel'], description)}" if alarm["channel"] else ""
        yield _line(
            f"{alarm['severity']}: {alarm['name']}{where} ({state}){_raised(alarm, zone)}", _COLOURS[alarm["severity"]]
        )
    for name, figures in status["channels"].items():
        if counts := [_counted(figures[key], key) for key in ("rejected", "spikes", "gaps") if figures[key]]:
            yield _line(f"{name}: {', '.join(counts)}", "yellow")
        if unplaced := figures.get("unplaced"):
            yield _line(f"{name}: {unplaced:,} unplaced samples are not in the total; `events` says why", "yellow")
        if "monitor" in status and (suspect := _suspect(figures)):
            yield _line(f"{name}: {suspect}", "yellow" if "suspect" in figures["health"] else "dim")
        if "monitor" in status and (slow := words.slow_damage(figures.get("slow_share"))):
            yield _line(f"{name}: {slow}", "yellow")
        if check := words.infinite_life(figures):
            yield _line(f"{name}: {check}", "dim" if figures["infinite_life"] else "yellow")
        for text in filter(None, [_late(figures), _forecast(figures), _spectrum(figures)]):
            yield _line(f"{name}: {text}", "dim")
        damage, astm = figures["damage"] or 0, figures["damage_astm"] or 0
        if "monitor" in status and abs(damage - astm) > max(damage, astm) / 10:
            yield _line(f"{name}: damage and ASTM differ by over a tenth; the record is still short", "dim")
    for kind in "source", "output":
        for name, health in status.get(f"{kind}s", {}).items():
            if trouble := [*filter(None, map(health.get, ("error", "problem", "warning"))), *_troubles(health)]:
                yield _line(f"{kind} {name}: {', '.join(trouble)}", "yellow")
            if dated_by := health.get("dated_by"):
                yield _line(f"{kind} {name}: samples are dated {_DATED_BY[dated_by]}{_lag(health)}", "dim")


def _troubles(health: dict[str, Any]) -> Iterator[str]:
    """Of a source or an output."""
    if seconds := health.get("failing_seconds"):
        yield f"failing for {words.duration(seconds)}"
    if health.get("lag", 0) >= SHOWN_LAG:
        yield f"{words.duration(health['lag'])} behind"
    yield from (f"{health[key]:,} {key}" for key in ("malformed", "unmatched", "dropped") if health.get(key))
    for key in "dropped_alarms", "outages", "lags":
        if health.get(key):
            yield _counted(health[key], key.replace("_", " "))


def _counted(count: int, plural: str) -> str:
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def _raised(alarm: dict[str, Any], zone: tzinfo) -> str:
    """Empty for an alarm that an earlier release raised."""
    if alarm.get("time") is None:
        return ""
    value = (
        ""
        if alarm["value"] is None or alarm["metric"] == "health"
        else f", {alarm['metric']} {words.figure(alarm['value'], alarm['metric'])}"
    )
    return f", raised {words.date(alarm['time'], zone)}{value}" + (
        f", capture {alarm['capture']}" if alarm["capture"] else ""
    )


def _lag(health: dict[str, Any]) -> str:
    if (lag := health["lag_seconds"]) is None:
        return ""
    return f", lag {words.duration(lag)}" if lag >= 0 else f"; its clock is {words.duration(-lag)} ahead"


def _suspect(figures: dict[str, Any]) -> str:
    """Empty if undecided suspects make under a thousandth of the damage."""
    damage, suspect = figures["damage"], figures.get("damage_suspect")
    if not (damage and suspect and (suspect > damage / 1000 or "suspect" in figures["health"])):
        return ""
    seconds = figures["life_seconds_without_suspects"]
    life = "" if seconds is None else f" and the life left {words.duration(seconds)}"
    return (
        f"{words.share(suspect / damage)} of the damage is suspect; without it the damage is"
        f" {_figure(damage - suspect)}{life}. `captures` lists the suspects"
    )


def _late(figures: dict[str, Any]) -> str:
    texts = {"late": "{:,} late samples counted", "repeated": "{:,} repeated samples left out"}
    return ", ".join(text.format(figures[key]) for key, text in texts.items() if figures.get(key))


def _forecast(figures: dict[str, Any]) -> str:
    """Empty while there is none."""
    if not figures.get("forecast_seconds"):
        return ""
    life, low, high = (
        "no end" if (seconds := figures[f"forecast{key}_seconds"]) is None else words.duration(seconds)
        for key in ("", "_low", "_high")
    )
    interval = "no interval yet" if figures["forecast_low_seconds"] is None else f"90%: {low} to {high}"
    return f"forecast {life} ({interval})"


def _spectrum(figures: dict[str, Any]) -> str:
    return ", ".join(text.format(figures[key]) for key, text in _SPECTRAL.items() if figures.get(key) is not None)


def _line(text: str, style: str) -> Text:
    return Text(printable(text), style)


def _figure(value: float | None) -> str:
    return "–" if value is None else f"{value:.3e}" if value else "0"


def print_findings(status: dict[str, Any]) -> None:
    """The status, and the figures that only `analyze` has."""
    print_status(status, as_json=False)
    console().print(*_analysis_tables(status["channels"]), *_angle_tables(status["channels"]))


def _angle_tables(channels: dict[str, dict[str, Any]]) -> Iterator[Table]:
    for name, figures in channels.items():
        if damages := figures.get("damage_by_angle"):
            table = _table("Angle", "Damage")
            for angle, damage in damages.items():
                table.add_row(Text(printable(name)), f"{angle}°", _figure(damage))
            yield table


def _analysis_tables(channels: dict[str, dict[str, Any]]) -> Iterator[Table]:
    channels = {name + (f" at {each['angle']}°" if "angle" in each else ""): each for name, each in channels.items()}
    keys = [key for key in _EXTRAS if key in next(iter(channels.values()))]
    table = _table(*(_EXTRAS[key][0] for key in keys))
    for name, figures in channels.items():
        cells = ("–" if figures[key] is None else _EXTRAS[key][1].format(figures[key]) for key in keys)
        table.add_row(Text(printable(name)), *cells)
    yield table
    yield from _suspect_tables(channels)
    for name, figures in channels.items():
        for method, histogram in figures.get("counts", {}).items():
            table = _table(f"{_COUNTS[method][0]}, MPa", _COUNTS[method][1])
            for stress, count in histogram:
                table.add_row(Text(printable(name)), f"{stress:.10g}", f"{count:,.15g}")
            yield table


def _suspect_tables(channels: dict[str, dict[str, Any]]) -> Iterator[Table]:
    totals = _table("Suspects", "They are", "Their damage", "Life left without them")
    largest = _table("Largest suspects", "MPa", "File", "Row", "Time")
    for name, figures in channels.items():
        suspects, life, label = figures["suspects"], figures["life_seconds_without_suspects"], Text(printable(name))
        if suspects["count"]:
            fate = ("taken out", "–") if suspects["excluded"] else ("counted", _figure(figures["damage_suspect"]))
            totals.add_row(label, f"{suspects['count']:,}", *fate, "–" if life is None else words.duration(life))
        for each in suspects["largest"]:
            file, row = Text(printable(each["file"] or "–")), f"{each['row']:,}" if each["row"] else "–"
            time = "–" if each["time"] is None else words.time_in_record(each["time"])
            largest.add_row(label, each["kind"], f"{each['stress_range']:.4g}", file, row, time)
    yield from (totals, largest) if totals.row_count else ()


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Channel", overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table
