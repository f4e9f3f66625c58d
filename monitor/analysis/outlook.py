"""The figures that follow from a record's cycles, if the load goes on as it was recorded."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from monitor import words
from monitor.analysis.partial import Total
from monitor.words import finite


def figures(planes: Sequence[Total], dated: bool) -> dict[str, Any]:
    """Of one channel. The plane with the most damage need not be the worst here."""
    end = planes[0].end if dated else None
    return {key: value for part in _PARTS for key, value in part(planes, end).items()}


def due(name: str, seconds: float, end: float | None) -> dict[str, Any]:
    """`seconds` after the record, which ends at the date `end`. They are NaN where its rate is unknown."""
    return {f"{name}_seconds": finite(seconds), f"{name}_date": None if end is None else words.iso_date(end + seconds)}


def _reliability(planes: Sequence[Total], end: float | None) -> dict[str, Any]:
    settings, seconds = planes[0].job.settings, planes[0].measured_seconds
    if not (inspection := settings.inspection):
        return {}
    scatter, found, repeats = inspection.scatter, [], []
    initial = scatter.damage_of_total(planes[0].job.initial_damage, settings.curve.segments[0].m)
    for plane in planes:
        recorded = scatter.damage_of_cycles(settings.curve, *plane.cycles.table().cycles(), settings.mean_stress)
        found.append(scatter.reliability(initial + recorded))
        repeats.append(scatter.service_until(inspection.probability, initial + recorded, recorded))
    worst = min(found, key=lambda each: each.beta)
    basis = "The detail has seen only this record" + " and its initial damage" * bool(initial.any())
    basis += ", and the load goes on as recorded." + _why_undated(seconds, end)
    return {
        "failure_probability": worst.probability,
        "reliability_index": finite(worst.beta),
        **due("inspection", min(repeats) and min(repeats) * (seconds or math.nan), end),
        "inspection_note": f"{inspection.note} {basis}",
    }


def _crack(planes: Sequence[Total], end: float | None) -> dict[str, Any]:
    settings, seconds = planes[0].job.settings, planes[0].measured_seconds
    if not settings.crack:
        return {}
    from monitor.analysis import crack  # most runs start sooner without

    depth, repeats, note = crack.grow(settings.crack, planes)
    return {
        "crack_depth": depth,
        **due("crack", repeats and repeats * (seconds or math.nan), end),
        "crack_note": note + _why_undated(seconds, end),
    }


def _why_undated(seconds: float, end: float | None) -> str:
    if not seconds:
        return " The date needs the rate of the samples."
    return " The record has no dates, so there is only the time from its end." if end is None else ""


_PARTS: list[Callable[[Sequence[Total], float | None], dict[str, Any]]] = [_reliability, _crack]
"""Each gives nothing where the channel does not ask for it. `ChannelJob.keeps_cycles` must know of it."""
