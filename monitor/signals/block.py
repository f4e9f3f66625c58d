"""Samples of many signals as one 2-D array. A signal is known by its row in the arrays of its channel group."""

from collections.abc import Sequence
from typing import Self, TypeVar

import numpy as np

from drivers.arrays import Flags, Floats, Integers

try:
    from monitor.signals._rows import append, extremes, moments
except ImportError:  # the counting kernel warns of a missing compiler
    from monitor.signals.rows import append, extremes, moments

Array = TypeVar("Array", Floats, Integers, Flags)


def extremes_of(values: Floats) -> Floats:
    """The least of each row, and the greatest."""
    extremes(np.ascontiguousarray(values, np.float64), found := np.empty((2, len(values))))
    return found


class SignalBlock:
    """Consecutive samples of some signals, each with at least one. Nobody may change its arrays.

    A signal that has fewer samples than the others is padded with its last, which changes none of its extremes.
    """

    __slots__ = "_signals", "high", "lengths", "low", "rows", "seconds", "values"

    def __init__(self, rows: Integers, values: Floats, seconds: Floats, lengths: Integers | None = None) -> None:
        self.rows, self.seconds = np.ascontiguousarray(rows, np.int64), seconds  # as C wants them, also on 32-bit ARM
        self.values = values = np.ascontiguousarray(values, np.float64)
        self.lengths = np.ascontiguousarray(
            np.full(len(rows), values.shape[1]) if lengths is None else lengths, np.int64
        )
        found = extremes_of(values)
        self.low: Floats = found[0]
        self.high: Floats = found[1]
        self._signals: list[Floats] | None = None

    @classmethod
    def of(cls, rows: Integers, signals: Sequence[Floats], seconds: Floats) -> Self:
        """From signals of any lengths. Those without a sample are left out."""
        lengths = np.array([len(signal) for signal in signals], dtype=np.int64)
        kept = np.flatnonzero(lengths)
        values = np.empty((len(kept), lengths.max(initial=1)))
        for padded, at in zip(values, kept.tolist(), strict=True):
            signal = signals[at]
            padded[: len(signal)], padded[len(signal) :] = signal, signal[-1]
        return cls(rows[kept], values, seconds[kept], lengths[kept])

    @property
    def signals(self) -> list[Floats]:
        """The samples of each row, without padding."""
        if self._signals is None:
            self._signals = list(self.values)
            for at in (self.lengths < self.values.shape[1]).nonzero()[0].tolist():
                self._signals[at] = self._signals[at][: self.lengths[at]]
        return self._signals

    def moments(self) -> Floats:
        """The sum of each row's differences from its last sample, and that of their squares. Padding adds nothing."""
        moments(self.values, found := np.empty((2, len(self.values))))
        return found

    def with_values(self, values: Floats) -> Self:
        return type(self)(self.rows, values, self.seconds, self.lengths)

    def where(self, kept: Flags) -> Self:
        """Only these samples, which cover their share of the time."""
        lengths = np.count_nonzero(kept, axis=1)
        seconds, left = self.seconds * (lengths / self.lengths), lengths > 0
        values = self.values[:, : lengths.max(initial=1)].copy()
        for at in (left & (lengths < self.values.shape[1])).nonzero()[0].tolist():
            signal = self.values[at, kept[at]]
            values[at, : len(signal)], values[at, len(signal) :] = signal, signal[-1]
        return type(self)(self.rows[left], values[left], seconds[left], lengths[left])


class RowMap:
    """Which consecutive rows belong to each channel: its gauges, or its planes. Most channels have one of each."""

    def __init__(self, counts: Sequence[int]) -> None:
        self._counts = np.array(counts, dtype=np.int64)
        self.first: Integers = self._counts.cumsum() - self._counts
        """By channel."""
        self.channel: Integers = np.repeat(np.arange(len(counts)), self._counts)
        """By row."""
        self.one_each = len(self.channel) == len(counts)

    def of(self, channel: int) -> range:
        return range(self.first[channel], self.first[channel] + self._counts[channel])

    def rows(self, channels: Integers) -> Integers:
        if self.one_each:
            return channels
        starts = self.repeat(channels, self.first[channels] - self.starts(channels))
        return np.arange(len(starts), dtype=np.int64) + starts

    def starts(self, channels: Integers) -> Integers:
        """Where each channel begins within `rows(channels)`."""
        counts = self._counts[channels]
        starts: Integers = counts.cumsum() - counts
        return starts

    def present(self, rows: Integers) -> tuple[Integers, Integers]:
        """The channels of these rows, and where each begins among them. Some of a channel's rows may be lacking."""
        starts = np.flatnonzero(np.diff(self.channel[rows], prepend=-1))
        return self.channel[rows[starts]], starts

    def repeat(self, channels: Integers, values: Array) -> Array:
        """From an entry for each of these channels to one for each of their rows."""
        return values if self.one_each else values.repeat(self._counts[channels], axis=0)

    def reduce(self, function: np.ufunc, channels: Integers, values: Array) -> Array:
        """From an entry for each row of these channels to one for each channel."""
        return values if self.one_each else function.reduceat(values, self.starts(channels))


class SampleBuffer:
    """Samples that are kept for later."""

    def __init__(self, rows: int) -> None:
        self.size = np.zeros(rows, dtype=np.int64)
        self._buffers = [bytearray() for _ in range(rows)]  # they keep their room, and begin with the samples

    def add(self, block: SignalBlock, most: int = 0) -> None:
        """With `most`, a row that has more than twice as many samples keeps only so many, the latest."""
        append(self._buffers, self.size, block.rows, block.values, block.lengths, most)

    def take(self, row: int) -> Floats:
        """All of a row's samples, oldest first. The row is then empty."""
        samples, self.size[row] = np.frombuffer(self._buffers[row][: 8 * self.size.item(row)]), 0
        return samples

    def latest(self, rows: Integers, count: int) -> Floats:
        """Of rows that have at least so many samples."""
        ends = zip(rows.tolist(), (8 * self.size[rows]).tolist(), strict=True)
        joined = b"".join([self._buffers[row][end - 8 * count : end] for row, end in ends])
        return np.frombuffer(joined).reshape(len(rows), count)
