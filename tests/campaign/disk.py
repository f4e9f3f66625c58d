"""A folder whose power can be cut. It promises only what POSIX does: a file's bytes last once the file is synced, and
its name once its folder is. Of the rest, any part may last."""

import contextlib
import ctypes
import fcntl
import json
import os
import shutil
import subprocess
from pathlib import Path
from urllib.parse import quote

SECTOR = 512
FOLDER = "folder"  # in a listing, where a file has its inode


def build_hook(folder):
    """The library for LD_PRELOAD."""
    library, source = folder / "sync_hook.so", Path(__file__).with_name("sync_hook.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


def call_on_sync(function):
    """In a process that has the library. `function` gets the descriptor, and whether the sync is over."""
    call_on_sync.hook = hook = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int)(function)
    ctypes.c_void_p.in_dll(ctypes.CDLL(None), "on_sync").value = ctypes.cast(hook, ctypes.c_void_p).value


class Disk:
    """Beside `root` it keeps each file's bytes and each folder's listing as last synced. It also keeps a link to each
    of those files, so that one can come back after it was deleted, and its inode is not used again."""

    def __init__(self, root):
        self.root = root.resolve()
        self._synced = self.root.with_name(f"{root.name}-synced")
        for folder in self.root, self._synced:
            folder.mkdir(parents=True, exist_ok=True)

    def on_synced(self, descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        if path.is_relative_to(self.root):
            with (self._synced / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if path.is_dir():
                    self._save(self._listing_of(path), json.dumps(self._list(path)).encode())
                elif inode := self._link(path):
                    self._save(self._synced / f"{inode}.bytes", _read(descriptor, path))

    def cut(self, rng):
        """While no process uses it. Says whether anything was lost."""
        share = rng.choice([0, 0, 0.5, 0.9])  # of what was not synced, that lasts
        before = self._contents()
        names = dict(self._lasting_names(self.root, share, rng))
        for inode in sorted(set(names.values()) - {FOLDER}):
            link, synced = self._synced / str(inode), self._synced / f"{inode}.bytes"
            old, new = synced.read_bytes() if synced.exists() else b"", link.read_bytes()
            if old != new:
                link.write_bytes(_lasting_bytes(old, new, share, rng))
        shutil.rmtree(self.root)
        self.root.mkdir()
        for path, inode in names.items():
            path.mkdir() if inode == FOLDER else os.link(self._synced / str(inode), path)
        after = self._contents()
        shutil.rmtree(self._synced)
        self._synced.mkdir()
        for path, content in after.items():
            (self._synced / f"{self._link(path)}.bytes").write_bytes(content)
        for folder in self.root, *(path for path, inode in names.items() if inode == FOLDER):
            self._listing_of(folder).write_text(json.dumps(self._list(folder)))
        return any(after.get(path) != content for path, content in before.items() if not path.name.endswith("-shm"))

    def _contents(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}

    def _lasting_names(self, folder, share, rng):
        listing = self._listing_of(folder)
        old = json.loads(listing.read_text()) if listing.exists() else {}
        new = self._list(folder) if folder.is_dir() else {}
        for name in sorted(old.keys() | new.keys()):
            if inode := (new if rng.random() < share else old).get(name):
                yield folder / name, inode
            if inode == FOLDER:
                yield from self._lasting_names(folder / name, share, rng)

    def _listing_of(self, folder):
        return self._synced / f"{quote(str(folder.relative_to(self.root)), safe='')}.names"

    def _list(self, folder):
        return {each.name: FOLDER if each.is_dir() else self._link(each) for each in folder.iterdir()}

    def _link(self, path):
        """Its inode, or None if it has just been deleted."""
        draft = self._synced / "link"
        with contextlib.suppress(FileNotFoundError):
            if not (self._synced / str(inode := path.stat().st_ino)).exists():
                draft.unlink(missing_ok=True)
                os.link(path, draft)
                draft.replace(self._synced / str(inode := draft.stat().st_ino))
            return inode
        return None

    def _save(self, path, content):
        (draft := self._synced / "draft").write_bytes(content)
        draft.replace(path)


def _read(descriptor, path):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:
        return path.read_bytes()
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0)  # closing another descriptor drops SQLite's locks


def _lasting_bytes(old, new, share, rng):
    size = rng.choice([len(new), rng.randint(*sorted([len(old), len(new)]))]) if share else len(old)
    lasting = bytearray(old[:size].ljust(size, b"\0"))
    for start in range(0, min(size, len(new)), SECTOR):
        if rng.random() < share:
            sector = new[start : min(size, start + SECTOR)]
            lasting[start : start + len(sector)] = sector
    return lasting
