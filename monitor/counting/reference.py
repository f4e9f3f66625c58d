"""The counting kernel in plain Python: the fallback where there is no compiler, and the oracle for _kernel.c.

    samples ── reversals, gate ──> stack ── four-point rule ──> closed cycles ── S-N curve ──> damage, matrix

The stack holds the residue. Its top is the provisional reversal that ends the current swing, and is replaced while
that swing continues.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats, Integers
from monitor.counting.grid import Grid
from monitor.counting.power import power
from monitor.counting.tally import PackedCells, pack_cells
from monitor.fatigue.mean_stress import MeanStress

MAX_RESIDUE = 4096
HUGE = 1e300  # MPa; beyond it, ranges and class edges would overflow

Cycle = tuple[float, float]  # low, high
Point = TypeVar("Point")


def count(stack: list[float], samples: Iterable[float], gate: float) -> list[Cycle]:
    """Pushes `samples` on `stack`, and returns the cycles that they close."""
    closed: list[Cycle] = []
    for sample in samples:
        if not passed_gate(stack, gate):
            _push_within_gate(stack, sample, gate)
            continue
        top = stack[-1]
        retreat = top - sample if top > stack[-2] else sample - top
        if retreat < 0:
            stack[-1] = sample
        elif retreat > 0 and retreat >= gate:
            if len(stack) == MAX_RESIDUE:
                closed += shorten_residue(stack, stack)
            stack.append(sample)
        else:
            continue
        while len(stack) >= 4:
            a, b, c, d = stack[-4:]
            if min(b, c) < min(a, d) or max(b, c) > max(a, d):
                break
            closed.append((min(b, c), max(b, c)))
            del stack[-3:-1]
    return closed


def passed_gate(stack: Sequence[float], gate: float) -> bool:
    """Whether the signal has moved by the gate yet. Until then the stack holds its low and its high."""
    return len(stack) >= 2 and abs(stack[1] - stack[0]) >= gate


def _push_within_gate(stack: list[float], sample: float, gate: float) -> None:
    low, high = min([*stack, sample]), max([*stack, sample])
    if low == high:
        stack[:] = [low]
    elif high - low >= gate and sample == low:
        stack[:] = [high, low]
    else:
        stack[:] = [low, high]


def shorten_residue(stack: list[Point], stress: Sequence[float]) -> list[tuple[Point, Point]]:
    """Shortens a full residue by closing every second rise. Open rises count as cycles, so `damage` is unchanged.

    `stress` is that of each point, for a stack whose points carry more.
    """
    lowest, highest = min(stress), max(stress)
    first = 2 if stress[0] < stress[1] else 1
    rises = [i for i in range(first, len(stack) - 2, 4) if stress[i] != lowest and stress[i + 1] != highest]
    closed = [(stack[i], stack[i + 1]) for i in rises]
    for i in reversed(rises):
        del stack[i : i + 2]
    return closed


def _add(total: tuple[float, float], terms: Iterable[float]) -> tuple[float, float]:
    """A sum kept as a float and its rounding error (Knuth's TwoSum), so that the terms' order does not matter."""
    hi, lo = total
    for term in terms:
        rounded = hi + term
        taken = rounded - hi
        lo += (hi - (rounded - taken)) + (term - taken)
        hi = rounded
    if math.isinf(hi):
        return hi, 0.0
    rounded = hi + lo
    return rounded, lo - (rounded - hi)


def kernel_name() -> str:
    """The kernel in use. The compiled one returns the name of its instruction set."""
    return "python"


def count_rows(
    past: list[Any],
    recent: list[Any],
    rows: Integers,
    block: Floats,
    lengths: Integers,
    damage: Floats,
    overloads: Integers,
) -> int:
    """Feeds each row of `block` to the counter `recent[row]`, and notes the damage and the overloads
    of `past[row]` followed by it. Gives the place of the first row that the kernel refuses, or the number of rows."""
    for at, row in enumerate(rows.tolist()):
        before, after = past[row], recent[row]
        if before._damage_settings != after._damage_settings or not after._kernel.feed(block[at, : lengths[at]]):
            return at
        _, _, damage[at], _, _, overloads[at] = before._kernel.figures(after._kernel)
    return len(rows)


class Feeder:
    """The base of DamageCounter. The compiled one takes a plain array to the kernel without a call in Python."""

    _kernel: "Kernel"

    def feed(self, stress: ArrayLike) -> None:
        """Counts the next samples. If one is not a finite number, raises ValueError and counts none."""
        self._check_and_feed(stress)

    def _check_and_feed(self, stress: ArrayLike) -> None:
        raise NotImplementedError


class Kernel:
    """Counts into `cells`, the triangle of the matrix. Its grid follows the signal, unless `finest` is 0."""

    def __init__(
        self,
        segments: Sequence[tuple[float, float, float]],
        gate: float,
        quantize: bool,
        cells: Integers,
        record: bool,
        model: MeanStress | None,
        grid: Grid,
        finest: float,
    ) -> None:
        self._model = model
        self._lowest, self._highest = model.limits if model else (-math.inf, math.inf)
        self._segments, self._gate, self._quantize, self._cells = segments, gate, quantize, cells
        self._record = bytearray() if record else None
        self._stack: list[float] = []
        self._samples = self._closed = self._overloads = 0
        self._damage = (0.0, 0.0)
        self._grid, self._finest, self._is_chosen = grid, finest, False

    def grid(self) -> tuple[float, float, int, int]:
        return self._grid

    def _widen(self, extent: list[float]) -> None:
        """Takes the finest grid that holds the extent, the stack and the filled cells' midpoints."""
        old, cells = self._grid, self._cells.copy()
        held = [*extent, *self._stack, *old.extent(cells.nonzero()[0])]
        self._grid, self._is_chosen = Grid.around(min(held), max(held), old.classes, self._finest), True
        self._cells[:] = 0
        self._add_cells(cells, old)

    def add_cells(self, cells: Integers, grid: Grid) -> None:
        """Adds the triangle of another matrix. Cycles from before a change of calibration can need a wider grid."""
        if self._finest and not self._grid.holds(extent := grid.extent(cells.nonzero()[0])):
            self._widen(extent)
        self._add_cells(cells, grid)

    def _add_cells(self, cells: Integers, grid: Grid) -> None:
        filled = cells.nonzero()[0]
        np.add.at(self._cells, filled if grid == self._grid else self._grid.move(filled, grid), cells[filled])

    def packed_cells(self) -> PackedCells:
        filled = self._cells.nonzero()[0]
        return pack_cells(filled, self._cells[filled])

    def swap_record(self, cycles: bytes) -> bytearray:
        """Gives the closed cycles, as pairs of doubles, and keeps these in their place."""
        if self._record is None:
            raise ValueError("this counter keeps no cycles; make it with record=True")
        old, self._record = self._record, bytearray(cycles)
        return old

    def feed(self, block: Floats) -> bool:
        """Counts an aligned array of doubles. If one is not a number, or huge, changes nothing and returns False."""
        if not np.all((block > -HUGE) & (block <= HUGE)):
            return False
        if self._finest and len(block):
            extent = [float(block.min()), float(block.max())]
            if not (self._is_chosen and self._grid.holds(extent)):
                self._widen(extent)
        for start in range(0, len(block), 65536):
            exact = count(self._stack, block[start : start + 65536].tolist(), self._gate)
            cycles = self._quantized(exact)
            self.add(0, len(cycles), *_add((0.0, 0.0), self._damages(cycles)), self._overloads_in(exact))
            for low, high in cycles:
                row = self._class_of(high)
                self._cells[row * (row + 1) // 2 + self._class_of(low)] += 1
                if self._record is not None:
                    self._record += struct.pack("dd", low, high)
        self._samples += len(block)
        return True

    def add(self, samples: int, closed: int, hi: float, lo: float, overloads: int) -> None:
        """Adds to the totals what was counted elsewhere."""
        self._samples += samples
        self._closed += closed
        self._overloads += overloads
        self._damage = _add(self._damage, (hi, lo))

    def totals(self) -> tuple[int, int, float, float, int]:
        """The samples, the closed cycles, the two parts of their damage, and their overloads."""
        return self._samples, self._closed, *self._damage, self._overloads

    def stack(self) -> bytes:
        return struct.pack(f"{len(self._stack)}d", *self._stack)

    def figures(self, later: "Kernel | None") -> tuple[int, int, float, float, float, int]:
        """Samples, cycles, damage, damage_astm, damage_closed and overloads, as if `later`'s samples had followed."""
        samples, closed, damage, stack = self._samples, self._closed, self._damage, self._stack.copy()
        cycles, overloads = [], self._overloads
        if later is not None:
            samples, closed, damage = samples + later._samples, closed + later._closed, _add(damage, later._damage)
            exact = count(stack, later._stack, self._gate)
            cycles, overloads = self._quantized(exact), overloads + later._overloads + self._overloads_in(exact)
        for point, neighbour in zip(
            stack, [*(stack[1:2] or stack), *stack], strict=False
        ):  # one point: peak and valley
            overloads += (point >= max(neighbour, self._highest)) + (point <= min(neighbour, self._lowest))
        if not passed_gate(stack, self._gate):
            stack = []
        if self._quantize:  # reversals that fall in one class tie, and ties close
            midpoints, stack = [self._midpoint(point) for point in stack], []
            cycles += count(stack, midpoints, 0.0)
        damage = _add(damage, self._damages(cycles))
        rises = self._damages([swing for swing in pairwise(stack) if swing[0] < swing[1]])
        halves = [each / 2 for each in self._damages(list(pairwise(stack)))]
        closed += len(cycles) + len(rises)
        return samples, closed, _add(damage, rises)[0], _add(damage, halves)[0], damage[0], overloads

    def _overloads_in(self, cycles: list[Cycle]) -> int:
        return sum((high >= self._highest) + (low <= self._lowest) for low, high in cycles) if self._model else 0

    def _quantized(self, cycles: list[Cycle]) -> list[Cycle]:
        if not self._quantize:
            return cycles
        quantized = [(self._midpoint(low), self._midpoint(high)) for low, high in cycles]
        return [(low, high) for low, high in quantized if low != high]

    def _damages(self, swings: list[tuple[float, float]]) -> list[float]:
        ranges = [abs(end - start) for start, end in swings]
        if self._model and swings:
            ranges = self._model.equivalent_range(ranges, [(start + end) / 2 for start, end in swings]).tolist()
        return [self._damage_at(stress_range) for stress_range in ranges]

    def _damage_at(self, stress_range: float) -> float:
        for start, m, c in self._segments:
            if stress_range >= start:
                return power(stress_range, m) * (1 / c)
        return 0.0

    def _class_of(self, stress: float) -> int:
        anchor, width, first, classes = self._grid
        return math.ceil(min(max((stress - anchor) / width, first + 1), first + classes)) - 1 - first

    def _midpoint(self, stress: float) -> float:
        anchor, width, first, _ = self._grid
        return anchor + (first + self._class_of(stress) + 0.5) * width
