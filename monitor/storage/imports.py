"""The scratch store in which an import waits, inside the state folder, until a commit copies it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from monitor.errors import MonitorError, UsageError
from monitor.history.captures import Capture
from monitor.history.records import Changes, Checksums, Fragment, Period, Suspect
from monitor.storage import files
from monitor.storage.database import Database
from monitor.storage.sample_log import Budget, SampleLog

PREFIX = "import-"


class Scratch:
    """For the process that counts the import."""

    def __init__(self, database: Database, sample_bytes: float) -> None:
        self._database, self.name = database, database.path.parent.name
        self.samples = SampleLog(database.path.parent, database.sql, Budget(sample_bytes))

    def write(self, changes: Changes) -> None:
        self._database.statistics.store(changes.fragments)  # only the monitor has the rows that they join
        self._database.captures.put(changes.captures)
        self._database.sql.commit()
        self.samples.append(changes.samples, 0.0)
        self._database.commit(replace(changes, fragments=[], captures=[]), [], {}, self.samples)


@contextmanager
def scratch_store(folder: Path, sample_bytes: float = 0.0) -> Iterator[Scratch]:
    """It is locked while in use, so the next import can remove what a killed one has left."""
    try:
        files.make_folder(folder)
        for old in folder.glob(f"{PREFIX}*"):
            if (old / files.DATABASE).exists() and not files.in_use(old):
                shutil.rmtree(old, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=PREFIX, dir=folder) as name, files.locked(own := Path(name)):
            own.chmod(0o750)
            files.create(own)
            with closing(Database(own / files.DATABASE, write=True, draft=True)) as database:
                yield Scratch(database, sample_bytes)
    except (sqlite3.Error, OSError) as error:
        hint = "nothing was imported; check that the disk has room, and that this user may write there"
        raise MonitorError(f"cannot write in {folder}: {error}; {hint}") from None


class CountedImport:
    """For the monitor. It holds the file open, so it can read it even after the importing process has gone."""

    def __init__(self, folder: Path, name: str) -> None:
        path, self._given = folder / name / files.DATABASE, False
        if not (name.startswith(PREFIX) and Path(name).name == name and path.exists()):
            raise UsageError("the import was given up before the monitor could take it; run it again")
        try:
            self._database = Database(path, write=False)
            self.summary: dict[str, Any] = self._database.state()["import"]
            if self._database.sql.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it is damaged")
        except sqlite3.Error as error:  # which says nothing of the monitor's own store
            raise UsageError(f"cannot read {path} ({error}), so nothing was imported; check the disk") from None

    def give_samples(self, log: SampleLog) -> None:
        if not self._given:
            log.adopt(self._database.path.parent, self._database.sql)
        self._given = True

    def periods(self) -> Iterator[Period]:
        numbers = self._database.sql.execute("SELECT id FROM periods ORDER BY id").fetchall()
        return (self._database.period(number)._replace(id=None) for (number,) in numbers)

    def fragments(self) -> Iterator[Fragment]:
        return self._database.statistics.fragments()

    def captures(self) -> Iterator[Capture]:
        return self._database.captures.all()

    def suspects(self) -> Iterator[Suspect]:
        return iter(self._database.suspects.of())

    def checksums(self) -> Iterator[Checksums]:
        return map(Checksums._make, self._database.sql.execute("SELECT stream, start, data FROM checksums ORDER BY id"))
