"""The blocks that arrive while a monitor has no engine to count them, with the time of their arrival."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from drivers.block import Block
from monitor.engine.clock import Clock
from monitor.storage.journal_records import Arrival

IN_MEMORY = 32_000_000  # bytes; a `reassess` may take hours


class ArrivalClock(Clock):
    """Stands at the moment when a block arrived, so that counting it later gives the same."""

    def __init__(self, steady: float, wall: float, now: float) -> None:
        self.stop_at(steady, wall)
        super().__init__(now)

    def stop_at(self, steady: float, wall: float) -> None:
        self._steady: Callable[[], float] = lambda: steady
        self._wall: Callable[[], float] = lambda: wall

    def follow(self, clock: Clock) -> None:
        self._steady, self._wall = clock.steady, clock.wall

    def steady(self) -> float:
        return self._steady()

    def wall(self) -> float:
        return self._wall()


class HeldBlocks:
    """A queue, in memory and then in a nameless file. An engine on its `clock` counts each block as of its arrival."""

    def __init__(self, clock: Clock, folder: Path) -> None:
        self.clock, self._real, self._folder = ArrivalClock(clock.steady(), clock.wall(), clock.now()), clock, folder
        self._entries: deque[bytes | range] = deque()  # a range is a place in the file
        self._size = 0
        self._file: IO[bytes] | None = None

    def add(self, source: str, block: Block | None) -> None:
        """None is the end of the source's samples."""
        data = pickle.dumps(Arrival(self._real.steady(), self._real.wall(), source, block))
        self._size += len(data)
        self._entries.append(self._written(data) if self._size > IN_MEMORY else data)

    def take(self) -> Iterator[tuple[str, Block | None]]:
        """All, with those that are added meanwhile. The clock then runs again."""
        while self._entries:
            if isinstance(entry := self._entries.popleft(), range):
                assert self._file
                entry = os.pread(self._file.fileno(), len(entry), entry.start)
            arrival: Arrival = pickle.loads(entry)
            self.clock.stop_at(arrival.steady, arrival.wall)
            yield arrival.source, arrival.block
        self.clock.follow(self._real)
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
