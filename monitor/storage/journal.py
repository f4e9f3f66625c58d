"""The journal's file: the records that follow the last full commit. docs/reference/storage.md has the layout.

It is overwritten in place, and each record begins a page. So a commit costs one sync of one page or a few, and a
power cut cannot tear an earlier record.
"""

import fcntl
import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from monitor.storage import files

PAGE = 4096
LONGEST_WAIT = 10.0  # seconds, of a reader for a full commit

_HEAD = struct.Struct("<QII")  # the key of the full commit that it follows, the bytes of its body, and their CRC-32


class JournalFile:
    """For the store's only writer. `append` and `clear` block."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / files.JOURNAL
        self._handle: int | None = None
        self.size = 0

    def append(self, key: int, body: bytes) -> None:
        """Raises OSError, after which only `clear` may follow."""
        record = _HEAD.pack(key, len(body), zlib.crc32(body)) + body
        record += bytes(-len(record) % PAGE)
        if self._handle is None:
            self._handle = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            files.sync(self._path.parent)
        if not os.path.samestat(os.fstat(self._handle), self._path.stat()):
            raise OSError("the journal was replaced while in use")
        if os.pwrite(self._handle, record, self.size) < len(record):
            os.pwrite(self._handle, bytes(_HEAD.size), self.size)  # what fitted may be all but the padding
            raise OSError("the disk is full")
        getattr(os, "fdatasync", os.fsync)(self._handle)
        self.size += len(record)

    def clear(self) -> None:
        """After a full commit. It needs no sync, since the records have the key of the one before."""
        self.size = 0
        self.close()
        if first_key(self._path.parent):
            with suppress(OSError), self._path.open("r+b", buffering=0) as file:
                file.write(bytes(_HEAD.size))

    def has_reader(self) -> bool:
        """Whether one is in `wait_for_full_commit`."""
        return bool(self.size) and files.in_use(self._path, by_reader=True)

    def close(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None


def first_key(folder: Path) -> int:
    """That of the full commit which the journal follows; 0 if it is empty."""
    with suppress(OSError, struct.error), (folder / files.JOURNAL).open("rb") as file:
        return int(_HEAD.unpack(file.read(_HEAD.size))[0])
    return 0


def records(folder: Path, key: int) -> Iterator[bytes | None]:
    """Those that follow the full commit of that key. A last one that is torn was never confirmed to anyone.
    None ends them where one is damaged, and others follow it."""
    try:
        data = (folder / files.JOURNAL).read_bytes()
    except FileNotFoundError:
        return
    expected = 0
    for start in range(0, len(data) - _HEAD.size, PAGE):
        own, size, checksum = _HEAD.unpack_from(data, start)
        end = start + _HEAD.size + size
        if own == key and start >= expected and size and zlib.crc32(body := data[end - size : end]) == checksum:
            yield body if start == expected else None
            if start != expected:
                return
            expected = end + -end % PAGE


def wait_for_full_commit(folder: Path) -> bool:
    """Ask the running monitor for one, unless the store has all. It needs no right to write. False if none came."""
    if not (key := first_key(folder)):
        return not files.commits_fail(folder)
    deadline = time.monotonic() + LONGEST_WAIT
    with suppress(OSError), (folder / files.JOURNAL).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_SH)
        while first_key(folder) == key and files.in_use(folder):
            if time.monotonic() > deadline or files.commits_fail(folder):
                break
            time.sleep(0.01)
    return first_key(folder) != key
