"""Alarm rules that are valid, but can hardly do what was meant: they would be raised too late, never, or for ever."""

import logging
from collections.abc import Iterator

from monitor import words
from monitor.settings.alarm import DURATIONS, AlarmSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import Settings

_NEVER_NEGATIVE = "stress_range", "damage_rate", "spectral_damage_rate", "spectral_ratio", "dominant_frequency"
_ONLY_RISING = "damage", "life_used", "overloads", "threshold_ratio"
_HIGHEST_STRESS = 1e4  # MPa; several times the strength of any steel


def log_cautions(settings: Settings) -> None:
    for caution in cautions(settings):
        logging.getLogger(__name__).warning("%s", caution)


def cautions(settings: Settings) -> Iterator[str]:
    """One for each key at fault, however many channels it concerns."""
    for name, rule in settings.alarms.items():
        channels = {each: settings.channels[each] for each in rule.channels or settings.channels}
        found: dict[str, str] = {}
        for key, text in (*_of_the_rule(rule), *_on_its_channels(rule, channels)):
            found.setdefault(key, text)
        yield from (f"alarms.{name}.{key}: {text}" for key, text in found.items())


def _of_the_rule(rule: AlarmSettings) -> Iterator[tuple[str, str]]:
    metric, above, below = rule.metric, rule.above, rule.below
    if metric == "life_used" and above is not None and above > 1:
        yield "above", f"the life is used up at 1, so {above:g} comes too late; write 0.5 for 50%"
    if metric in _ONLY_RISING and below is not None:
        yield "below", f"{metric} starts at 0 and rises, so this cannot warn of it; write `above`"
    if metric in (*DURATIONS, "coverage", "reliability_index") and below is None:
        yield "above", f"this is raised while {metric} is good; write `below`"
    if metric in DURATIONS and below is not None and below <= 100:
        yield "below", f'this is {below:g} seconds of life; for years, write "{below:g} y"'
    if metric in ("failure_probability", "crack_depth") and above is None:
        yield "below", f"this is raised while {metric} is good; write `above`"
    if metric in ("damage_rate", "spectral_damage_rate") and above is not None and above >= 0.01:
        yield "above", f"the rate is per second, so this is a whole life in {words.duration(1 / above)}; try 1e-9"
    if metric == "irregularity" and above is not None and above >= 1:
        yield "above", "irregularity is at most 1, so this is never raised"
    if metric in (*_NEVER_NEGATIVE, *_ONLY_RISING):
        if below is not None and below <= 0:
            yield "below", f"{metric} is never negative, so this is never raised"
        if above is not None and above < 0:
            yield "above", f"{metric} is never negative, so this is always raised"
        if above is not None and metric in _NEVER_NEGATIVE and rule.hysteresis > above:
            yield "hysteresis", "it is larger than `above`, so the alarm never clears; give it in the metric's unit"
    for key, limit in ("above", above), ("below", below):
        if metric in ("stress", "stress_range") and abs(limit or 0) > _HIGHEST_STRESS:
            yield key, f"no material carries {limit:g} MPa; give the threshold in MPa"


def _on_its_channels(rule: AlarmSettings, channels: dict[str, LiveChannelSettings]) -> Iterator[tuple[str, str]]:
    if rule.metric == "overloads" and not any(each.mean_stress for each in channels.values()):
        yield "metric", "none of its channels has a `mean_stress` model, so this is never raised"
    if rule.metric == "threshold_ratio" and not any(each.threshold for each in channels.values()):
        yield "metric", "none of its channels has a `threshold` or an AASHTO curve, so this is never raised"
    if rule.faults and all(set(rule.faults) <= set(each.ignore_faults) for each in channels.values()):
        yield "faults", "its channels have these in `ignore_faults`, so this is never raised"
    if (above := rule.above) is None:
        return
    for name, channel in channels.items():
        if rule.metric == "damage" and above > channel.allowable:
            end = f"the life of {name!r} is used up at a damage of {channel.allowable:g}"
            yield "above", f"{end}, so {above:g} comes too late; write {channel.allowable / 2:g} for 50%"
        if rule.metric == "crack_depth" and channel.crack and above >= channel.crack.critical:
            yield "above", f"the crack of {name!r} is followed only to {channel.crack.critical:g} mm; give less"
        if rule.metric in ("stress", "stress_range") and not (channel.is_derived or channel.has_planes):
            low, high = channel.valid_readings
            if above > (widest := (high - low) * abs(channel.mpa_per_unit)):  # wherever a tare puts the zero
                limit = f"the valid readings of {name!r} span only {widest:.4g} MPa"
                yield "above", f"{limit}, so this is never raised; give the threshold in MPa, or widen `valid`"
