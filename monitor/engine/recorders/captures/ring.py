"""The latest stress of a group's planes, with the time of each sample."""

import numpy as np

from drivers.arrays import Flags, Floats, Integers
from monitor.history.captures import Stresses
from monitor.signals import SignalBlock

LARGEST = float(np.finfo(np.float32).max)
SHARED = -1  # the row of the times that most planes have in common


def narrowed(stress: Floats) -> Stresses:
    return np.asarray(np.minimum(np.maximum(stress, -LARGEST), LARGEST), np.float32)  # `clip` is slow to start


class SignalRing:
    """A sample is known by its position: the number of those before it in its row. The latest block is held whole
    beside the ring, so a block of any length can be read together with what came before it."""

    def __init__(self, rows: int) -> None:
        self.count = np.zeros(rows, np.int64)
        self.oldest = np.zeros(rows, np.int64)
        """Earlier samples do not belong with the later ones."""
        self._stored = np.zeros(rows, np.int64)  # the count without the latest block
        self._times, self._stress = np.empty((rows + 1, 1)), np.empty((rows, 1), np.float32)
        self._shares = np.ones(rows, bool)  # their own rows of times are never touched, and so take no memory
        self._latest: tuple[SignalBlock, Floats] | None = None
        self._at = np.zeros(rows, np.intp)  # of each row in that block

    @property
    def capacity(self) -> int:
        return self._stress.shape[1]

    def reserve(self, capacity: int) -> None:
        if capacity <= self.capacity:
            return
        times, stress = np.empty((len(self._times), capacity)), np.empty((len(self.count), capacity), np.float32)
        np.maximum(self.oldest, self._stored - self.capacity, out=self.oldest)
        for row in self._stored.nonzero()[0].tolist():
            held = np.arange(self.oldest[row], self._stored[row])
            times[SHARED if self._shares[row] else row, held % capacity] = self._times_of(row)[held % self.capacity]
            stress[row, held % capacity] = self._stress[row, held % self.capacity]
        self._times, self._stress = times, stress

    def add(self, block: SignalBlock, times: Floats) -> None:
        """`times` has the shape of its values, or one row for them all."""
        if self._latest:
            self._store(*self._latest)
        self._latest = block, times
        self.count[block.rows] += block.lengths
        self._at[block.rows] = np.arange(len(block.rows))

    def first(self, row: int) -> int:
        """The position of the oldest sample that can be read."""
        return int(max(self.oldest.item(row), self._stored.item(row) - self.capacity))

    def latest(self, row: int) -> int:
        """The position at which the latest block began."""
        return int(self._stored.item(row))

    def stress(self, row: int, start: int, stop: int) -> Stresses:
        """A copy, as far as it is held."""
        older, newer, latest = self._parts(row, start, stop)
        parts: list[Floats | Stresses] = [self._stress[row, older], self._stress[row, newer]]
        if latest and self._latest:
            block, at = self._latest[0], self._at.item(row)
            fits = block.low.item(at) >= -LARGEST and block.high.item(at) <= LARGEST
            parts.append(block.values[at, latest] if fits else narrowed(block.values[at, latest]))
        return np.concatenate(parts, dtype=np.float32)

    def times(self, row: int, start: int, stop: int) -> Floats:
        """Likewise."""
        (older, newer, latest), own = self._parts(row, start, stop), self._times_of(row)
        parts = [own[older], own[newer]]
        if latest and self._latest:
            parts.append(self._latest[1][self._at.item(row) % len(self._latest[1]), latest])
        return np.concatenate(parts)

    def time(self, row: int, position: int) -> float:
        """Of a sample that is held."""
        if self._latest and position >= (stored := self._stored.item(row)):
            return float(self._latest[1].item(self._at.item(row) % len(self._latest[1]), position - stored))
        return float(self._times.item(SHARED if self._shares.item(row) else row, position % self.capacity))

    def _parts(self, row: int, start: int, stop: int) -> tuple[slice, slice, slice | None]:
        """Two of the ring, and one of the latest block."""
        start, stop, stored = max(start, self.first(row)), min(stop, self.count.item(row)), self._stored.item(row)
        latest = slice(max(0, start - stored), stop - stored) if stop > max(start, stored) else None
        return *_cells(start, min(stop, stored), self.capacity), latest

    def between(self, row: int, first: float, last: float) -> tuple[int, int]:
        """The positions of the samples from one time to another."""
        return max(self.first(row), self._position(row, first - 1e-6)), self._position(row, last + 1e-6)

    def _position(self, row: int, time: float) -> int:
        low, high, stored = self.first(row), self.count.item(row), self.latest(row)
        if self._latest and high > stored:
            newest = self._latest[1]
            times = newest[self._at.item(row) % len(newest), : high - stored]
            if time > times[0] or low >= stored:
                return stored + int(times.searchsorted(time))
        (older, newer), own = _cells(low, stored, self.capacity), self._times_of(row)
        return low + int(own[older].searchsorted(time)) + int(own[newer].searchsorted(time))

    def _store(self, block: SignalBlock, times: Floats) -> None:
        rows, values, lengths = block.rows, block.values, block.lengths
        if not len(rows):
            return
        if block.high.max() > LARGEST or block.low.min() < -LARGEST:
            values = values.clip(-LARGEST, LARGEST)
        starts, sharing = self._stored[rows], self._still_sharing(block, times)
        if count := np.count_nonzero(sharing):
            one = slice(at := int(sharing.argmax()), at + 1)
            _write(self._times, np.array([SHARED]), starts[one], lengths[one], times[at % len(times), None])
            chosen = sharing if count < len(rows) else slice(None)
            _write(self._stress, rows[chosen], starts[chosen], lengths[chosen], values[chosen])
        if count < len(rows):
            own = ~sharing if count else slice(None)
            _write(self._times, rows[own], starts[own], lengths[own], times[own] if len(times) > 1 else times)
            _write(self._stress, rows[own], starts[own], lengths[own], values[own])
        self._stored[rows] = starts + lengths

    def _still_sharing(self, block: SignalBlock, times: Floats) -> Flags:
        """Which of the block's rows. Those that have come apart get a copy of the times so far."""
        sharing = self._shares[block.rows]
        if np.count_nonzero(sharing):
            longest = (block.lengths * sharing).argmax()
            sharing &= block.lengths == block.lengths[longest]
            if len(times) > 1:
                sharing &= (times == times[longest]).all(axis=1)
            if np.count_nonzero(sharing) < np.count_nonzero(self._shares):
                before, self._shares, held = (
                    self._shares,
                    np.zeros_like(self._shares),
                    self._stored[block.rows[longest]],
                )
                self._shares[block.rows[sharing]] = True
                self._times[np.flatnonzero(before & ~self._shares), :held] = self._times[SHARED, :held]
        return sharing

    def _times_of(self, row: int) -> Floats:
        times: Floats = self._times[SHARED if self._shares[row] else row]
        return times


def _cells(start: int, stop: int, capacity: int) -> tuple[slice, slice]:
    """Where those positions are: up to the ring's end, and on from its beginning."""
    first, count = start % capacity, max(0, stop - start)
    return slice(first, first + count), slice(max(0, first + count - capacity))


def _write(ring: Floats | Stresses, rows: Integers, starts: Integers, lengths: Integers, values: Floats) -> None:
    """`values` has a row for each of these, or one for them all."""
    capacity, first, length = ring.shape[1], starts.item(0), lengths.item(0)
    if len(rows) == 1 or not np.count_nonzero((starts != first) | (lengths != length)):
        done = max(0, length - capacity)
        for run in _cells(first + done, first + length, capacity):
            if count := len(range(capacity)[run]):
                ring[rows, run] = values[:, done : (done := done + count)]
    else:
        columns = np.maximum(0, lengths - capacity)[:, None] + np.arange(min(values.shape[1], capacity))
        at, column = (columns < lengths[:, None]).nonzero()
        column = columns[at, column]
        ring[rows[at], (starts[at] + column) % capacity] = values[at % len(values), column]
