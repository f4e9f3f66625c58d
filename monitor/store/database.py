"""The store's tables. Every call blocks, so the daemon makes them from one thread of its own."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from monitor.errors import Failure, Mistake
from monitor.message import Message
from monitor.records import Changes, Era, Event, Period, Recent, Saved
from monitor.store import files

_PERIOD = ", ".join(f'"{name}"' for name in Period._fields)
BATCH_BYTES = 256 * 1024  # compressed, of the messages that an output gets at once


class Letter(NamedTuple):
    """A message in the outbox."""

    id: int
    output: str
    message: Message


class Database:
    def __init__(self, path: Path, *, write: bool) -> None:
        self.path = path
        self.sql = files.connect(path, write=write)

    def close(self) -> None:
        self.sql.close()

    def state(self) -> dict[str, Any]:
        row = self.sql.execute("SELECT body FROM state").fetchone()
        return _unpack(row[0]) if row else {}

    def load(self) -> Saved:
        with self.snapshot():
            recent = {channel: Recent(*rest) for channel, *rest in self.sql.execute("SELECT * FROM recent")}
            return Saved(self.state(), recent, dict(self.sql.execute("SELECT * FROM past")), self.eras())

    def eras(self) -> list[Era]:
        rows = self.sql.execute("SELECT * FROM eras ORDER BY channel, number")
        return [Era._make([*row[:4], *map(json.loads, row[4:])]) for row in rows]

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Several reads that see one commit."""
        self.sql.execute("SAVEPOINT snapshot")
        try:
            yield
        finally:
            self.sql.execute("RELEASE snapshot")

    def commit(self, changes: Changes, letters: Sequence[Letter], delivered: Mapping[str, int]) -> None:
        """All or nothing. `delivered` is the last letter that each output has finished with."""
        with self.sql:
            run, run_each = self.sql.execute, self.sql.executemany
            run("INSERT INTO state VALUES (1, ?) ON CONFLICT DO UPDATE SET body = ?1", [_pack(changes.state)])
            run_each("INSERT INTO past VALUES (?, ?) ON CONFLICT DO UPDATE SET tally = ?2", changes.past.items())
            run_each(
                "INSERT INTO recent VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET tally = ?2, cycles = ?3",
                [(channel, *recent) for channel, recent in changes.recent.items()],
            )
            run_each(
                "REPLACE INTO eras VALUES (?, ?, ?, ?, ?, ?)",
                [(*era[:4], *map(json.dumps, era[4:])) for era in changes.eras],
            )
            self.put_periods(changes.periods)
            run_each("UPDATE periods SET damage = ?2, void = ?3 WHERE id = ?1", changes.amendments)
            run_each("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", changes.events)
            run_each(
                "UPDATE requests SET reply = ? WHERE id = ?",
                [(json.dumps(reply), number) for number, reply in changes.replies.items()],
            )
            run_each(
                "REPLACE INTO outbox VALUES (?, ?, ?, ?, ?)",
                [(id, output, message.kind, message.time_ns, _pack(message.body)) for id, output, message in letters],
            )
            self._forget(delivered)

    def put_periods(self, periods: Sequence[Period]) -> None:
        self.sql.executemany(
            f"REPLACE INTO periods ({_PERIOD}) VALUES ({', '.join('?' * len(Period._fields))})", periods
        )

    def periods(self, where: str, *values: object) -> Iterator[Period]:
        """In the order in which they were measured. `where` is SQL, so users' text goes in `values`."""
        return map(Period._make, self.sql.execute(f"SELECT {_PERIOD} FROM periods WHERE {where} ORDER BY id", values))

    def events(self) -> Iterator[Event]:
        """In the order in which they were logged."""
        return (Event._make(row[1:]) for row in self.sql.execute("SELECT * FROM events ORDER BY id"))

    def letters(self, output: str, after: int) -> list[Letter]:
        """The oldest batch."""
        query = "SELECT id, kind, time_ns, body FROM outbox WHERE output = ? AND id > ? ORDER BY id LIMIT 200"
        batch, size = [], 0
        cursor = self.sql.execute(query, (output, after))
        for id, kind, time_ns, body in cursor:
            batch.append(Letter(id, output, Message(kind, time_ns, _unpack(body))))
            if (size := size + len(body)) > BATCH_BYTES:
                break
        cursor.close()
        return batch

    def queued(self) -> dict[str, int]:
        return dict(self.sql.execute("SELECT output, count(*) FROM outbox GROUP BY output"))

    def last_letter(self) -> int:
        return int(self.sql.execute("SELECT coalesce(max(id), 0) FROM outbox").fetchone()[0])

    def forget(self, delivered: Mapping[str, int]) -> None:
        with self.sql:
            self._forget(delivered)

    def _forget(self, delivered: Mapping[str, int]) -> None:
        self.sql.executemany("DELETE FROM outbox WHERE output = ? AND id <= ?", delivered.items())

    def requests(self) -> list[tuple[int, dict[str, Any]]]:
        rows = self.sql.execute("SELECT id, body FROM requests WHERE reply IS NULL ORDER BY id")
        return [(number, json.loads(body)) for number, body in rows]


@contextmanager
def visit(folder: Path, *, write: bool = False) -> Iterator[Database]:
    """The store, for a command that runs beside the daemon or without it."""
    path = folder / files.DATABASE
    try:
        if not path.exists():
            raise Mistake(f"there is no store in {folder} yet; `fatigue-monitor run` makes it")
        database = Database(path, write=write)
        try:
            yield database
        finally:
            database.close()
    except (sqlite3.Error, zlib.error, PermissionError) as error:
        raise Failure(f"cannot use {path}: {error}; check the disk, and that this user may use the store") from None


def _pack(document: dict[str, Any]) -> bytes:
    return zlib.compress(json.dumps(document, separators=(",", ":")).encode(), 3)


def _unpack(packed: bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(zlib.decompress(packed))
    return document
