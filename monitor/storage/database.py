"""The store's tables. Every call blocks, so the daemon makes them from one thread of its own."""

import json
import logging
import os
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from monitor.errors import MonitorError, UsageError
from monitor.history.audit import AuditTrail
from monitor.history.records import (
    CHECKSUM_SECONDS,
    Changes,
    Checksums,
    Event,
    LateBlock,
    OpenCount,
    Period,
    Revision,
    Rewrite,
    Saved,
)
from monitor.message import Drops, Message, json_of
from monitor.storage import files, journal, migrations
from monitor.storage.capture_table import CaptureTable
from monitor.storage.excerpts import Latest
from monitor.storage.late import pack_late, unpack_late
from monitor.storage.migrations import ORDER
from monitor.storage.sample_log import SampleLog
from monitor.storage.statistics import StatisticsTable
from monitor.storage.suspects import SuspectTable

PERIOD_COLUMNS = 'channel, era, start, "end", measured_seconds, damage, low, high, tally, cycles, void, length, id'
ADDED_COLUMNS = "segment, position, dated, shift, suspect, corrected"  # by format 2
_WITH_COUNTS = f"{PERIOD_COLUMNS}, {ADDED_COLUMNS}".replace("position", "coalesce(position, id)")
_WITHOUT_COUNTS = _WITH_COUNTS.replace("tally, cycles", "x'', x''").replace("corrected", "x''")
CHECKSUM_BYTES = 64_000_000  # about a week of a fast stream
LATE_BYTES = 32_000_000  # that are counted at once
BATCH_BYTES = 256 * 1024  # compressed, of the messages that an output gets at once
INTERVALS_PER_MESSAGE = 400  # about one write to InfluxDB
MOST_VALUES = 999  # in one statement, for any SQLite
ENTRY_OVERHEAD = 80  # bytes that an entry takes besides its body


class OutboxEntry(NamedTuple):
    """A message in the outbox."""

    id: int
    output: str
    message: Message

    @property
    def series(self) -> str | None:
        """What a periodic message is one of, so that the next can stand in for it. None for alarms and events."""
        kind, body = self.message.kind, self.message.body
        return f"{kind} {body.get('channel', '')}" if kind in ("status", "matrix") else None


class Database:
    """One connection to the store."""

    def __init__(self, path: Path, *, write: bool, draft: bool = False) -> None:
        self.path = path
        self.sql = files.connect(path, write=write, draft=draft)
        self._file = path.stat()
        self._saved_up_to: dict[str, int] = {}  # the last id of each log, while a commit is in doubt
        self._grown: dict[str, range] = {}
        self._latest_excerpts: Latest = {}
        self.most_periods: dict[tuple[str, int], int] = {}
        """By plane and length, once they have been counted: that number, and all that were put since."""

    @property
    def statistics(self) -> StatisticsTable:
        return StatisticsTable(self.sql, self._grown)

    @property
    def captures(self) -> CaptureTable:
        return CaptureTable(self.sql, self._latest_excerpts)

    @property
    def suspects(self) -> SuspectTable:
        return SuspectTable(self.sql)

    def reopen(self) -> None:
        """For writing if the disk allows it, or else for reading."""
        self.sql.close()
        try:
            self.sql = files.connect(self.path, write=True)
        except sqlite3.OperationalError:
            self.sql = files.connect(self.path, write=False)

    def check_in_place(self) -> None:
        """SQLite would go on writing to a file that has lost its name."""
        if not (self.path.exists() and os.path.samestat(self._file, self.path.stat())):
            raise files.Damaged("it was removed or replaced while in use")

    def empty_log(self) -> None:
        """Left to itself, SQLite would do this within a commit, for which an alarm may be waiting."""
        self.sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self.sql.close()

    def state(self) -> dict[str, Any]:
        row = self.sql.execute("SELECT body FROM state").fetchone()
        return migrations.upgrade_state(_unpack(row[0])) if row else {}

    def load(self) -> Saved:
        with self.snapshot():
            chunks = defaultdict(list)
            for channel, cycles in self.sql.execute("SELECT channel, cycles FROM pieces ORDER BY id"):
                chunks[channel].append(cycles)
            tallies = self.sql.execute("SELECT * FROM recent")
            recent = {channel: OpenCount(tally, tuple(chunks[channel])) for channel, tally in tallies}
            past = dict(self.sql.execute("SELECT * FROM past"))
            streams = {number: _unpack(body) for number, body in self.sql.execute("SELECT * FROM streams")}
            has_late = bool(self.sql.execute("SELECT 1 FROM late LIMIT 1").fetchall())
            saved = Saved(self.state(), recent, past, self.revisions(), streams, has_late)
            saved.worst_events = self.captures.ranked(AuditTrail(saved.revisions, saved.state.get("audit", {})))
            return saved

    def revisions(self, plane: str | None = None) -> list[Revision]:
        """Of all planes, unless one is named."""
        where, values = ("WHERE channel = ?", [plane]) if plane else ("", [])
        rows = self.sql.execute(f"SELECT * FROM eras {where} ORDER BY channel, number", values)
        return [Revision._make([*row[:4], *map(json.loads, row[4:])]) for row in rows]

    def counted(self, channel: str, revision: int) -> dict[str, Any]:
        query = "SELECT counted FROM eras WHERE channel = ? AND number = ?"
        return dict(json.loads(self.sql.execute(query, (channel, revision)).fetchone()[0]))

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Several reads that see one commit."""
        self.sql.execute("SAVEPOINT snapshot")
        try:
            yield
        finally:
            self.sql.execute("RELEASE snapshot")

    def commit(
        self,
        changes: Changes,
        entries: Sequence[OutboxEntry],
        delivered: Mapping[str, int],
        samples: SampleLog | None = None,
        drops: Mapping[str, Drops] | None = None,
    ) -> int:
        """All or nothing. `delivered` is the last entry that each output has finished with.

        Returns the bytes added to the outbox. After a failure, the next call must bring the same changes again.
        """
        run, run_each = self.sql.execute, self.sql.executemany
        with self.sql:
            run("BEGIN IMMEDIATE")
            if run("PRAGMA user_version").fetchone()[0] < migrations.FORMAT:
                migrations.migrate(self.sql)
            run_each("DELETE FROM periods WHERE id = ?", zip(changes.removed))  # first, since their ids may come again
            for table in "periods", "events", "late":
                if table in self._saved_up_to:  # a commit that failed in syncing may be there all the same
                    run(f"DELETE FROM {table} WHERE id > ?", [self._saved_up_to[table]])
                else:
                    (self._saved_up_to[table],) = run(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()
            run("INSERT INTO state VALUES (1, ?) ON CONFLICT DO UPDATE SET body = ?1", [_pack(changes.state)])
            run_each("INSERT INTO past VALUES (?, ?) ON CONFLICT DO UPDATE SET tally = ?2", changes.past.items())
            self._put_recent(
                changes.recent, closed=[*{each.channel for each in changes.periods} & changes.recent.keys()]
            )
            run_each(
                "REPLACE INTO eras VALUES (?, ?, ?, ?, ?, ?)",
                [(*revision[:4], *map(json.dumps, revision[4:])) for revision in changes.revisions],
            )
            for rewrite in changes.rewrites:
                self._rewrite(rewrite())
            self.put_periods(changes.periods)
            run_each("UPDATE periods SET damage = ?2, void = ?3 WHERE id = ?1", changes.amendments)
            self.statistics.commit(changes)
            self.captures.commit(changes)
            self.suspects.put(changes.suspects.values())
            self.suspects.decide(changes.decisions)
            run_each(
                "REPLACE INTO streams VALUES (?, ?)", [(key, _pack(each)) for key, each in changes.streams.items()]
            )
            run("DELETE FROM late WHERE id <= ?", [changes.late_counted])
            run_each("INSERT INTO late VALUES (NULL, ?)", zip(map(pack_late, changes.late)))
            self.put_checksums(changes.checksums)
            if changes.imported:
                self.put_periods(changes.imported.periods())
                self.put_checksums(changes.imported.checksums())
                self.suspects.put(changes.imported.suspects())
                self.statistics.put_in_order(changes.imported.fragments())
            run_each("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", changes.events)
            run_each(
                "UPDATE requests SET reply = ? WHERE id = ?",
                [(json.dumps(reply), number) for number, reply in changes.replies.items()],
            )
            added = self._put_entries(entries)
            self._forget(delivered, drops or {})
            if samples:
                samples.save(self.sql)
        if samples:
            samples.on_saved()
        self._saved_up_to = {}
        return added

    def queue(self, entries: Sequence[OutboxEntry], delivered: Mapping[str, int], drops: Mapping[str, Drops]) -> int:
        """The outbox's share of `commit`, on its own."""
        with self.sql:
            added = self._put_entries(entries)
            self._forget(delivered, drops)
        return added

    def _put_entries(self, entries: Sequence[OutboxEntry]) -> int:
        bodies = {id(entry.message): entry.message.body for entry in entries}  # outputs share a message
        packed = {key: _pack(body) for key, body in bodies.items()}
        rows = [
            (entry.id, entry.output, message.kind, entry.series, message.time_ns, packed[id(message)])
            for entry in entries
            for message in [entry.message]
        ]
        self.sql.executemany("REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, ?)", rows)
        return sum(len(row[-1]) + ENTRY_OVERHEAD for row in rows)

    def _rewrite(self, rewrite: Rewrite) -> None:
        self.put_periods(rewrite.periods)
        for outdated in rewrite.outdated:
            self.statistics.drop(outdated)
        self.statistics.put_in_order(iter(rewrite.fragments))
        self.sql.executemany("REPLACE INTO sample_checkpoints VALUES (?, ?, ?, ?, ?)", rewrite.checkpoints)

    def _put_recent(self, recent: Mapping[str, OpenCount], closed: list[str]) -> None:
        """`closed` are the channels that may have begun another period since the last commit."""
        run, run_each = self.sql.execute, self.sql.executemany
        tallies = [(channel, tally) for channel, (tally, _) in recent.items()]
        run_each("INSERT INTO recent VALUES (?, ?) ON CONFLICT DO UPDATE SET tally = ?2", tallies)
        for start in range(0, len(closed), MOST_VALUES):  # by scans: an index would cost a page for each channel
            some = closed[start : start + MOST_VALUES]
            run(f"DELETE FROM pieces WHERE channel IN ({', '.join('?' * len(some))})", some)
        kept = dict(run("SELECT channel, count(*) FROM pieces GROUP BY channel"))
        new = [(channel, chunk) for channel, (_, chunks) in recent.items() for chunk in chunks[kept.get(channel, 0) :]]
        run_each("INSERT INTO pieces VALUES (NULL, ?, ?)", new)

    def put_periods(self, periods: Iterable[Period]) -> None:
        def noted(period: Period) -> Period:
            if (key := (period.channel, period.length)) in self.most_periods:
                self.most_periods[key] += 1
            return period

        marks, periods = ", ".join("?" * len(Period._fields)), map(noted, periods)
        self.sql.executemany(f"REPLACE INTO periods ({PERIOD_COLUMNS}, {ADDED_COLUMNS}) VALUES ({marks})", periods)

    def periods(self, channel: str, first_revision: int = 1, *, counts: bool = True) -> Iterator[Period]:
        """In the order of the life. Without `counts`, their `tally` and `cycles` are empty."""
        query = f"SELECT {_WITHOUT_COUNTS} FROM periods WHERE channel = ? AND era >= ? ORDER BY {ORDER}, id"
        listed = map(Period._make, self.sql.execute(query, (channel, first_revision)).fetchall())
        return (self.period(each.id or 0) for each in listed) if counts else listed  # to sort them whole takes a copy

    def period_count(self, channel: str) -> int:
        return int(self.sql.execute("SELECT count(*) FROM periods WHERE channel = ?", [channel]).fetchone()[0])

    def period(self, number: int) -> Period:
        return Period._make(self.sql.execute(f"SELECT {_WITH_COUNTS} FROM periods WHERE id = ?", [number]).fetchone())

    def damage_by_period(self, channel: str, first_revision: int) -> list[tuple[float, float, float, float]]:
        """Start, end, measured seconds and damage of the periods that count, in order. No tally is read."""
        query = (
            'SELECT start, "end", measured_seconds, max(damage, 0.0) FROM periods '
            f"WHERE channel = ? AND era >= ? AND void IS NULL ORDER BY {ORDER}, id"
        )
        return self.sql.execute(query, (channel, first_revision)).fetchall()

    def late_blocks(self) -> tuple[int, list[LateBlock], bool]:
        """The oldest, as many as memory allows: the id of the last, the blocks, and whether there are more."""
        last, blocks, size = 0, list[LateBlock](), 0
        with closing(self.sql.execute("SELECT id, body FROM late ORDER BY id")) as rows:
            for number, body in rows:
                if size >= LATE_BYTES:
                    return last, blocks, True
                blocks.append(late := unpack_late(body))
                last, size = number, size + late.size
        return last, blocks, False

    def put_checksums(self, rows: Iterable[Checksums]) -> None:
        (first,) = (last,) = self.sql.execute("SELECT coalesce(max(id), 0) FROM checksums").fetchone()
        for row in rows:
            self.sql.execute("INSERT INTO checksums VALUES (?, ?, ?, ?)", (last := last + len(row.data) + 50, *row))
        if last // 2**20 > first // 2**20:  # now and then, so that few commits write the oldest pages too
            self.sql.execute("DELETE FROM checksums WHERE id < ?", [last - CHECKSUM_BYTES])

    def checksums(self, stream: int, start: float, end: float) -> list[bytes]:
        query = "SELECT data FROM main.checksums WHERE stream = ? AND start BETWEEN ? AND ?"
        earliest = start // CHECKSUM_SECONDS * CHECKSUM_SECONDS
        return [data for (data,) in self.sql.execute(query, (stream, earliest, end))]

    def events(self) -> Iterator[Event]:
        """In the order in which they were logged."""
        return (Event(*row[1:]) for row in self.sql.execute("SELECT * FROM events ORDER BY id"))

    def latest_events(self, channel: str, count: int) -> list[Event]:
        """The newest first, of that channel and of the monitor itself; of all if `channel` is empty."""
        query = "SELECT * FROM events WHERE ?1 = '' OR channel IN (?1, '') ORDER BY id DESC LIMIT ?2"
        return [Event(*row[1:]) for row in self.sql.execute(query, (channel, count))]

    def entries(self, output: str, after: int) -> list[OutboxEntry]:
        """The oldest batch."""
        query = "SELECT id, kind, time_ns, body FROM outbox WHERE output = ? AND id > ? ORDER BY id LIMIT 200"
        batch, size = [], 0
        cursor = self.sql.execute(query, (output, after))
        for id, kind, time_ns, body in cursor:
            batch.append(OutboxEntry(id, output, Message(kind, time_ns, _unpack(body))))
            if (size := size + len(body)) > BATCH_BYTES:
                break
        cursor.close()
        return batch

    def queue_statistics(self, outputs: Sequence[str], ids: Iterator[int], stamps: Sequence[int]) -> int:
        """Move unsent statistics to the outbox, at most a message for each stamp. Returns the number of messages."""
        with self.sql:
            for count, stamp in enumerate(stamps):
                if not (intervals := self.statistics.take_unsent(INTERVALS_PER_MESSAGE)):
                    return count
                body = _pack({"intervals": intervals})
                rows = [(next(ids), output, stamp, body) for output in outputs]
                self.sql.executemany("INSERT INTO outbox VALUES (?, ?, 'statistics', NULL, ?, ?)", rows)
        return len(stamps)

    def queued(self) -> dict[str, int]:
        return dict(self.sql.execute("SELECT output, count(*) FROM outbox GROUP BY output"))

    def outbox_bytes(self) -> int:
        return int(self.sql.execute("SELECT total(length(body) + ?) FROM outbox", [ENTRY_OVERHEAD]).fetchone()[0])

    def last_outbox_id(self) -> int:
        return int(self.sql.execute("SELECT coalesce(max(id), 0) FROM outbox").fetchone()[0])

    def drops(self) -> dict[str, Drops]:
        return {output: Drops(*row) for output, *row in self.sql.execute("SELECT * FROM drops")}

    def forget(self, delivered: Mapping[str, int], drops: Mapping[str, Drops]) -> None:
        with self.sql:
            self._forget(delivered, drops)

    def _forget(self, delivered: Mapping[str, int], drops: Mapping[str, Drops]) -> None:
        """Together, so that no dropped message is gone and yet uncounted."""
        stored = self.drops()
        changed = [(output, *each) for output, each in drops.items() if each != stored.get(output, Drops())]
        self.sql.executemany("REPLACE INTO drops VALUES (?, ?, ?, ?, ?)", changed)
        self.sql.executemany("DELETE FROM outbox WHERE output = ? AND id <= ?", delivered.items())

    def requests(self) -> list[tuple[int, dict[str, Any]]]:
        rows = self.sql.execute("SELECT id, body FROM requests WHERE reply IS NULL ORDER BY id")
        return [(number, json.loads(body)) for number, body in rows]


@contextmanager
def open_database(folder: Path, *, write: bool = False, latest: bool = True) -> Iterator[Database]:
    """The store, for a command that runs beside the daemon or without it. With `latest`, a running daemon is first
    asked to save in full what only its journal has."""
    path = folder / files.DATABASE
    try:
        if not path.exists():
            if files.had_store(folder):
                raise files.Damaged("it is missing")
            raise UsageError(f"there is no store in {folder} yet; `fatigue-monitor run` makes it")
        if files.in_use(folder):
            if latest and not write and not journal.wait_for_full_commit(folder):
                _warn_of_old_figures(folder)
        else:
            if not path.stat().st_size:  # SQLite would delete the log beside it
                raise files.Damaged("it is empty")
            if files.has_stale_log(path):
                raise MonitorError(
                    f"{path} was restored beside an older log; `fatigue-monitor run` sets that log aside"
                )
        database = Database(path, write=write)
        try:
            yield database
        finally:
            database.close()
    except (sqlite3.Error, zlib.error, PermissionError) as error:
        hint = "check the disk, and that this user may use the store; `fatigue-monitor run` recovers a damaged one"
        raise MonitorError(f"cannot use {path}: {error}; {hint}") from None


@cache  # a command may open the store several times, and the page does so every few seconds
def _warn_of_old_figures(folder: Path) -> None:
    text = "the monitor has not saved its latest count in %s, so these figures may be old; read its log"
    logging.getLogger(__name__).warning(text, folder)


def as_stored(document: dict[str, Any]) -> dict[str, Any]:
    """As it would come back from the store."""
    return _unpack(_pack(document))


def _pack(document: dict[str, Any]) -> bytes:
    return zlib.compress(json_of(document), 1)


def _unpack(packed: bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(zlib.decompress(packed))
    return document
