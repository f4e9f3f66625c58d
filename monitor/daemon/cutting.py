"""Which periods a void takes: whole ones, and the parts that kept samples give at its ends. In the store's thread."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from monitor.daemon.recounting import Plan
from monitor.history.locating import SLACK, Cursor, locate
from monitor.history.records import Period
from monitor.history.splitting import Interval, split
from monitor.storage.captures import Captures
from monitor.storage.database import Database
from monitor.storage.sample_reader import SampleReader

MOST_BEFORE = 64  # periods before an end of the interval, among which one must begin with a block


@dataclass
class Cut:
    """What lies in the interval, of a channel's first plane."""

    periods: list[Period] = field(default_factory=list)
    uncut: list[Period] = field(default_factory=list)  # those that reach beyond it, for want of their samples
    is_latest: bool = False  # nothing has been counted after it


def plan_void(plan: Plan, interval: Interval, number: int, database: Database) -> Cut:
    cuts, ids = [], count(-1, -1)
    for row, (plane, life) in enumerate(plan.revisions.items()):
        periods, cut = list(database.periods(plane, life[0].number, counts=False)), Cut()
        parts: dict[int, list[tuple[Period, bool]]] = {}
        for window in _windows(periods, interval):
            parts |= _split(plan, database, row, window, interval)
        renewed = None  # the place of the last period that gets a new id
        for period in periods:
            own = parts.get(period.id or 0) or [(period, interval.overlaps(period))]
            if len(own) == 1 and period.place == renewed:  # there the ids give the order
                own = [(database.period(period.id or 0), own[0][1])]
            if len(own) > 1 or period.place == renewed:
                own, renewed = [(part._replace(id=next(ids)), inside) for part, inside in own], own[-1][0].place
                plan.replaced[period.id or 0] = [part for part, _ in own]
            cut.periods += [part for part, inside in own if inside]
            cut.is_latest = own[-1][1]
            if period.id not in parts and own[0][1] and (period.start < interval.start or period.end > interval.end):
                cut.uncut.append(period)
        plan.voids |= {period.id: number for period in cut.periods}
        cuts.append(cut)
    if not (plan.voids or interval.by_times):  # it may lie within a long block that came later
        return plan_void(plan, interval._replace(by_times=True), number, database)
    cuts[0].uncut = [period for cut in cuts for period in cut.uncut]
    return cuts[0]


def _windows(periods: list[Period], interval: Interval) -> Iterator[list[Period]]:
    """The consecutive periods around each place where the life enters the interval, or leaves it."""
    sides = [int(period.start > interval.end) - int(period.end < interval.start) for period in periods]
    chosen = np.zeros(len(periods) + 1, bool)
    for at, period in enumerate(periods):
        at_end = not (sides[at] or interval.start <= period.start <= period.end <= interval.end)
        if at_end or sides[at] != (sides[at - 1] if at else -1) or (at == len(periods) - 1 and not sides[at]):
            chosen[run_up(periods, at) : min(at + 2, len(periods))] = True
    for start, stop in np.flatnonzero(np.diff(chosen, prepend=False)).reshape(-1, 2).tolist():
        yield periods[start:stop]


def run_up(periods: list[Period], at: int) -> int:
    """The earlier period from which that one's samples can be found. One beside a suspect may begin within a block."""
    first = max(0, at - 1)
    while first > max(0, at - MOST_BEFORE) and (periods[first].suspect or periods[first - 1].suspect):
        first -= 1
    return max(0, first - 1)


def _split(
    plan: Plan, database: Database, row: int, window: list[Period], interval: Interval
) -> dict[int, list[tuple[Period, bool]]]:
    """By the id of each period whose samples are kept."""
    name, plane = plan.channel.name, window[0].channel
    reader, revisions = SampleReader(database, name), {each.number: each for each in plan.revisions[plane]}
    sections = reader.sections(min(each.start for each in window) - SLACK, max(each.end for each in window))
    first, second = (Cursor(reader.replay(sections), row, database.revisions(name)) for _ in range(2))
    since = min((each.start for each in sections), default=math.inf)
    stored = (database.period(period.id or 0) for period in window if period.start >= since - SLACK)
    parts = {}
    for found in filter(None, locate(stored, first, {number: each.counted for number, each in revisions.items()})):
        if own := split(found, second, interval, revisions[found.period.revision], plan.channel.planes[plane]):
            parts[found.period.id or 0] = own
    return parts


def interval_of_capture(capture: str, database: Database) -> Interval:
    """That of its event. Without a sender's dates a capture has its own times, so its waveform is looked for."""
    captures = Captures(database)
    entry, waveforms = captures.find(capture), captures.waveforms(capture)
    interval = Interval(entry.start, entry.end, by_times=True)
    if not waveforms or not (inside := interval.holds(waveforms[0].times, waveforms[0].times)).any():
        return interval
    event, reader = waveforms[0].stress[inside], SampleReader(database, entry.channel)
    tolerance, last = 1e-6 * np.abs(event).max() + 1e-9, waveforms[0].times[-1]
    found, kept = [], np.empty((2, 0))
    for samples in reader.samples(entry.plane, entry.start - SLACK, last + SLACK):
        times, stress = kept = np.concatenate(
            [kept[:, kept.shape[1] - min(len(event) - 1, kept.shape[1]) :], samples], axis=1
        )
        starts = np.arange(len(stress) - len(event) + 1)
        for offset in {int(event.argmax()), int(event.argmin()), *range(0, len(event), len(event) // 64 + 1)}:
            rise = stress[starts + offset] - stress[starts]  # a void step may have shifted the one and not the other
            starts = starts[np.abs(rise - (event[offset] - event[0])) <= 2 * tolerance]
        if len(starts):
            start = starts[np.abs(times[starts] - entry.start).argmin()]
            found.append(Interval(times.item(start), times.item(start + len(event) - 1), by_times=True))
    return min(found, key=lambda each: abs(each.start - entry.start), default=interval)
