"""Closed cycles, grouped finely enough to be priced again under any curve."""

import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A group is narrow where curves have their knees and cut-offs, and wider in the noise below them.
FINE_FROM = 4.0  # MPa
GROUPS_PER_OCTAVE = 128, 8  # above it, and below it
MEAN_STEP = 8.0  # MPa
_STORED_BITS = 16, 3  # of the mantissas of range and spread; the zeros after them compress away


@dataclass(frozen=True, slots=True)
class CycleTable:
    """Each group keeps the average and the spread of its own cycles, so a constant amplitude is kept exactly."""

    count: Floats
    stress_range: Floats
    spread: Floats  # standard deviation of the ranges
    mean: Floats

    @classmethod
    def of(cls, closed: Floats) -> Self:
        """From rows of (low, high)."""
        low, high = closed.reshape(-1, 2).T
        return cls(np.ones(len(low)), high - low, np.zeros(len(low)), (low + high) / 2)

    @classmethod
    def merge(cls, *tables: "CycleTable") -> Self:
        count, stress_range, spread, mean = np.concatenate([table._columns() for table in tables], axis=1)
        _, first, group = np.unique(_group(stress_range, mean), return_index=True, return_inverse=True)
        total = np.bincount(group, count)

        def average(values: Floats) -> Floats:
            return np.bincount(group, count * values) / total

        offset = stress_range - stress_range[first][group]  # small, so that nothing cancels
        shift = average(offset)
        variance = average(spread**2 + (offset - shift[group]) ** 2)
        return cls(total.astype(np.float64), stress_range[first] + shift, np.sqrt(variance), average(mean))

    def cycles(self, points: int = 16) -> tuple[Floats, Floats, Floats]:
        """Counts, ranges and means, with each group laid out evenly over its spread: a cut-off may fall inside it."""
        steps = np.linspace(-1, 1, points)
        ranges = self.stress_range[:, None] + self.spread[:, None] * steps / steps.std()
        return np.repeat(self.count / points, points), np.abs(ranges).ravel(), np.repeat(self.mean, points)

    def to_bytes(self) -> bytes:
        columns = np.array(
            [
                self.count,
                _rounded(self.stress_range, _STORED_BITS[0]),
                _rounded(self.spread, _STORED_BITS[1]),
                np.round(self.mean * 8) / 8,
            ],
            dtype="<f8",
        )
        planes = columns.view(np.uint8).reshape(4, len(self.count), 8).transpose(0, 2, 1)  # like bytes compress best
        return zlib.compress(planes.tobytes())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        raw = np.frombuffer(zlib.decompress(data), np.uint8)
        rows = raw.reshape(4, 8, len(raw) // 32).transpose(0, 2, 1)
        return cls(*np.frombuffer(rows.tobytes(), "<f8").reshape(4, len(raw) // 32))

    def _columns(self) -> Floats:
        return np.array([self.count, self.stress_range, self.spread, self.mean])


def _group(stress_range: Floats, mean: Floats) -> NDArray[np.int64]:
    octaves = np.log2(np.maximum(stress_range, 1e-12) / FINE_FROM)
    range_group = np.floor(octaves * np.where(octaves >= 0, *GROUPS_PER_OCTAVE))
    return np.asarray(np.round(mean / MEAN_STEP) * 2**16 + range_group, dtype=np.int64)


def _rounded(values: Floats, bits: int) -> Floats:
    mantissa, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.round(np.ldexp(mantissa, bits + 1)), exponent - bits - 1)
    return rounded


NO_CYCLES = CycleTable.of(np.empty(0))
