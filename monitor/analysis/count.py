"""From files to figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.recordings import Column
from monitor.analysis.record import Part, open_record, require_same_units, require_stated_units
from monitor.channel import Channel
from monitor.errors import Mistake
from monitor.gauges.health import MEANINGS, Fault
from monitor.gauges.units import canonical
from monitor.settings.channel import ChannelSettings
from monitor.settings.load import build

RESIDUE_MATTERS = 0.1  # difference between damage and damage_astm, as a share of the smaller


@dataclass(frozen=True, slots=True)
class Analysis:
    status: dict[str, Any]
    """In the shape of a running monitor's."""
    warnings: list[str]


def analyze(
    paths: Sequence[Path], settings: Mapping[str, Any], columns: Sequence[str] = (), rate: float | None = None
) -> Analysis:
    """Count the files as one record. `settings` are a channel's keys, and apply to every column. `rate` is in Hz."""
    if rate is not None and not 0 < rate < math.inf:
        raise Mistake("give the samples a second, as a number above 0", "--rate")
    parts = open_record(paths, columns, rate)
    if "unit" not in settings and "scale" not in settings:
        require_stated_units(parts)
    require_same_units(parts)
    channels = {column.name: Channel(_settings_for(column, settings)) for column in parts[0].columns}

    # Damage from all the files over the time of only some would give too short a life.
    timed = all(part.recording.rate for part in parts)
    for part in parts:
        for block in part.recording.blocks(part.columns):
            for channel, readings in zip(channels.values(), block.signals.values(), strict=True):
                channel.feed(readings, len(readings) / block.rate if timed and block.rate else 0.0)

    warnings = list(_about_files(parts, settings, bool(columns)))
    for name, channel in channels.items():
        channel.finish()
        warnings += _about_count(name, channel)
    figures = {name: channel.figures(_faults(channel)) for name, channel in channels.items()}
    return Analysis({"channels": figures, "alarms": []}, warnings)


def _faults(channel: Channel) -> set[Fault]:
    """Anywhere in the record."""
    return channel.gauge.health.faults_ever().difference(channel.settings.ignore_faults)


def _settings_for(column: Column, settings: Mapping[str, Any]) -> ChannelSettings:
    try:
        return build(ChannelSettings, {"unit": column.unit, **settings, "rate_window": None})
    except Mistake as mistake:
        if mistake.key == "unit" and "unit" not in settings:
            raise Mistake(
                f"column {column.name!r} is in {column.unit!r}, which is not a known unit of strain or stress;"
                " give --scale (MPa for each unit read) or --unit, or choose other columns with --column"
            ) from None
        mend = mistake.mend
        for key in ChannelSettings.model_fields:
            mend = mend.replace(f"`{key}`", f"--{key}")
        raise Mistake(mend, f"--{mistake.key.partition('.')[0].partition('[')[0]}") from None


def _about_files(parts: Sequence[Part], settings: Mapping[str, Any], chosen: bool) -> Iterator[str]:
    first = parts[0]
    for column in () if chosen else first.recording.columns:
        if column.is_time and column.is_signal:
            yield f"column {column.name!r} rises evenly and is taken for a time; --column {column.position} counts it"
        elif not (column.is_time or column.is_numeric):
            yield f"column {column.name!r} holds text and is not counted"
    if "unit" in settings and "scale" not in settings:
        for column in first.columns:
            if canonical(column.unit or "") not in (None, canonical(settings["unit"])):
                yield f"column {column.name!r} is headed {column.unit!r}, but --unit makes it {settings['unit']!r}"
    untimed = [part.recording.path for part in parts if not part.recording.rate]
    if 0 < len(untimed) < len(parts):
        yield f"{untimed[0]} does not show its rate, so the life is unknown; give --rate"


def _about_count(name: str, channel: Channel) -> list[str]:
    """Warnings. Raises where nothing was counted, since no damage would then read as good news."""
    figures = channel.figures(faults := _faults(channel))
    accepted, rejected = figures["samples"], figures["rejected"]
    low, high = channel.settings.valid_readings
    cause = f"missing or outside {low:g} to {high:g}; check the unit, or give other limits with --valid"
    if not accepted:
        problem = f"all its {rejected} readings are {cause}" if rejected else "the file has no rows of readings"
        raise Mistake(f"nothing to count in column {name!r}: {problem}; or choose other columns with --column")
    warnings = []
    if rejected:
        warnings.append(f"column {name!r}: {rejected} of {accepted + rejected} readings were rejected as {cause}")
    if figures["spikes"]:
        warnings.append(f"column {name!r}: {figures['spikes']} of {accepted} readings were spikes, and were taken out")
    for fault in sorted(faults - {"rejected"}):
        warnings.append(f"column {name!r} is {fault}: {MEANINGS[fault]}; the damage may be too low")
    damage, astm = figures["damage"], figures["damage_astm"]
    if damage is not None and astm is not None and abs(damage - astm) > RESIDUE_MATTERS * min(damage, astm):
        warnings.append(
            f"column {name!r}: damage ({damage:.4g}) and damage_astm ({astm:.4g}) differ by more than a tenth, because"
            " ranges that never closed dominate; use the larger, or analyze a longer record"
        )
    return warnings
