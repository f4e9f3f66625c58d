"""Closed cycles, grouped finely enough to be assessed again under any curve."""

import math
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats

try:
    import monitor.history._tables as compiled
except ImportError:  # NumPy makes the same tables, several times as slowly
    compiled = None  # type: ignore[assignment]

# A group is narrow where curves have their knees and cut-offs, and wider in the noise below them.
FINE_FROM = 4.0  # MPa
GROUPS_PER_OCTAVE = 128, 8  # above it, and below it
MEAN_STEP = 8.0  # MPa
_STORED_BITS = 16, 3, 5  # of the mantissas of range, spread and mean spread; the zeros after them compress away
_MEAN_GRAIN = 1 / 32  # MPa
_LARGEST = float(np.finfo(np.float32).max)
_ZLIB_HEADER = b"\x78\x01"


def _edge(step: int) -> float:
    """2 ** (step / 128), by square roots, which are the same on every processor."""
    edge, root = 1.0, 2.0
    for bit in reversed(range(7)):
        root = math.sqrt(root)
        edge *= root if step >> bit & 1 else 1
    return edge


_EDGES = np.array([_edge(step) for step in range(GROUPS_PER_OCTAVE[0])])


def _standardized(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())


# Where a group's cycles are taken to lie, in standard deviations. The order of means is uncorrelated with ranges.
_RANGES = _standardized(np.arange(16.0))
_ORDER = np.array([15.0, 2, 1, 12, 4, 9, 10, 7, 8, 5, 6, 11, 3, 14, 13, 0])
EVEN, LOPSIDED = _standardized(_ORDER), _standardized(_ORDER**2)


@dataclass(frozen=True, slots=True)
class CycleTable:
    """Each group keeps the average and the spread of its own cycles, so a constant amplitude is kept exactly."""

    count: Floats
    stress_range: Floats
    spread: Floats  # standard deviation of the ranges
    mean: Floats
    mean_spread: Floats

    @classmethod
    def of(cls, closed: Floats) -> Self:
        """From rows of (low, high)."""
        low, high = closed.reshape(-1, 2).T
        return cls.each(high - low, (low + high) / 2)

    @classmethod
    def each(cls, stress_range: Floats, mean: Floats) -> Self:
        """A row for each cycle."""
        return cls(np.ones(len(mean)), stress_range, np.zeros(len(mean)), mean, np.zeros(len(mean)))

    @classmethod
    def of_listed(cls, listed: bytes, *tables: "CycleTable") -> Self:
        """The tables, merged with cycles that are each a range and a mean as little-endian 32-bit floats."""
        if compiled and not tables and (merged := compiled.merge_listed(listed)):
            return cls(*np.frombuffer(merged).reshape(5, -1))
        return cls.merge(*tables, cls.each(*np.frombuffer(listed, "<f4").reshape(-1, 2).T.astype(np.float64)))

    @classmethod
    def merge(cls, *tables: "CycleTable") -> Self:
        parts = zip(*(table._columns() for table in tables), strict=True)
        columns = np.concatenate([part for column in parts for part in column], dtype=np.float64).reshape(5, -1)
        if compiled and (merged := compiled.merge(columns)):
            return cls(*np.frombuffer(merged).reshape(5, -1))
        count, stress_range, spread, mean, mean_spread = columns
        _, first, group = np.unique(_group(stress_range, mean), return_index=True, return_inverse=True)
        total = np.bincount(group, count)

        def average(values: Floats) -> Floats:
            return np.bincount(group, count * values) / total

        def pooled(values: Floats, spreads: Floats) -> tuple[Floats, Floats]:
            origin = values[first]
            offset = values - origin[group]  # small, so that nothing cancels
            shift = average(offset)
            return origin + shift, np.sqrt(average(spreads**2 + (offset - shift[group]) ** 2))

        return cls(total.astype(np.float64), *pooled(stress_range, spread), *pooled(mean, mean_spread))

    def scaled(self, factor: float) -> Self:
        size = abs(factor)
        return type(self)(
            self.count, self.stress_range * size, self.spread * size, self.mean * factor, self.mean_spread * size
        )

    def shifted(self, stress: float) -> Self:
        return type(self)(self.count, self.stress_range, self.spread, self.mean + stress, self.mean_spread)

    def cycles(self, layout: Floats = EVEN) -> tuple[Floats, Floats, Floats]:
        """Counts, ranges and means, with each group laid out evenly over its spread: a cut-off may fall inside it."""
        ranges = self.stress_range[:, None] + self.spread[:, None] * _RANGES
        means = self.mean[:, None] + self.mean_spread[:, None] * layout
        return np.repeat(self.count / len(layout), len(layout)), np.abs(ranges).ravel(), means.ravel()

    def to_bytes(self, *, quickly: bool = False) -> bytes:
        """With `quickly`, it is packed several times as fast, and about as tightly."""
        planes = compiled.planes(np.array(self._columns(), np.float64)) if compiled else self._planes()
        if not quickly:
            return zlib.compress(planes)
        if compiled:
            return _ZLIB_HEADER + compiled.deflated(planes) + zlib.adler32(planes).to_bytes(4, "big")
        packer = zlib.compressobj(memLevel=5, strategy=zlib.Z_RLE)  # short blocks, so each plane gets its own code
        return packer.compress(planes) + packer.flush()

    def _planes(self) -> bytes:
        """Like bytes compress best."""
        columns = np.array(
            [
                self.count,
                _rounded(self.stress_range, _STORED_BITS[0]),
                _rounded(self.spread, _STORED_BITS[1]),
                np.rint(self.mean / _MEAN_GRAIN) * _MEAN_GRAIN,
                _rounded(np.rint(self.mean_spread / _MEAN_GRAIN) * _MEAN_GRAIN, _STORED_BITS[2]),
            ],
            dtype="<f8",
        )
        return columns.view(np.uint8).reshape(5, len(self.count), 8).transpose(0, 2, 1).tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        raw = zlib.decompress(data)
        rows = np.frombuffer(raw, np.uint8).reshape(5, 8, len(raw) // 40).transpose(0, 2, 1)
        return cls(*np.frombuffer(rows.tobytes(), "<f8").reshape(5, len(raw) // 40))

    def _columns(self) -> tuple[Floats, ...]:
        return self.count, self.stress_range, self.spread, self.mean, self.mean_spread


def list_cycles(closed: Floats) -> bytes:
    """Rows of (low, high) as `of_listed` takes them, which is finer than a table keeps them."""
    if compiled:
        return compiled.list_cycles(np.ascontiguousarray(closed, np.float64))
    low, high = closed.T
    return np.stack([high - low, (low + high) / 2], axis=1).clip(-_LARGEST, _LARGEST).astype("<f4").tobytes()


def _group(stress_range: Floats, mean: Floats) -> NDArray[np.int64]:
    fraction, exponent = np.frexp(np.maximum(stress_range, 1e-12) / FINE_FROM)
    fine, coarse = GROUPS_PER_OCTAVE
    steps = (exponent - 1) * fine + _EDGES.searchsorted(2 * fraction, side="right") - 1
    range_group = np.where(steps >= 0, steps, steps // (fine // coarse))
    return np.asarray(np.rint(mean / MEAN_STEP) * 2**16 + range_group, dtype=np.int64)


def _rounded(values: Floats, bits: int) -> Floats:
    """To that many bits of mantissa; a tie goes to the even one."""
    pattern, dropped = values.view(np.int64), 52 - bits
    carried = pattern + ((pattern >> dropped & 1) + (2 ** (dropped - 1) - 1))
    rounded: Floats = (carried & -(2**dropped)).view(np.float64)
    return rounded


NO_CYCLES = CycleTable.of(np.empty(0))
