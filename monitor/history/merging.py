"""Merging old periods into longer ones. Every cycle is kept; only the knowledge of when it came grows coarser."""

import math
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from monitor.counting import Tally
from monitor.counting.grid import Grid
from monitor.history.assessment import Assessment, counter_on
from monitor.history.corrected import Corrected
from monitor.history.cycle_table import CycleTable
from monitor.history.records import Period
from monitor.history.recount import shifted

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86400, 604800

STATISTICS_SECONDS = 600

Assessments = Mapping[tuple[str, int], Assessment]
"""What each revision of each channel was counted on."""


_tally = lru_cache(maxsize=8)(Tally.from_bytes)  # `runs` and `merge` each need it


class Step(NamedTuple):
    """A channel keeps its newest `kept` periods of `length`. Age is a count, so that no wrong date can hasten it."""

    length: int
    kept: int
    into: int


SCHEDULE = Step(0, 1080, MINUTE), Step(MINUTE, 2880, HOUR), Step(HOUR, 1440, DAY), Step(DAY, 400, WEEK)


class Holes(NamedTuple):
    """Where late samples may yet belong in a plane's life, each as the end of what comes before it. Both are sorted."""

    times: Sequence[float] = ()
    places: Sequence[tuple[int, float]] = ()  # segments and positions


def period_length(age: float) -> int:
    """For samples that are so many seconds old when they are counted. Shorter periods would soon be merged."""
    return 10 if age < 3 * HOUR else MINUTE if age < WEEK else HOUR


def runs(periods: Iterable[Period], length: float, holes: Mapping[str, Holes]) -> Iterator[list[Period]]:
    """Neighbours that may become one period of that length. A long gap stays, since an import may fill it.
    No period gets two suspects, since each has its own decision."""
    longest_gap, gaps, end = MINUTE if length <= HOUR else HOUR if length < math.inf else math.inf, 0, math.inf

    suspect = None

    def kind(period: Period) -> Hashable:
        nonlocal gaps, end, suspect
        gaps += bool(suspect and period.suspect and period.suspect != suspect)
        suspect = period.suspect or suspect
        gaps += period.end - end - period.measured_seconds >= longest_gap and not period.dated
        end, own = period.end, holes.get(period.channel, Holes())
        between = bisect_left(own.times, period.time), bisect_left(own.places, period.place[:2]), gaps
        classes = _classes(_tally(period.tally))
        return period.channel, period.revision, period.void, period.shift, period.start // length, classes, between

    return (list(run) for _, run in groupby(periods, kind))


def merge(run: Sequence[Period], assessment: Assessment) -> Period:
    """One of `runs` as if it had been counted without a break. It takes the place of the first."""
    if len(run) == 1:
        return run[0]
    tally, cycles, *_ = _joined([Corrected(period.tally, period.cycles) for period in run], assessment)
    suspect = next((period.suspect for period in run if period.suspect), None)
    return run[-1]._replace(
        segment=run[0].segment,
        position=run[0].position,
        dated=all(period.dated for period in run),
        start=min(period.start for period in run),
        end=max(period.end for period in run),
        measured_seconds=math.fsum(period.measured_seconds for period in run),
        damage=math.fsum(period.damage for period in run),
        low=min(period.low for period in run),
        high=max(period.high for period in run),
        tally=tally,
        cycles=cycles,
        suspect=suspect,
        corrected=_joined([*map(Corrected.of, run)], assessment).to_bytes() if suspect else b"",
    )


def _joined(counts: Sequence[Corrected], assessment: Assessment) -> Corrected:
    tallies = [_tally(each.tally) for each in counts]
    classes, fixed = _classes(tallies[0])
    options: dict[str, Any] = {"finest": max(tally.grid.width for tally in tallies)}
    if not assessment.get("quantize"):
        options |= {"classes": classes, "span": fixed and (fixed.edge(0), fixed.edge(classes))}
    counter, tables, step = counter_on(assessment, record=True, **options), [], 0.0
    glitches = []
    for tally, each in zip(tallies, counts, strict=True):
        glitches += [glitch._replace(offset=counter.samples + glitch.offset) for glitch in each.glitches]
        counter.absorb(shifted(tally, each.cycles, -step, counter))
        tables.append(CycleTable.from_bytes(each.cycles).shifted(-step))
        step += each.step
    joined, cycles = counter.tally(), CycleTable.merge(*tables, CycleTable.of(counter.take_closed()))
    how = step, counts[0].gap_jump, tuple(glitches)
    return Corrected(replace(joined, grid=fixed or joined.grid).to_bytes(), cycles.to_bytes(), *how)


def merge_down_to(
    periods: list[Period], assessments: Assessments, most: int, holes: Mapping[str, Holes]
) -> list[Period]:
    """Periods that wait in memory, merged no further than it takes to leave `most`."""
    for length in MINUTE, HOUR, DAY, math.inf:
        if len(periods) > most:
            by_channel = sorted(periods, key=lambda period: (period.channel, period.place))
            periods = [
                merge(run, assessments[run[0].channel, run[0].revision]) for run in runs(by_channel, length, holes)
            ]
    return periods


def _classes(tally: Tally) -> tuple[int, Grid | None]:
    """How many, and their grid if the configuration fixed it."""
    grid, residue = tally.grid, tally.residue.tolist() or [0.0]
    follows = grid == Grid.around(min(residue), max(residue), grid.classes, grid.width)
    return grid.classes, None if follows else grid
