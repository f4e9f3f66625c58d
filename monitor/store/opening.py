"""Taking charge of a state folder."""

import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from monitor.errors import Failure
from monitor.message import Kind
from monitor.records import Saved
from monitor.store import files
from monitor.store.database import Database
from monitor.store.store import Store


@contextmanager
def open_store(
    folder: Path, outputs: Mapping[str, frozenset[Kind]], patience: float = 1.0
) -> Iterator[tuple[Store, Saved]]:
    path = folder / files.DATABASE
    with files.locked(folder, patience):
        try:
            if not path.exists():
                files.create(folder)
            database = Database(path, write=True)
            saved = database.load()
        except (sqlite3.Error, zlib.error, OSError) as error:
            raise Failure(f"cannot open {path}: {error}; restore it from a backup") from None
        with closing(Store(database, outputs)) as store:
            yield store, saved
