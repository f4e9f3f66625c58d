"""Telling a damaged store from a disk on which writes merely fail."""

import sqlite3
import zlib

from monitor.counting import Tally
from monitor.history.cycle_chunks import table_of
from monitor.history.cycle_table import CycleTable
from monitor.history.records import Saved
from monitor.signals import SavedParts
from monitor.storage.database import Database
from monitor.storage.files import Damaged

FAULTS = sqlite3.Error, OSError, zlib.error, ValueError
"""All that a bad disk can provoke. The last two come from values that no longer decode."""
HISTORY = "periods", "statistics", "fragments", "events", "checksums", "captures", "waveforms", "excerpts"
"""The tables that grow large."""


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(
        error, Damaged | zlib.error | ValueError
    )


def is_full(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_FULL


def check_pages(database: Database, table: str | None = None) -> None:
    """SQLite's own check, of one table or of the whole file."""
    (verdict,) = database.sql.execute(f"PRAGMA main.integrity_check({table or 1!r})").fetchone()
    if verdict != "ok":
        raise Damaged(verdict.splitlines()[-1])


def check_integrity(database: Database, *, history: bool) -> Saved:
    """What is saved, if it is sound. Without `history`, only the tables that counting carries on from are checked."""
    run = database.sql.execute
    try:
        tables = [name for (name,) in run("SELECT name FROM main.sqlite_schema WHERE type = 'table'")]
        for table in [None] if history else [name for name in tables if name not in HISTORY]:
            check_pages(database, table)
        saved = database.load()
        for tally in saved.past.values():
            Tally.from_bytes(tally)
        for tally, chunks in saved.recent.values():
            if Tally.from_bytes(tally).closed != table_of(chunks).count.sum():
                raise Damaged("an open period has lost some of its cycles")
        for tally, cycles in run("SELECT tally, cycles FROM periods") if history else ():
            Tally.from_bytes(tally)
            CycleTable.from_bytes(cycles)
        for (body,) in run("SELECT body FROM outbox"):
            zlib.decompress(body)
    except TypeError as error:
        raise Damaged(f"a value has the wrong type: {error}") from None
    except sqlite3.OperationalError as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:  # such as a lost table
            raise Damaged(str(error)) from None
        raise
    if (
        not set(SavedParts(saved.state.get("parts", [])).names("counters"))
        == set(saved.recent)
        == {revision.channel for revision in saved.revisions}
    ):
        raise Damaged("its tables disagree about which channels there are")
    return saved
