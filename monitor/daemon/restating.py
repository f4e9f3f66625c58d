"""Which 10-minute statistics a decision on suspects changes, and their new figures. In the store's thread."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from monitor.daemon.cutting import run_up
from monitor.history.assessment import cutoffs_of
from monitor.history.locating import SLACK, Cursor, locate
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import Period, Restated, Revision, Suspect, SuspectState
from monitor.history.restating import restated
from monitor.history.statistics import interval_of
from monitor.storage.database import Database
from monitor.storage.sample_reader import SampleReader

SETTLING = 4.0  # periods of its cut-off, in which a filter's response to a glitch dies down


class Row(NamedTuple):
    """One of the statistics, with the periods that it is made from."""

    channel: str
    plane: int  # its number in the channel
    revision: Revision
    interval: int
    periods: Sequence[Period]  # consecutive, without their counts; the first few only lead up to it
    void: Collection[str]  # suspects


def rows_of(
    channel: str, lives: Mapping[str, list[Revision]], decisions: Mapping[str, SuspectState], database: Database
) -> list[Row]:
    """Those with a suspect that becomes void, or ceases to be, as far as samples are kept."""
    suspects = {each.id: each for each in database.suspects.of(channel)}
    before = {id for id, each in suspects.items() if each.state == "void"}
    void = (before - decisions.keys()) | {id for id, state in decisions.items() if state == "void"}
    changed = before ^ void
    since = min((each.start for each in SampleReader(database, channel).sections()), default=math.inf)

    def rows(plane: int, life: list[Revision]) -> Iterator[Row]:
        periods = [*database.periods(life[0].channel, life[0].number, counts=False)]
        revisions, places = {each.number: each for each in life}, dict[tuple[int, int], list[int]]()
        for period in periods:
            if period.suspect in changed and period.start >= since - STATISTICS_SECONDS:
                intervals = _reached_by(suspects[period.suspect], period, revisions[period.revision])
                places |= {(period.revision, interval): [] for interval in intervals}
        for at, period in enumerate(periods if places else ()):
            for interval in range(interval_of(period.start), interval_of(period.end) + 1):
                places.get((period.revision, interval), []).append(at)
        for (number, interval), own in ((key, own) for key, own in places.items() if own):
            yield Row(channel, plane, revisions[number], interval, periods[run_up(periods, own[0]) : own[-1] + 1], void)

    return [row for plane, life in enumerate(lives.values()) for row in rows(plane, life)]


def _reached_by(suspect: Suspect, period: Period, revision: Revision) -> range:
    """The intervals that may have its samples in that period, or a filter's response to them."""
    settled = suspect.end + SLACK + SETTLING / min(cutoffs_of(revision.counted).values(), default=math.inf)
    end = min(settled, max(period.end, period.start + period.measured_seconds))  # its dates may cover less
    first = interval_of(max(period.start, suspect.time - SLACK))
    return range(first, max(first, interval_of(end) + (not period.dated)) + 1)  # a block is then dated by its arrival


def restate(row: Row, database: Database) -> Restated | None:
    """None if its samples are not all kept."""
    revision, reader = row.revision, SampleReader(database, row.channel)
    if not (closed := database.statistics.closed(revision.channel, row.interval, revision.number)):
        return None
    periods = [each for each in row.periods if each.revision == revision.number]
    end = max(*(each.end for each in periods), (row.interval + 1) * STATISTICS_SECONDS)
    sections = reader.sections(min(each.start for each in periods) - SLACK, end)
    first, second = (Cursor(reader.replay(sections), row.plane, database.revisions(row.channel)) for _ in range(2))
    located = [*locate((database.period(each.id or 0) for each in periods), first, {revision.number: revision.counted})]
    if not all(each for each, period in zip(located, periods, strict=True) if interval_of(period.end) >= row.interval):
        return None
    fragment = restated(closed.fragment, [*filter(None, located)], second, revision, row.void)
    return closed._replace(fragment=fragment) if fragment else None
