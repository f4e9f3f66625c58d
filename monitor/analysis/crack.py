"""A channel's crack, grown through the record and then through its repeats."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.analysis.partial import Total
from monitor.fatigue.crack import CrackGrowth
from monitor.settings.channel import ChannelSettings
from monitor.settings.crack import CrackSettings


class CrackOutlook(NamedTuple):
    """Of a channel with several planes, the worst of each figure."""

    depth: float  # mm, at the end of the record
    repeats: float  # of the record, until the crack reaches a limit
    note: str


def grow(crack: CrackSettings, planes: Sequence[Total]) -> CrackOutlook:
    settings, model = planes[0].job.settings, crack.model
    grown = []
    for plane in planes:
        counts, ranges, _ = plane.cycles.table().cycles()
        ranges = ranges * settings.crack_stress_factor
        now = model.grow(crack.initial, ranges, counts, repeats=1)
        grown.append((now, model.grow(now.size, ranges, counts)))
    now, last = min(grown, key=lambda pair: (pair[1].repeats, pair[0].repeats))
    depth = max(each.depth for each, _ in grown)
    return CrackOutlook(depth, last.repeats, " ".join(_note(crack, settings, now, last)))


def _note(crack: CrackSettings, settings: ChannelSettings, now: CrackGrowth, last: CrackGrowth) -> Iterator[str]:
    if now.limit == "critical":
        yield "The crack reached its critical depth within the record."
    elif last.limit == "geometry":
        yield (
            f"At a depth of {last.depth:.3g} mm the crack spans half the plate's width, where its formula ends:"
            " it is not grown further, and the date is of that limit."
        )
    elif last.repeats == math.inf:
        yield f"At a depth of {last.depth:.3g} mm no recorded range is above the threshold; a larger one may yet come."
    yield (
        f"A crack ({crack.geometry}) of {crack.depth:g} mm at the start of the record grows by {crack.law} to a"
        f" critical {crack.critical:g} mm, if the load goes on as recorded. Order and mean stress are ignored."
    )
    if crack.model.geometry.toe and settings.scf != 1:
        yield "The weld toe's factor takes the place of `scf`."
    smallest = crack.model.smallest_growing_range(last.size) / settings.crack_stress_factor
    if settings.gate > smallest:
        yield (
            f"The gate of {settings.gate:g} MPa hides ranges that would grow it (from {smallest:.2g} MPa at"
            f" {last.depth:.3g} mm), so it may grow faster."
        )
    yield "This is an estimate, and no assessment to a standard."
