"""Samples that wait for a commit. The captures of a source overlap, and each has the other channels beside it."""

import numpy as np

from monitor.engine.recorders.captures.ring import SignalRing
from monitor.history.captures import Stresses


class SharedStress:
    """Gives waveforms of one plane that overlap the same memory."""

    def __init__(self, ring: SignalRing) -> None:
        self._ring = ring
        self._latest: dict[int, tuple[int, int, Stresses]] = {}  # by row: two positions, and room from the first on

    def read(self, row: int, start: int, stop: int) -> Stresses:
        """Samples that the ring holds. Nobody may change them."""
        first, filled, room = self._latest.get(row, (0, -1, None))
        if room is None or not first <= start <= filled or stop > first + len(room):
            first, size = start, stop - start
            if start <= filled and size < (capacity := self._ring.capacity):  # they do overlap, so more will follow
                first, size = max(min(start, stop - 2 * capacity // 3), self._ring.first(row)), capacity
            filled, room = first, np.empty(size, np.float32)
        if stop > filled:
            room[filled - first : stop - first] = self._ring.stress(row, filled, stop)
        self._latest[row] = first, max(filled, stop), room
        return room[start - first : stop - first]

    def forget(self) -> None:
        self._latest.clear()
