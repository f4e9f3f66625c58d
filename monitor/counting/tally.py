"""The count of one part of a record, as a value that can be stored, sent and joined to others."""

import math
import struct
import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.counting.grid import MAX_CLASSES, Grid, cell_count, cell_of, classes_of

# A stored format: docs/explanation/counting.md has the layout. A change needs a new version number.
_PLAIN, _WITH_OVERLOADS = 1, 2
_OVERLOADS = struct.Struct("<Q")
_HEADER = struct.Struct("<B QQdd ddqH IIBB")
_CHECKSUM = struct.Struct("<I")

Totals = tuple[int, int, float, float, int]  # samples, closed cycles, the two parts of their damage, overloads
PackedCells = tuple[int, int, int, bytes]  # filled cells, bytes per step, bytes per count, the steps and the counts


@dataclass(frozen=True, eq=False)
class Tally:
    """The closed cycles of a record, summed up, and the residue that is still open. Stresses are in MPa."""

    samples: int
    closed: int  # cycles
    closed_damage: tuple[float, float]  # their damage is the sum of the two: a float and its rounding error
    residue: Floats  # never quantized
    grid: Grid
    cells: Integers  # those of the matrix that hold closed cycles, in rising order
    counts: Integers  # the closed cycles in each
    overloads: int = 0  # in the closed cycles

    def __post_init__(self) -> None:
        for name, dtype in (("residue", np.float64), ("cells", np.int64), ("counts", np.int64)):
            array = np.array(getattr(self, name), dtype=dtype)
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self.to_bytes() == other.to_bytes()

    def __hash__(self) -> int:
        return hash(self.to_bytes())

    def __reduce__(self) -> tuple[object, ...]:
        return Tally.from_bytes, (self.to_bytes(),)

    def scaled(self, factor: float) -> Self:
        """This tally with every stress times `factor`. `closed_damage` is unchanged: the caller recomputes it."""
        if factor == 0 or not math.isfinite(factor):
            raise ValueError(f"the factor must be a finite number other than 0, not {factor!r}")
        anchor, width, first, classes = self.grid
        cells = self.cells
        if factor < 0:  # mirrored: the last class becomes the first, and a cycle's high end its low end
            low, high = classes_of(cells)
            cells = cell_of(classes - 1 - high, classes - 1 - low)
            first = -first - classes
        order = np.argsort(cells)
        grid = Grid(anchor * factor + 0.0, width * abs(factor), first, classes)
        return replace(self, residue=self.residue * factor, grid=grid, cells=cells[order], counts=self.counts[order])

    def shifted(self, stress: float) -> Self:
        """This tally with that much added to every stress. `closed_damage` is unchanged, as in `scaled`."""
        return replace(self, residue=self.residue + stress, grid=self.grid._replace(anchor=self.grid.anchor + stress))

    def totals(self) -> Totals:
        return self.samples, self.closed, *self.closed_damage, self.overloads

    def to_bytes(self) -> bytes:
        return pack_tally(self.totals(), self.residue, self.grid, pack_cells(self.cells, self.counts))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The tally that `to_bytes` wrote. Raises ValueError for anything else."""
        body, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
        if len(body) < _HEADER.size or checksum != _CHECKSUM.pack(zlib.crc32(body)):
            raise ValueError("the saved count is damaged (its checksum is wrong); restore it from a backup")
        version, samples, closed, hi, lo, *grid, points, filled, step_size, count_size = _HEADER.unpack_from(body)
        overloads = 0
        if version == _WITH_OVERLOADS:
            body, (overloads,) = body[: -_OVERLOADS.size], _OVERLOADS.unpack(body[-_OVERLOADS.size :])
        elif version != _PLAIN:
            raise ValueError(f"the saved count has format {version}, not 1 or 2; upgrade fatigue-monitor")
        steps_at = _HEADER.size + 8 * points
        counts_at = steps_at + step_size * filled
        if not {step_size, count_size} <= {1, 2, 4, 8} or len(body) != counts_at + count_size * filled:
            raise ValueError("the saved count is damaged (its length is wrong); restore it from a backup")
        return cls(
            samples,
            closed,
            (hi, lo),
            np.frombuffer(body, "<f8", points, _HEADER.size),
            Grid(*grid),
            np.frombuffer(body, f"<u{step_size}", filled, steps_at).cumsum(dtype=np.int64),
            np.frombuffer(body, f"<u{count_size}", filled, counts_at),
            overloads,
        )

    def check(self) -> None:
        """Raises ValueError unless the parts of the tally can belong together."""
        anchor, width, _, classes = self.grid
        if not (
            len(self.residue) <= self.samples < 2**63
            and 0 <= self.closed < 2**63
            and 0 <= self.overloads < 2**63
            and sum(self.closed_damage) >= 0
            and math.isfinite(anchor)
            and 0 < width < math.inf
            and 1 <= classes <= MAX_CLASSES
            and len(self.cells) == len(self.counts)
            and (not len(self.cells) or 0 <= self.cells.min() <= self.cells.max() < cell_count(classes))
        ):
            raise ValueError("the tally contradicts itself; take it from DamageCounter.tally()")


def pack_tally(totals: Totals, residue: Floats, grid: tuple[float, float, int, int], cells: PackedCells) -> bytes:
    overloads = totals[4]
    body = b"".join(
        (
            _HEADER.pack(_WITH_OVERLOADS if overloads else _PLAIN, *totals[:4], *grid, len(residue), *cells[:3]),
            (residue + 0.0).astype("<f8", copy=False).tobytes(),  # + 0.0, as -0.0 and 0.0 are the same stress
            cells[3],
            _OVERLOADS.pack(overloads) if overloads else b"",
        )
    )
    return body + _CHECKSUM.pack(zlib.crc32(body))


def pack_cells(cells: Integers, counts: Integers) -> PackedCells:
    steps = cells.copy()
    steps[1:] -= cells[:-1]
    step_size, count_size = _size_for(steps), _size_for(counts)
    packed = steps.astype(f"<u{step_size}").tobytes() + counts.astype(f"<u{count_size}").tobytes()
    return len(steps), step_size, count_size, packed


def _size_for(numbers: Integers) -> int:
    """The fewest bytes that hold each of `numbers`."""
    largest = int(numbers.max(initial=0))
    return next(size for size in (1, 2, 4, 8) if largest < 256**size)
