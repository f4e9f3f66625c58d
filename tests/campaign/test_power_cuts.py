"""A power cut takes what was not synced, and the store has synced all that it may have announced."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from monitor.storage import files
from monitor.storage.database import open_database
from tests.campaign.disk import Disk, build_hook

LIVES = """
import os, pathlib, sys
from monitor.history.records import Changes
from monitor.storage.opening import open_store
from tests.campaign.disk import Disk, call_on_sync

for name, lives in {"synced": ["FULL"], "unsynced": ["OFF"], "inherited": ["OFF", None]}.items():
    disk = Disk(pathlib.Path(sys.argv[1], name))
    call_on_sync(lambda descriptor, done: disk.on_synced(descriptor) if done else None)
    for syncing in lives:
        if not os.fork():
            with open_store(disk.root / "new/state", {}) as (store, _):
                if syncing == "OFF":
                    store._database.sql.execute("PRAGMA synchronous = OFF")
                if syncing:
                    store._database.commit(Changes({"mark": 1}), [], {})
                os._exit(0)
        assert not os.wait()[1]
"""


class Worst(random.Random):
    """Nothing lasts that was not synced."""

    def choice(self, options):
        return options[0]


@pytest.fixture
def disk(tmp_path, monkeypatch):
    disk = Disk(tmp_path / "disk")
    monkeypatch.setattr(os, "fsync", disk.on_synced)
    return disk


def test_only_bytes_and_names_that_were_synced_last(disk):
    for name in "grown", "deleted", "empty":
        (disk.root / name).write_text("old")
    for name in "grown", "deleted", ".":
        files.sync(disk.root / name)
    (disk.root / "grown").write_text("old and new")
    (disk.root / "deleted").unlink()
    (disk.root / "unnamed").write_text("new")
    files.sync(disk.root / "unnamed")
    for took_something in True, False:
        assert disk.cut(Worst()) == took_something
        found = {path.name: path.read_text() for path in disk.root.iterdir()}
        assert found == {"grown": "old", "deleted": "old", "empty": ""}


def test_any_sector_of_the_rest_may_last(disk):
    found, rng = set(), random.Random(1)
    for _ in range(60):
        (path := disk.root / "file").write_bytes(b"a" * 1024)
        files.sync(path)
        files.sync(disk.root)
        path.write_bytes(b"b" * 1024)
        disk.cut(rng)
        found.add(path.read_bytes()[::512])
    assert found == {b"aa", b"ab", b"ba", b"bb"}


def test_a_commit_lasts_if_it_was_synced_or_the_next_start_has_seen_it(tmp_path):
    environment = os.environ | {"LD_PRELOAD": str(build_hook(tmp_path))}
    subprocess.run([sys.executable, "-c", LIVES, tmp_path], cwd=Path(__file__).parents[2], env=environment, check=True)
    for name, mark in {"synced": 1, "unsynced": None, "inherited": 1}.items():
        (disk := Disk(tmp_path / name)).cut(Worst())
        with open_database(disk.root / "new/state") as database:
            assert database.state().get("mark") == mark, name
