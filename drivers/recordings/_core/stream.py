"""The bytes or the text of a file or a pipe, compressed or not."""

import codecs
import errno
import io
import logging
import os
import re
import signal
import stat
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any
from zipfile import ZipInfo

from drivers.plain_rows import line_ends
from drivers.recordings._core import archives
from drivers.recordings._core.errors import Unreadable
from drivers.recordings._core.foreign import refuse_foreign
from drivers.recordings._core.spill import copied
from drivers.recordings._core.unpacking import GZIP, MOST_RATIO, PIECE, Unpack, gunzip, unpacked
from drivers.retry import ThrottledLog

log = logging.getLogger(__name__)
_seldom = ThrottledLog(log, 3600)

START = 4096  # bytes that show the format and the encoding
LONGEST_LINE = 1 << 20
LONGEST_CELL = 20  # lines

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile("[\0-\x08\x0e-\x19]")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("or-cp1252", _as_cp1252)


class _Rejoined(io.RawIOBase):
    """A pipe, with the bytes that were looked at put back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = io.BytesIO(start), rest
        self._given = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        self._given += len(data)
        return len(data)

    def tell(self) -> int:
        return self._given

    def close(self) -> None:
        if self._rest is not getattr(sys.stdin, "buffer", None):
            self._rest.close()
        super().close()


def _peek(pipe: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    start = pipe.read(START)
    return start, io.BufferedReader(_Rejoined(start, pipe))


class Stream:
    """A file, a pipe or a member of a zip archive, unpacked. `start` holds its first bytes.

    `content` opens bytes that are read in place of the file's own, such as a part of them.
    """

    def __init__(self, path: Path, content: Callable[[], IO[bytes]] | None = None) -> None:
        self.path, self._content, self._is_excerpt = path, content, bool(content)
        self._file, wanted = (path, "") if content else archives.locate(path)
        self.is_pipe = not content and (str(path) == "-" or not stat.S_ISREG(self._file.stat().st_mode))
        self.progress: float | None = None if self.is_pipe else 0.0
        self.member = ""
        """Its name in a zip archive, if it lies in one."""
        self._pipe: IO[bytes] | None = None
        self._unpack: Unpack | None = None
        self._size: int | None = None  # once unpacked
        self._verified = False
        self._told: set[str] = set()
        if self.is_pipe:
            self.start, self._pipe = _peek(sys.stdin.buffer if str(path) == "-" else path.open("rb"))
            if self.start.startswith(GZIP):
                weakref.finalize(self, self._pipe.close)
                self.start, self._pipe = _peek(unpacked(self._pipe))
            if not self.start.startswith(archives.ZIP):
                return
            self._copy_pipe()
        self._look(wanted)

    def _look(self, wanted: str) -> None:
        with self._stored() as file:
            signature = file.read(4)
        if signature.startswith(GZIP):
            self._unpack = gunzip
        elif signature in archives.ZIP and (members := self._members()):
            member = archives.only(archives.matching(members, wanted), self._file)
            self._unpack, self._size = partial(archives.unzip, member), member.file_size
            self.member = archives.name_of(member)
        elif wanted:
            raise Unreadable(f"{self._file.name} is a document and not an archive; name only that")
        with self._stored() as stored, self._unpacked(stored) as file:
            self.start = file.read(START)
            while self._unpack is gunzip and file.read(PIECE) and file.tell() > MOST_RATIO * (stored.tell() - PIECE):
                pass  # gzip states no size: a bomb is refused here, before anything has been parsed
            if self._unpack and self.start.startswith(archives.ZIP) and archives.listing(file):
                raise Unreadable("this is an archive within an archive, and is not read; unpack it")

    def _members(self) -> list[ZipInfo]:
        if not self._content:
            return archives.listing_of(self._file)
        with self._content() as file:
            return archives.listing(file)

    def _stored(self) -> IO[bytes]:
        return self._pipe or (self._content() if self._content else self._file.open("rb"))

    def _unpacked(self, stored: IO[bytes]) -> IO[bytes]:
        return unpacked(stored, self._unpack, self._size) if self._unpack else stored

    def _copy_pipe(self) -> None:
        if not (pipe := self._pipe):
            return
        with pipe:
            copy = copied(iter(lambda: pipe.read(PIECE), b""))
        weakref.finalize(self, copy.close)

        def from_start() -> IO[bytes]:
            copy.seek(0)
            return os.fdopen(os.dup(copy.fileno()), "rb")

        self._pipe, self._content = None, from_start

    def verify(self) -> None:
        """A checksum comes last, which is too late for a reader that stops early or cannot take samples back."""
        if self._unpack and not self._verified:
            with self._stored() as stored, unpacked(stored, self._unpack) as file:
                self._size, self._verified = file.seek(0, os.SEEK_END), True

    def warn(self, problem: str, *values: object) -> None:
        """Once, however often it is read. A growing file is read in many excerpts, which share one an hour."""
        if problem not in self._told:
            self._told.add(problem)
            (_seldom.warn if self._is_excerpt else log.warning)(f"%s: {problem}", self.path, *values)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For formats that are not read in order. A pipe is copied to a temporary file."""
        self._copy_pipe()
        self.verify()
        with self._stored() as stored, self._unpacked(stored) as file:
            yield file

    def text(self, encoding: str | None, size: int, most: int = 0) -> Iterator[tuple[int, str]]:
        """Chunks of whole lines, each with the number of its first. They double from `size` characters to `most`."""
        refuse_foreign(self.start)
        errors = "strict" if encoding else "or-cp1252"
        encoding = self._encoding(encoding)
        with self._stored() as raw, io.TextIOWrapper(self._unpacked(raw), encoding, errors) as file:
            line, ended = 1, True
            while ended and (text := file.read(size)):
                text += (end := file.readline(LONGEST_LINE))
                if len(end) == LONGEST_LINE:
                    raise Unreadable("the line is too long; put each sample on its own line", line + text.count("\n"))
                for _ in range(LONGEST_CELL):
                    if '"' not in text or not text.count('"') % 2 or not text.endswith("\n"):
                        break
                    text += file.readline(LONGEST_LINE)
                ended = text.endswith("\n")
                if not (self.is_pipe or self._content):
                    done = file.buffer.tell() if self._size else raw.tell()
                    self.progress = min(1.0, done / max(1, self._size or os.fstat(raw.fileno()).st_size))
                    if not (ended or self._unpack) and _is_growing(raw):
                        log.warning("%s is still being written, so its unfinished last line is left out", self.path)
                        text = text[: text.rfind("\n") + 1]
                yield line, text.replace("\ufeff", "").removesuffix("\x1a")  # joined files have a mark each
                line += line_ends(text)
                size = max(size, min(2 * size, most))

    def _encoding(self, given: str | None) -> str:
        encoding = next((name for mark, name in _MARKS.items() if self.start.startswith(mark)), "utf-8")
        even, odd = self.start[::2].count(0), self.start[1::2].count(0)
        if encoding == "utf-8" and abs(even - odd) > len(self.start) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        encoding = given or encoding
        text = self.start.decode(encoding, "replace").rstrip("\0")
        if len(_CONTROLS.findall(text)) > max(2, len(text) / 50):
            if given:
                raise Unreadable(f"this is not text in {given}; leave out --encoding, or export it as CSV")
            raise Unreadable("this is not text, nor a binary format that is known; export the readings as CSV")
        return encoding


def _is_growing(file: IO[bytes]) -> bool:
    """Whether a logger is still writing a file that has been read to its end, so that its last line may be cut."""
    return _has_writer(file.fileno()) or os.fstat(file.fileno()).st_size > file.tell()


def _has_writer(descriptor: int) -> bool:
    """Linux refuses a read lease while any program has the file open for writing. It tells only the file's owner."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a writer's coming would send the fatal SIGIO
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
