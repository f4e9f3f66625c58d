"""A damaged store is recovered aloud or refused. It never starts from zero."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from monitor.errors import MonitorError
from monitor.storage import opening
from monitor.storage.backups import Backups
from monitor.storage.opening import open_store
from tests.sites import ASTM_EXAMPLE, Site
from tests.support import until


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def overwrite(path, start, size):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xa5" * size)


HARM = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "header": lambda path: overwrite(path, 0, 100),
    "pages": lambda path: overwrite(path, 2048, 4096),
    "state": lambda path: execute(path, "UPDATE state SET body = substr(body, 1, 30)"),
    "no state": lambda path: execute(path, "DELETE FROM state"),
    "tally": lambda path: execute(path, "UPDATE recent SET tally = zeroblob(length(tally))"),
    "cycles": lambda path: execute(path, "UPDATE pieces SET cycles = x'00'"),
    "no cycles": lambda path: execute(path, "DELETE FROM pieces"),
    "type": lambda path: execute(path, "UPDATE pieces SET cycles = 7"),
    "table": lambda path: execute(path, "DROP TABLE past"),
}


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("counted"))
    site.replay(ASTM_EXAMPLE)
    return site.store.parent


@pytest.fixture
def folder(counted, tmp_path):
    return shutil.copytree(counted, tmp_path / "copy", ignore=shutil.ignore_patterns("*-wal", "*-shm"))


@pytest.mark.parametrize("harm", HARM)
def test_the_backup_takes_over_and_says_so(folder, harm):
    HARM[harm](folder / "monitor.db")
    remains = None if harm == "missing" else (folder / "monitor.db").read_bytes()
    for _ in "a crash before the first commit", "does not hide it":
        with open_store(folder, {}) as (_, saved):
            assert saved.state["status"]["channels"]["g"]["samples"] == 9
            assert "is lost" in saved.state["recovered"]
    assert [path.read_bytes() for path in folder.glob("damaged-*/monitor.db")] == [remains] * (remains is not None)


@pytest.mark.parametrize("backup", ["missing", "cut short"])
@pytest.mark.parametrize("harm", HARM)
def test_without_a_good_backup_it_refuses(folder, harm, backup):
    HARM[harm](folder / "monitor.db")
    HARM[backup](folder / "backup.db")
    for _ in range(2):
        with pytest.raises(MonitorError, match="is damaged"), open_store(folder, {}):
            pass


@pytest.mark.parametrize("harm", HARM)
def test_a_large_store_has_its_counts_checked_before_the_start(folder, harm, monkeypatch):
    monkeypatch.setattr(opening, "THOROUGH_BYTES", 0)
    HARM[harm](folder / "monitor.db")
    with open_store(folder, {}) as (_, saved):
        assert "is lost" in saved.state["recovered"]


def test_a_large_store_has_its_history_checked_after_the_start_and_is_recovered_at_the_next(folder, monkeypatch):
    monkeypatch.setattr(opening, "THOROUGH_BYTES", 0)
    with open_store(folder, {}) as (store, _):
        until(lambda: store.backups.poll() or not store.backups.check_is_due)
    with closing(sqlite3.connect(folder / "monitor.db")) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_schema WHERE name = 'statistics'").fetchone()
    overwrite(folder / "monitor.db", (page - 1) * 1024, 1024)
    with open_store(folder, {}) as (store, saved):
        assert "recovered" not in saved.state
        with pytest.raises(sqlite3.DatabaseError) as found:
            until(store.backups.poll)
        store.error_for(found.value)
        assert store.damage
    with open_store(folder, {}) as (_, saved):
        assert "is lost" in saved.state["recovered"]


def test_a_bad_copy_never_replaces_the_good_one(folder):
    good = (folder / "backup.db").read_bytes()
    HARM["tally"](folder / "monitor.db")
    with closing(Backups(folder)) as backups, pytest.raises(ValueError, match="checksum"):
        backups.make_if_quick()
    assert (folder / "backup.db").read_bytes() == good
    assert not list(folder.glob("*.new"))


def test_a_backup_comes_when_it_is_due(folder):
    (folder / "backup.db").unlink()
    with closing(Backups(folder)) as backups:
        until(backups.poll)
    made = (folder / "backup.db").stat().st_ino
    with closing(Backups(folder)) as backups:
        assert not backups.poll()
    assert (folder / "backup.db").stat().st_ino == made
