"""The ways in which a channel's life goes on under new settings. Each gives the revisions that the total rests on."""

from collections.abc import Callable

from monitor.errors import UsageError
from monitor.history.assessment import (
    DAMAGE_KEYS,
    INPUT,
    SCALING,
    WRITTEN,
    Assessment,
    alike,
    differences,
    plane_angles,
)
from monitor.history.records import Revision
from monitor.history.recount import stress_factor

Rule = Callable[[list[Revision], Assessment, float], list[Revision]]


def replaced(life: list[Revision], assessment: Assessment, now: float) -> list[Revision]:
    """A new part, which starts from nothing."""
    recalibrated = set(differences(life[-1].assessed, assessment)) - DAMAGE_KEYS
    return [_next(life, assessment if recalibrated else _with_tare(assessment, life[-1]), now)._replace(link="new")]


def carried_on(life: list[Revision], assessment: Assessment, now: float) -> list[Revision]:
    """The past stays as it was assessed."""
    if plane_angles(life[-1].assessed) != plane_angles(assessment):
        key = "ring" if "ring" in life[-1].assessed | assessment else "rosette"
        raise UsageError(
            f"other planes would have no past; put `{key}` and `plane_step` back, `reset`, or use a new name"
        )
    if set(differences(life[-1].assessed, assessment)) - DAMAGE_KEYS:
        return [*life, _next(life, assessment, now)._replace(link="cut")]
    return [*life, _next(life, _with_tare(assessment, life[-1]), now)]


def tared(life: list[Revision], level: float, now: float) -> Revision:
    """The next revision, in which `level`, in the unit read, is zero stress."""
    return _next(life, life[-1].assessed | {"tare": level}, now)


def calibrated(life: list[Revision]) -> Revision:
    """The first of the present calibration. A corrected one reaches back only so far."""
    return [revision for revision in life if revision.link in ("new", "cut")][-1]


def reassessed(life: list[Revision], assessment: Assessment, now: float) -> list[Revision]:
    """The past is assessed again, from its stored cycles."""
    if INPUT in differences(life[-1].assessed, assessment):
        raise UsageError("the past was not measured on this `source` and `signal`; use `carry-on` or `reset`")
    if beyond := set(differences(life[-1].assessed, assessment)) - DAMAGE_KEYS - SCALING:
        lack = "other planes have no past" if {"rosette", "plane_step"} & beyond else "the latest samples are not kept"
        raise UsageError(
            f"a change of {', '.join(sorted(beyond))} would need the raw signal, and {lack}; "
            "make that change on its own, with `carry-on`"
        )
    revisions = _assessed_again(life, assessment, {revision.number for revision in life})
    assessment = _with_tare(assessment, life[-1])
    return revisions if alike(revisions[-1].counted, assessment) else [*revisions, _next(life, assessment, now)]


def recounted(
    life: list[Revision], assessment: Assessment, older: set[int], tares: list[tuple[float, float | None]]
) -> list[Revision]:
    """The latest part has been counted anew from its samples: in a revision for each of `tares`, which has its start
    too. The revisions `older` still have periods, which are assessed again from their stored cycles."""
    revisions, first = _assessed_again(life, assessment, older), calibrated(life)
    revisions = [
        each._replace(link="joined") if each.link == "split" and each.number > max(older, default=0) else each
        for each in revisions
    ]
    before = next((each for each in revisions if first.number <= each.number == max(older, default=0)), None)
    for start, tare in tares:
        own = assessment | ({} if tare is None else {"tare": tare})
        revisions.append(_next(revisions, own, start))
    following = revisions[len(life)]
    if not before:
        revisions[len(life)] = following._replace(start=min(following.start, first.start))
    elif differences(before.assessed, assessment):
        revisions[len(life)] = following._replace(link="split")
    return revisions


def _assessed_again(life: list[Revision], assessment: Assessment, with_periods: set[int]) -> list[Revision]:
    first, revisions = calibrated(life).number, []
    for revision in life:
        keys = DAMAGE_KEYS | SCALING | {WRITTEN} if revision.number >= first else DAMAGE_KEYS
        assessed = {key: value for key, value in revision.assessed.items() if key not in keys}
        revisions.append(
            revision._replace(assessed=assessed | {key: assessment[key] for key in assessment if key in keys})
        )
    for revision in (each for each in revisions if each.number in with_periods):
        classes = revision.assessed["quantize"]
        if classes != revision.counted["quantize"] or (classes and stress_factor(revision) != 1):
            raise UsageError(
                "quantized cycles cannot be put into other classes, and their samples are not kept; "
                "put `quantize`, its classes and the stress factor back, or use `carry-on`"
            )
    return revisions


def _with_tare(assessment: Assessment, revision: Revision) -> Assessment:
    return assessment | {"tare": revision.assessed["tare"]} if "tare" in revision.assessed else assessment


def _next(life: list[Revision], assessment: Assessment, now: float) -> Revision:
    return Revision(life[-1].channel, life[-1].number + 1, now, "joined", assessment, assessment)
