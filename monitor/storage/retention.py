"""Keeping the store small: old periods are merged, and a full outbox is downsampled."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, takewhile

from monitor.history.merging import SCHEDULE, Holes, Step, merge, runs
from monitor.history.records import Period
from monitor.storage.database import ENTRY_OVERHEAD, Database
from monitor.storage.migrations import ORDER

LONGEST_RUN = 128  # periods; only a clock that stands still or goes back gives more

Place = tuple[int, float, float, int]  # a period's ORDER and id

_OF_LENGTH = "FROM periods WHERE channel = ? AND length = ?"
_BACK = "segment DESC, coalesce(position, id) DESC, start DESC, id DESC"


def merge_old_periods(
    database: Database,
    channels: list[str],
    seconds: float,
    holes: Mapping[str, Holes],
    schedule: Sequence[Step] = SCHEDULE,
    interrupted: Callable[[], bool] = bool,
) -> list[str]:
    """Work for about that long, or until interrupted, in one transaction. Returns the channels that may need more."""
    deadline, waiting = time.monotonic() + seconds, deque(channels)
    with database.sql:
        while waiting:
            for step in schedule:
                for _ in _promote(database, waiting[0], step, holes):
                    if time.monotonic() > deadline or interrupted():
                        waiting.rotate(-1)  # or one with a backlog would keep the others waiting
                        return list(waiting)
            waiting.popleft()
            if time.monotonic() > deadline or interrupted():
                break
    return list(waiting)


def _promote(database: Database, channel: str, step: Step, holes: Mapping[str, Holes]) -> Iterator[None]:
    """Merges the oldest periods of the step's length while there are too many, and yields after each merge."""
    most, key = database.most_periods, (channel, step.length)
    if most.get(key, math.inf) > step.kept:
        (most[key],) = database.sql.execute(f"SELECT count(*) {_OF_LENGTH}", key).fetchone()
    while most[key] > step.kept:
        run = _oldest_run(database, channel, step, holes)
        merged = merge(run, database.counted(channel, run[0].revision))._replace(length=step.into)
        database.sql.executemany("DELETE FROM periods WHERE id = ?", [(period.id,) for period in run])
        database.put_periods([merged])
        most[key] -= len(run)
        yield


def _oldest_run(database: Database, channel: str, step: Step, holes: Mapping[str, Holes]) -> list[Period]:
    query = f"SELECT {ORDER}, id {_OF_LENGTH} ORDER BY {ORDER}, id LIMIT {LONGEST_RUN}"
    with closing(database.sql.execute(query, (channel, step.length))) as places:
        first = places.fetchone()
        # Late samples leave short periods among long ones, and no merge may reach across a period of another length.
        other = min(_next_of_other_lengths(database, channel, step.length, first), default=None)
        own = takewhile(lambda place: other is None or place < other, chain([first], places))
        return next(runs((database.period(place[-1]) for place in own), step.into, holes))


def _next_of_other_lengths(database: Database, channel: str, own: int, after: Place) -> Iterator[Place]:
    """As a rule they are all older, which the last of each length tells without a search."""
    run_sql, length = database.sql.execute, math.inf
    last = f"SELECT length, {ORDER}, id FROM periods WHERE channel = ? AND length < ? ORDER BY length DESC, {_BACK}"
    following = f"SELECT {ORDER}, id {_OF_LENGTH} AND ({ORDER}, id) > (?, ?, ?, ?) ORDER BY {ORDER}, id"
    while row := run_sql(f"{last} LIMIT 1", (channel, length)).fetchone():
        if (length := row[0]) != own and row[1:] > after:
            yield run_sql(f"{following} LIMIT 1", (channel, length, *after)).fetchone()


def downsample_outbox(database: Database, excess: int) -> Counter[str]:
    """Free that many bytes if periodic entries hold them. Returns how many each output lost.

    Time is cut into slots, and of each series the last entry in a slot stays. The slots are as short as will do.
    """
    freed: Counter[int] = Counter()
    for _, _, size, slot in _periodic(database):
        freed[slot] += size
    longest = 0
    for longest in sorted(freed):
        if (excess := excess - freed[longest]) <= 0:
            break
    dropped, lost = [], Counter[str]()
    for id, output, _, slot in _periodic(database):
        if slot <= longest:
            dropped.append(id)
            lost[output] += 1
    with database.sql:
        database.sql.executemany("DELETE FROM outbox WHERE id = ?", zip(dropped))
    return lost


def _periodic(database: Database) -> Iterator[tuple[int, str, int, int]]:
    """Id, output, bytes, and the shortest slot (2^n ns) that an entry shares with the next of its series."""
    following: dict[tuple[str, str], int] = {}
    query = "SELECT id, output, series, time_ns, length(body) FROM outbox WHERE series IS NOT NULL ORDER BY id DESC"
    for id, output, series, time_ns, size in database.sql.execute(query):
        if (output, series) in following:
            yield id, output, size + ENTRY_OVERHEAD, (time_ns ^ following[output, series]).bit_length()
        following[output, series] = time_ns
