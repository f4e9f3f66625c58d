"""Checked copies of the store, made beside a running daemon without holding up its commits."""

import errno
import shutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from monitor.storage import files
from monitor.storage.database import Database
from monitor.storage.integrity import check_integrity, check_pages

DAILY_BYTES = 100e6  # a small store is copied as often as this allows, within the next two
SHORTEST_PAUSE, LONGEST_PAUSE = 3600.0, 86400.0
RETRY_PAUSE = 600.0
QUICK_BYTES = 32e6  # a store up to this size is also copied at each stop
HEADROOM = 16e6  # bytes that a copy leaves free for commits


def copy(path: Path, draft: Path, abandon: Callable[[], bool] | None = None) -> None:
    """Write one commit's view of the store into an empty or new file, and check all of it."""
    if shutil.disk_usage(draft.parent).free < path.stat().st_size + HEADROOM:
        raise OSError(errno.ENOSPC, "too little room on the disk for a copy")
    with closing(Database(path, write=False)) as source:
        source.sql.set_progress_handler(abandon, 1000)
        source.sql.execute("DROP VIEW IF EXISTS temp.periods")  # of an older format, which is copied as it is
        source.sql.execute("VACUUM INTO ?", [str(draft.absolute())])
    with closing(Database(draft, write=True, draft=True)) as duplicate:
        duplicate.sql.set_progress_handler(abandon, 1000)
        with duplicate.sql:
            duplicate.sql.execute("DELETE FROM requests")  # nobody will be waiting for these
        check_integrity(duplicate, history=True)


class Backups:
    """The automatic backup, and the check of a large store after a start. It has a thread of its own."""

    def __init__(self, folder: Path) -> None:
        self._store, self._backup = folder / files.DATABASE, folder / files.BACKUP
        self._thread, self._stop = ThreadPoolExecutor(1, "backup"), threading.Event()
        self._job: Future[None] | None = None
        self.check_is_due = False
        self._due = time.monotonic()
        with suppress(OSError):
            if (age := time.time() - self._backup.stat().st_mtime) >= 0:
                self._due += self._pause() - age

    @property
    def is_due(self) -> bool:
        return self._job is None and (self.check_is_due or time.monotonic() >= self._due)

    def poll(self) -> bool:
        """Begin one if it is due. True if one has just been made; raises what made one fail."""
        if self._job is None:
            if self.is_due:
                self._job = self._thread.submit(self._check if self.check_is_due else self._make)
        elif self._job.done() and self.check_is_due:
            job, self._job, self.check_is_due = self._job, None, False
            job.result()
        elif self._job.done():
            job, self._job, self._due = self._job, None, time.monotonic() + RETRY_PAUSE
            job.result()
            self._due = time.monotonic() + self._pause()
            return True
        return False

    def make_if_quick(self) -> None:
        if self._store.stat().st_size <= QUICK_BYTES:
            self._thread.submit(self._make).result()

    def close(self) -> None:
        self._stop.set()
        self._thread.shutdown()

    def _pause(self) -> float:
        return min(max(86400 * self._backup.stat().st_size / DAILY_BYTES, SHORTEST_PAUSE), LONGEST_PAUSE)

    def _check(self) -> None:
        with closing(Database(self._store, write=False)) as database:
            database.sql.set_progress_handler(self._stop.is_set, 100_000)
            check_pages(database)

    def _make(self) -> None:
        with files.atomic_write(self._backup) as draft:
            copy(self._store, draft, self._stop.is_set)
