"""The state folder: its lock, and opening the database in it."""

import fcntl
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib import resources
from pathlib import Path

from monitor.errors import MonitorError, UsageError
from monitor.storage.migrations import FORMAT, migrate, present_as_current

DATABASE = "monitor.db"
SIDE_FILES = "monitor.db-wal", "monitor.db-shm"
JOURNAL = "journal"
BACKUP = "backup.db"
MARKER = "README.txt"  # shows that there was a store, should all else vanish
SUSPECT = "check-all"  # left by a daemon that met damage
PAGE_BYTES = 1024  # a commit rewrites whole pages, most of them for a few bytes
CACHE_KILOBYTES = 600  # of each connection; the system has a cache too
SHORT_LOG, LONG_LOG = 1_500_000, 10_000_000  # bytes, from which SQLite's log is copied into the store


class Damaged(sqlite3.DatabaseError):
    """The store is not as it was written."""


class InUse(UsageError):
    """Another process holds the store."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the store's only writer. The lock is on the folder itself, and dies with the process."""
    try:
        make_folder(folder)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise UsageError(f"cannot use {folder}: {error.strerror}; choose a folder that this user can write") from None
    try:
        deadline = time.monotonic() + 1.0  # `status` holds it for an instant
        while not _try_lock(handle, fcntl.LOCK_EX):
            if _is_held_briefly(folder):
                deadline = time.monotonic() + 1.0
            if time.monotonic() > deadline:
                raise InUse(f"another monitor is using {folder}; stop it, or give this one its own state_dir")
            time.sleep(0.05)
        yield
    finally:
        os.close(handle)


@contextmanager
def briefly(folder: Path) -> Iterator[None]:
    """Around `locked`: other processes then wait for the lock, where they would give up."""
    with (folder / MARKER).open("a") as marker:
        fcntl.lockf(marker, fcntl.LOCK_EX)
        yield


def _is_held_briefly(folder: Path) -> bool:
    try:
        with (folder / MARKER).open() as marker:
            fcntl.lockf(marker, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def in_use(path: Path, *, by_reader: bool = False) -> bool:
    """Whether a writer holds that folder; or with `by_reader`, whether anyone holds that file."""
    try:
        handle = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try_lock(handle, fcntl.LOCK_EX if by_reader else fcntl.LOCK_SH)
    finally:
        os.close(handle)


class FailureSign:
    """Tells readers that the writer's commits fail. It is a lock, since nothing can be written then."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / MARKER
        self._handle: int | None = None

    def show(self) -> None:
        """After each failure, as a reader may be in the way."""
        with suppress(OSError):
            if self._handle is None:
                self._handle = os.open(self._path, os.O_RDONLY)
            _try_lock(self._handle, fcntl.LOCK_EX)

    def hide(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None


def commits_fail(folder: Path) -> bool:
    return in_use(folder / MARKER)


def had_store(folder: Path) -> bool:
    return any((folder / name).exists() for name in (DATABASE, *SIDE_FILES, BACKUP, MARKER))


def write_marker(folder: Path) -> None:
    if not (folder / MARKER).exists():
        (folder / MARKER).write_text(
            "This folder holds the lifetime damage that fatigue-monitor has counted. It cannot be measured again.\n"
            "Copy it with `fatigue-monitor backup`. To start from zero, move the whole folder away.\n"
        )


def create(folder: Path) -> None:
    schema = resources.files(__package__).joinpath("schema.sql").read_text()
    with atomic_write(folder / DATABASE) as draft, closing(sqlite3.connect(draft)) as database:
        database.executescript(f"PRAGMA page_size = {PAGE_BYTES}; PRAGMA journal_mode = OFF;BEGIN; {schema} COMMIT;")
        with database:
            migrate(database)


@contextmanager
def atomic_write(path: Path, suffix: str = ".new") -> Iterator[Path]:
    """A file is built aside and renamed, so that even after a power cut it is whole if it is there at all."""
    draft = path.with_name(path.name + suffix)
    draft.unlink(missing_ok=True)
    try:
        yield draft
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    finally:
        for leftover in draft, Path(f"{draft}-journal"):
            with suppress(OSError):
                leftover.unlink()


def set_aside(folder: Path, names: Iterable[str]) -> Path:
    aside = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-", time.gmtime()), dir=folder))
    for name in names:
        with suppress(FileNotFoundError):
            (folder / name).rename(aside / name)
    sync(folder)
    return aside


def has_stale_log(path: Path) -> bool:
    """Whether a backup was copied in beside the log of the store before it, which SQLite would apply to it.

    Not for a process that has the store open: closing the file would drop SQLite's locks.
    """
    with path.open("rb") as file:
        never_logged = file.read(20)[18:] == b"\1\1"
    return never_logged and Path(f"{path}-wal").exists()


def log_bytes(path: Path) -> int:
    """The first commit after it has been emptied cuts it back to `SHORT_LOG`."""
    with suppress(OSError):
        return Path(f"{path}-wal").stat().st_size
    return 0


def connect(path: Path, *, write: bool, draft: bool = False) -> sqlite3.Connection:
    if draft:
        return _connect(path, "mode=rw", "journal_mode = OFF")
    if write:  # what was acknowledged must survive a power cut
        return _connect(
            path,
            "mode=rw",
            "journal_mode = WAL",
            "synchronous = FULL",
            f"journal_size_limit = {SHORT_LOG}",
            f"wal_autocheckpoint = {2 * LONG_LOG // PAGE_BYTES}",
            "secure_delete = OFF",  # Debian's SQLite would write zeros over all that is deleted
        )
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise
    # A reader has to make side files, which a full or read-only disk forbids. Then nobody is writing either.
    if Path(f"{path}-wal").exists():
        return _connect(path, "mode=ro&vfs=unix-none", "locking_mode = EXCLUSIVE")
    return _connect(path, "immutable=1")


def _connect(path: Path, options: str, *pragmas: str) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, check_same_thread=False)
    try:
        for pragma in *pragmas, f"cache_size = -{CACHE_KILOBYTES}":
            database.execute(f"PRAGMA {pragma}")
        _check_format(database, path)
    except BaseException:
        database.close()
        raise
    return database


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise MonitorError(
            f"{path} has format {version}, and this release reads up to {FORMAT}; upgrade fatigue-monitor"
        )
    if version < 1:
        raise Damaged("it is empty, or is not a store")
    if version < FORMAT:
        present_as_current(database)


def _try_lock(handle: int, kind: int) -> bool:
    try:
        fcntl.flock(handle, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def make_folder(folder: Path) -> None:
    """Unless it is there. Its name is synced, or a power cut could take it away with all that was saved in it."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        with suppress(PermissionError):  # one may write in a folder, and yet not read it
            sync(folder.parent)


def sync_inherited(folder: Path) -> None:
    """A killed writer may have left a whole commit unsynced, which is about to be announced. SQLite has no lock on
    these, so closing them drops none."""
    for path in folder / SIDE_FILES[0], folder, folder.parent:
        with suppress(OSError):
            sync(path)


def sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
