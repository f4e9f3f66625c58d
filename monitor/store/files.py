"""The state folder: its lock, and opening the database in it."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import resources
from pathlib import Path

from monitor.errors import Failure, Mistake

FORMAT = 1
DATABASE = "monitor.db"


class InUse(Mistake):
    """Another process holds the store."""


@contextmanager
def locked(folder: Path, patience: float = 1.0) -> Iterator[None]:
    """Be the store's only writer. The lock is on the folder itself, and dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise Mistake(f"cannot use {folder}: {error.strerror}; choose a folder that this user can write") from None
    try:
        deadline = time.monotonic() + patience  # `status` holds it for an instant
        while not _try_lock(handle, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise InUse(f"another monitor is using {folder}; stop it, or give this one its own state_dir")
            time.sleep(0.05)
        yield
    finally:
        os.close(handle)


def in_use(folder: Path) -> bool:
    try:
        handle = os.open(folder, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try_lock(handle, fcntl.LOCK_SH)
    finally:
        os.close(handle)


def create(folder: Path) -> None:
    """Built aside and renamed, so that a store is whole if it is there at all."""
    draft = folder / f"{DATABASE}.new"
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as database:
        schema = resources.files(__package__).joinpath("schema.sql").read_text()
        database.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {schema} PRAGMA user_version = {FORMAT}; COMMIT;")
    put_in_place(draft, folder / DATABASE)


def put_in_place(draft: Path, path: Path) -> None:
    """A rename that survives a power cut."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def connect(path: Path, *, write: bool) -> sqlite3.Connection:
    options = "mode=rw"
    if not write:
        # A reader of a WAL database has to make its side files, unless it is told that nothing can change.
        frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
        options = "immutable=1" if frozen else "mode=ro"
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, check_same_thread=False)
    try:
        _check_format(database, path)
        if write:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")  # what was acknowledged must survive a power cut
            database.execute("PRAGMA journal_size_limit = 8388608")
    except BaseException:
        database.close()
        raise
    return database


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise Failure(f"{path} has format {version}, and this release reads up to {FORMAT}; upgrade fatigue-monitor")
    if version < 1:
        raise sqlite3.DatabaseError("it is empty, or is not a store")


def _try_lock(handle: int, kind: int) -> bool:
    try:
        fcntl.flock(handle, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
