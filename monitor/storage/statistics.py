"""The tables of the 10-minute statistics. A row is that of one plane, interval and revision."""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

from monitor.history.assessment import plane_angles
from monitor.history.merging import DAY, STATISTICS_SECONDS, WEEK
from monitor.history.records import Changes, Fragment, Outdated, Restated, Revision
from monitor.history.recount import stress_factor
from monitor.history.statistics import (
    EQUIVALENT_CYCLES,
    PeriodDamage,
    PowerSum,
    Summary,
    joined,
    overlapping,
    shared_out,
    side_by_side,
)
from monitor.words import finite

A_DAY, A_WEEK = DAY // STATISTICS_SECONDS, WEEK // STATISTICS_SECONDS  # intervals
KEPT_ROWS = 261 * A_WEEK  # five years. Age is a count, so that no wrong date can hasten it
KEPT_FRAGMENTS = 2000  # for each plane
ALWAYS = range(-(2**40), 2**40)

_SUMMARY = "samples, seconds, low, high, mean, std, equivalent_range"
_ONE = "channel = ? AND interval = ? AND era = ?"
_SOME = "channel = ? AND interval >= ? AND interval < ?"


class Interval(NamedTuple):
    """A plane's 10 minutes as they are exported and sent."""

    start: int
    end: int
    samples: int
    min_mpa: float
    max_mpa: float
    mean_mpa: float
    std_mpa: float
    damage: float
    equivalent_range_mpa: float


class _Row(NamedTuple):
    summary: Summary  # as counted
    damage: float
    uncounted: float  # the damage that a void or a reset has taken out
    factor: float  # from the stresses as counted to those as now assessed


class StatisticsTable:
    """Works within its caller's transaction. To write the same changes twice does no harm, until `trim` is called."""

    def __init__(self, sql: sqlite3.Connection, grown: dict[str, range]) -> None:
        """`grown` has the intervals of each plane that have gained fragments since the last `trim`."""
        self._sql, self._run, self.grown = sql, sql.execute, grown

    def commit(self, changes: Changes) -> None:
        """After the periods and revisions."""
        for restated in changes.restated:
            self._restate(restated)
        self.put(changes.fragments)
        for channel, open_period in changes.recounted.items():
            self._reconcile(channel, [PeriodDamage(*open_period, True)] if open_period else [])

    def put(self, fragments: Iterable[Fragment]) -> None:
        """Each takes the place of an earlier state of itself."""
        by_row: defaultdict[tuple[str, int, int], list[Fragment]] = defaultdict(list)
        for fragment in fragments:
            by_row[fragment[:3]].append(fragment)
        revisions = {key: self._basis(*key) for key in {(channel, number) for channel, _, number in by_row}}
        for (channel, interval, number), new in by_row.items():
            row, new = self._with(new, *revisions[channel, number])
            self.store(new)
            values = channel, interval, number, *row.summary, *row[1:]
            self._run(f"REPLACE INTO statistics VALUES ({', '.join('?' * len(values))})", values)
            self._mark_unsent(channel, interval)
            grown = self.grown.get(channel, range(interval, interval + 1))
            self.grown[channel] = range(min(grown.start, interval), max(grown.stop, interval + 1))

    def drop(self, outdated: Outdated) -> None:
        among = outdated.channel, outdated.first, outdated.revisions.start, outdated.revisions.stop
        for table in "statistics", "fragments":
            self._run(f"DELETE FROM {table} WHERE channel = ? AND interval >= ? AND era >= ? AND era < ?", among)

    def closed(self, channel: str, interval: int, revision: int) -> Restated | None:
        """A row without its open fragment, as one fragment that has only its place, its size and its damage."""
        key = channel, interval, revision
        if not (row := self._rows(_ONE, *key).get(key[1:])):
            return None
        stored = sorted(self._fragments_of(key))
        still_open, closed = ([each for each in stored if each.is_open == is_open] for is_open in (True, False))
        samples = row.summary.samples - sum(each.samples for each in still_open)
        seconds = row.summary.seconds - sum(each.seconds for each in still_open)
        damage = max(0.0, row.damage + row.uncounted - sum(each.damage for each in still_open))
        place = closed[0][3:6] if closed else (0, 0.0, interval * STATISTICS_SECONDS)
        whole = Fragment._make([*key, *place, 0, False, False, samples, seconds, *row.summary[2:6], damage, 0.0, b""])
        return Restated(whole, [each.key for each in closed])

    def _restate(self, restated: Restated) -> None:
        key = restated.fragment[:3]
        later = [each for each in self._fragments_of(key) if each.key not in restated.keys]
        for table in "statistics", "fragments":
            self._run(f"DELETE FROM {table} WHERE {_ONE}", key)
        self.put([restated.fragment, *later])

    def _fragments_of(self, key: tuple[str, int, int]) -> list[Fragment]:
        return [*map(Fragment._make, self._run(f"SELECT * FROM fragments WHERE {_ONE}", key))]

    def put_in_order(self, fragments: Iterator[Fragment]) -> None:
        """Any number of them, a few at a time."""
        while batch := list(islice(fragments, 1000)):
            self.put(batch)

    def store(self, fragments: Iterable[Fragment]) -> None:
        """Without joining them."""
        self._sql.executemany(f"REPLACE INTO fragments VALUES ({', '.join('?' * len(Fragment._fields))})", fragments)

    def fragments(self) -> Iterator[Fragment]:
        return map(Fragment._make, self._run("SELECT * FROM fragments ORDER BY channel, interval"))

    def intervals(self, channel: str, among: range = ALWAYS, latest: Fragment | None = None) -> Iterator[Interval]:
        """In order of time. `latest` is the open fragment, of which the table may have an earlier state."""
        rows = self._rows(f"{_SOME} ORDER BY interval, era", channel, among.start, among.stop)
        if latest:
            row, _ = self._with([latest], *self._basis(channel, latest.revision))
            rows = dict(sorted((rows | {latest[1:3]: row}).items()))
        for interval, keys in groupby(rows, lambda key: key[0]):
            own = {number: rows[interval, number] for _, number in keys}
            summary, *more = (row.summary.scaled(row.factor) for row in own.values())
            if more:
                summary = side_by_side([summary, *more], self._basis(channel, max(own))[0].slope)
            start, damage = interval * STATISTICS_SECONDS, sum(row.damage for row in own.values())
            yield Interval(start, start + STATISTICS_SECONDS, summary.samples, *summary[2:6], damage, summary[6])

    def has_unsent(self) -> bool:
        return bool(self._run("SELECT 1 FROM unsent LIMIT 1").fetchall())

    def take_unsent(self, most: int) -> list[dict[str, Any]]:
        """About that many intervals that are new or have changed, as JSON, the latest day first."""
        taken: list[dict[str, Any]] = []
        for day, channel, first, last in self._run("SELECT * FROM unsent ORDER BY day DESC LIMIT ?", [most]).fetchall():
            label = {"channel": self._label(channel)}
            for each in self.intervals(channel, range(first, last + 1)):
                taken.append(label | {key: finite(value) for key, value in each._asdict().items()})
            self._run("DELETE FROM unsent WHERE day = ? AND channel = ?", (day, channel))
            if len(taken) >= most:
                break
        return taken

    def trim(self) -> None:
        """Drop the fragments of full intervals, which nothing can join, and what is too old to keep."""
        for channel, grown in self.grown.items():
            closed = f"SELECT interval FROM fragments WHERE {_SOME} GROUP BY interval HAVING NOT max(is_open)"
            full = f"min(dated) AND sum(seconds) * (1 + 0.5 / sum(samples)) > {STATISTICS_SECONDS}"
            drop = "DELETE FROM fragments WHERE channel = ? AND interval IN"
            self._run(f"{drop} ({closed} AND {full})", (channel, channel, grown.start, grown.stop))
            if oldest := self._oldest_kept("fragments", channel, KEPT_FRAGMENTS):
                self._run(f"{drop} ({closed})", (channel, channel, ALWAYS.start, oldest))
            # By whole weeks, as the longest periods are, and so only when a week has begun.
            if (grown.start - 1) // A_WEEK != (grown.stop - 1) // A_WEEK and (
                oldest := self._oldest_kept("statistics", channel, KEPT_ROWS)
            ):
                for table in "statistics", "fragments":
                    self._run(f"DELETE FROM {table} WHERE {_SOME}", (channel, ALWAYS.start, oldest - oldest % A_WEEK))
        self.grown.clear()

    def _oldest_kept(self, table: str, channel: str, kept: int) -> int | None:
        query = f"SELECT interval FROM {table} WHERE channel = ? ORDER BY interval DESC LIMIT 1 OFFSET ?"
        return next((int(interval) for (interval,) in self._run(query, (channel, kept - 1)).fetchall()), None)

    def _rows(self, where: str, *values: object) -> dict[tuple[int, int], _Row]:
        query = f"SELECT interval, era, {_SUMMARY}, damage, uncounted, factor FROM statistics WHERE {where}"
        return {row[:2]: _Row(Summary._make(row[2:9]), *row[9:]) for row in self._run(query, values)}

    def _with(self, new: list[Fragment], powers: PowerSum, factor: float) -> tuple[_Row, list[Fragment]]:
        """The row that these fragments belong to, as it becomes with them, and the fragments to store."""
        key = new[0][:3]
        row = self._rows(_ONE, *key).get(key[1:])
        old = self._fragments_of(key) if row else []
        if row and not old:  # its fragments were dropped, so it joins as one without a residue
            if not (new := [each for each in new if not _is_all_of(row.summary, each)]):  # a repeated commit
                return row, []
            total = row.summary.equivalent_range**powers.slope * EQUIVALENT_CYCLES
            new = [Fragment._make([*key, -1, 0.0, 0.0, 0, False, False, *row.summary[:6], 0.0, total, b""]), *new]
        fragments = sorted({each[:7]: each for each in old + new}.values())
        added = sum(each.damage for each in fragments) - sum(each.damage for each in old)
        damage, uncounted = (row.damage + added, row.uncounted) if row else (added, 0.0)
        damage = math.inf if math.isnan(damage) else damage
        stored = [] if not old and _fills(fragments) else new
        return _Row(joined(fragments, powers), damage, uncounted, factor), stored

    def _reconcile(self, channel: str, unstored: Sequence[PeriodDamage]) -> None:
        """After a recount, the periods say what each interval has added to the total."""
        revisions = [self._revision(channel, number) for (number,) in self._eras(channel)]
        for revision in revisions:
            if len(revisions) > 1:  # a reassessment always leaves several
                values, outdated = (channel, revision.number, stress_factor(revision)), "channel = ?1 AND era = ?2"
                found = self._run(f"SELECT interval FROM statistics WHERE {outdated} AND factor != ?3", values)
                for (interval,) in found.fetchall():
                    self._mark_unsent(channel, interval)
                self._run(f"UPDATE statistics SET factor = ?3 WHERE {outdated} AND factor != ?3", values)
        part = max(revision.number for revision in revisions if revision.link == "new")
        query = (
            'SELECT start, "end", measured_seconds, damage, void IS NULL AND era >= ? FROM periods WHERE channel = ?'
        )
        stored = map(PeriodDamage._make, self._run(query, (part, channel)))
        for intervals, periods in overlapping([*stored, *unstored]):
            self._share_out(channel, intervals, periods)

    def _share_out(self, channel: str, intervals: range, periods: list[PeriodDamage]) -> None:
        among = channel, intervals.start, intervals.stop
        seconds, damage = self._run(f"SELECT sum(seconds), sum(damage) FROM statistics WHERE {_SOME}", among).fetchone()
        measured = math.fsum(period.seconds for period in periods)
        if seconds is None:
            return
        share = seconds / measured if seconds < 0.999 * measured - 1e-3 else 1.0  # the rest is older than the table
        periods = [period._replace(damage=period.damage * share) for period in periods]
        if math.isclose(damage, sum(period.damage for period in periods if period.counts), rel_tol=1e-10):
            return
        query = f"SELECT interval, sum(damage + uncounted), sum(damage), max(era) FROM statistics WHERE {_SOME}"
        before = {row[0]: row[1:] for row in self._run(f"{query} GROUP BY interval", among)}
        for interval, (damage, whole) in shared_out(periods, {at: row[0] for at, row in before.items()}).items():
            self._run(
                "UPDATE statistics SET damage = CASE era WHEN ?1 THEN ?2 ELSE 0 END,"
                " uncounted = CASE era WHEN ?1 THEN ?3 ELSE 0 END WHERE channel = ?4 AND interval = ?5",
                (before[interval][2], damage, whole - damage if whole > damage else 0.0, channel, interval),
            )
            if damage != before[interval][1]:
                self._mark_unsent(channel, interval)

    def _mark_unsent(self, channel: str, interval: int) -> None:
        self._run(
            "INSERT INTO unsent VALUES (?1, ?2, ?3, ?3)"
            " ON CONFLICT DO UPDATE SET first = min(first, ?3), last = max(last, ?3)",
            (interval // A_DAY, channel, interval),
        )

    def _eras(self, channel: str) -> list[tuple[int]]:
        return self._run("SELECT number FROM eras WHERE channel = ?", [channel]).fetchall()

    def _label(self, channel: str) -> str:
        """As in an export: a first plane is stored under its channel's own name."""
        owner, _, angle = channel.rpartition("@")
        is_plane = plane_angles(self._revision(channel, *max(self._eras(channel))).assessed)
        return f"{channel}@0" if is_plane and not (angle.isdigit() and self._eras(owner)) else channel

    def _revision(self, channel: str, number: int) -> Revision:
        row = self._run("SELECT * FROM eras WHERE channel = ? AND number = ?", (channel, number)).fetchone()
        return Revision._make([*row[:4], *map(json.loads, row[4:])])

    def _basis(self, channel: str, number: int) -> tuple[PowerSum, float]:
        revision = self._revision(channel, number)
        return _power_sum_on(json.dumps(revision.counted)), stress_factor(revision)


def _fills(fragments: Sequence[Fragment]) -> bool:
    """Whether one fragment is a whole interval. It is then never stored, which keeps an import small."""
    only, *more = fragments
    is_full = only.seconds * (1 + 0.5 / only.samples) > STATISTICS_SECONDS
    return is_full and only.dated and not (only.is_open or more)


def _is_all_of(summary: Summary, fragment: Fragment) -> bool:
    return (fragment.samples, fragment.low, fragment.high, fragment.mean) == (summary.samples, *summary[2:5])


@lru_cache(maxsize=256)
def _power_sum_on(assessment: str) -> PowerSum:
    return PowerSum.on(json.loads(assessment))
