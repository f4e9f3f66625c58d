"""The blocks that arrive while a monitor has no engine to count them, with the time of their arrival."""

import os
import pickle
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from drivers.block import Block
from monitor.engine.clock import Clock

IN_MEMORY = 32_000_000  # bytes; a `reassess` may take hours


class ArrivalClock(Clock):
    """The monitor's clock, which can be stopped at an earlier moment."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.stopped_at: tuple[float, float] | None = clock.steady(), clock.wall()
        super().__init__(clock.now())

    def steady(self) -> float:
        return self.stopped_at[0] if self.stopped_at else self._clock.steady()

    def wall(self) -> float:
        return self.stopped_at[1] if self.stopped_at else self._clock.wall()


class HeldBlocks:
    """A queue, in memory and then in a nameless file. An engine on its `clock` counts each block as of its arrival."""

    def __init__(self, clock: Clock, folder: Path) -> None:
        self.clock, self._real, self._folder = ArrivalClock(clock), clock, folder
        self._entries: deque[bytes | range] = deque()  # a range is a place in the file
        self._size = 0
        self._file: IO[bytes] | None = None

    def add(self, source: str, block: Block | None) -> None:
        """None is the end of the source's samples."""
        data = pickle.dumps((self._real.steady(), self._real.wall(), source, block))
        self._size += len(data)
        self._entries.append(self._written(data) if self._size > IN_MEMORY else data)

    def take(self) -> Iterator[tuple[str, Block | None]]:
        """All, with those that are added meanwhile. The clock then runs again."""
        while self._entries:
            if isinstance(entry := self._entries.popleft(), range):
                assert self._file
                entry = os.pread(self._file.fileno(), len(entry), entry.start)
            steady, wall, source, block = pickle.loads(entry)
            self.clock.stopped_at = steady, wall
            yield source, block
        self.clock.stopped_at = None
        if self._file:
            self._file.close()

    def _written(self, data: bytes) -> bytes | range:
        """Its place in the file. It stays in memory if the disk is full."""
        with suppress(OSError):
            self._file = self._file or TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115 (`take` closes it)
            start = self._file.tell()
            if self._file.write(data) == len(data):
                return range(start, start + len(data))
        return data
