"""DamageCounter: input checks, the class grid and the results, around the counting kernel."""

import json
import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats, Integers
from monitor.counting import reference
from monitor.counting.grid import MAX_CLASSES, Grid, cell_count, classes_of
from monitor.counting.reference import HUGE
from monitor.counting.tally import Tally, Totals, pack_tally
from monitor.fatigue.curves import Curve
from monitor.fatigue.curves import curve as make_curve
from monitor.fatigue.mean_stress import MeanStress
from monitor.fatigue.mean_stress import mean_stress as make_model

try:
    from monitor.counting._kernel import Feeder, Kernel, count_rows, kernel_name
except ImportError as error:
    from monitor.counting.reference import Feeder, Kernel, count_rows, kernel_name

    warnings.warn(
        f"The compiled kernel is missing ({error}), so counting runs in Python: the same figures, far more slowly. "
        "Install a C compiler and Python's headers (apt install gcc python3-dev), then reinstall fatigue-monitor.",
        RuntimeWarning,
        stacklevel=1,
    )

__all__ = ["DamageCounter", "Figures", "RangeMean", "feed_rows", "kernel_name"]


class Figures(NamedTuple):
    """A counter's totals, each as the `DamageCounter` property of the same name."""

    samples: int
    cycles: int
    damage: float
    damage_astm: float
    damage_closed: float


class RangeMean(NamedTuple):
    """`counts[i, j]` cycles have a range of about `ranges[i]` and a mean of about `means[j]`, in MPa."""

    counts: Integers
    ranges: Floats
    means: Floats


class DamageCounter(Feeder):
    """Rainflow cycles and Miner damage of a stream of stress in MPa, in constant memory. One thread at a time.

    gate:      ranges below it are not counted.
    mean_stress: a model such as "goodman:rm=510", which is applied to each cycle.
    classes:   of the matrix. Damage does not depend on them, unless quantized.
    span:      (low, high) of the classes. If None they follow the signal, no narrower than `finest`.
    quantize:  compute damage from the class midpoints instead of the exact reversals. Needs a span.
    record:    keep each closed cycle until `take_closed`.
    """

    def __init__(
        self,
        curve: Curve | str,
        gate: float = 0.0,
        *,
        mean_stress: MeanStress | str | Mapping[str, Any] | None = None,
        classes: int = 64,
        span: tuple[float, float] | None = None,
        quantize: bool = False,
        record: bool = False,
        finest: float = 2**-10,
    ) -> None:
        if not 0 <= gate < math.inf:
            raise ValueError(f"gate must be a finite stress range of at least 0 MPa, not {gate!r}")
        if not (isinstance(classes, int | np.integer) and 2 <= classes <= MAX_CLASSES):
            raise ValueError(f"classes must be a whole number from 2 to {MAX_CLASSES}, not {classes!r}")
        if not 0 < finest < HUGE:
            raise ValueError(f"finest must be a finite class width above 0 MPa, not {finest!r}")
        if span is not None and not (len(span) == 2 and -HUGE < span[0] < span[1] < HUGE):
            raise ValueError(f"span must be (low, high) in MPa, finite and with low below high, not {span!r}")
        if quantize and span is None:
            raise ValueError("quantize needs fixed classes: give span=(low, high) in MPa")
        self._curve = make_curve(curve)
        self._model = None if mean_stress is None else make_model(mean_stress)
        self._gate = float(gate)
        self._classes, self._finest, self._quantize = int(classes), float(finest), bool(quantize)
        self._span = None if span is None else (float(span[0]), float(span[1]))
        self._damage_settings = self._curve.segments, self._model, self._gate, quantize and (self._span, self._classes)
        self._record = bool(record)
        self._start()

    def _start(self) -> None:
        self._cells = np.zeros(cell_count(self._classes), dtype=np.int64)
        if self._span is None:
            grid, finest = Grid.around(0.0, 0.0, self._classes, self._finest), self._finest
        else:
            low, high = self._span
            grid, finest = Grid(low, (high - low) / self._classes, 0, self._classes), 0.0
        rules = self._curve.segments, self._gate, self._quantize
        self._kernel = Kernel(*rules, self._cells, self._record, self._model, grid, finest)

    def _check_and_feed(self, stress: ArrayLike) -> None:
        block = _as_block(stress)
        if not self._kernel.feed(block):
            at = int(np.argmin((block > -HUGE) & (block <= HUGE)))
            raise ValueError(f"stress[{at}] is {block[at]}, so nothing in the block was counted; leave that sample out")

    @property
    def _grid(self) -> Grid:
        return Grid(*self._kernel.grid())

    def _filled(self) -> tuple[Integers, Integers]:
        cells = (self._cells != 0).nonzero()[0].astype(np.int64, copy=False)
        return cells, self._cells[cells]

    def _stack(self) -> Floats:
        return np.frombuffer(self._kernel.stack())

    def figures(self, followed_by: "DamageCounter | None" = None) -> Figures:
        """The figures so far; with `followed_by`, as if its samples had come next. Neither counter changes."""
        return Figures(*self._joined(followed_by)[:5])

    def damage_and_overloads(self, followed_by: "DamageCounter | None" = None) -> tuple[float, int]:
        """`followed_by` is as in `figures`."""
        figures = self._kernel.figures(None) if followed_by is None else self._joined(followed_by)
        return figures[2], figures[5]

    def _joined(self, followed_by: "DamageCounter | None") -> tuple[int, int, float, float, float, int]:
        if followed_by is None:
            return self._kernel.figures(None)
        if followed_by._damage_settings != self._damage_settings:
            raise ValueError("only counters with the same curve, gate, mean stress and quantization can be joined")
        return self._kernel.figures(followed_by._kernel)

    @property
    def curve(self) -> Curve:
        return self._curve

    @property
    def mean_stress(self) -> MeanStress | None:
        return self._model

    @property
    def overloads(self) -> int:
        """The peaks and valleys at or beyond the limits of the mean-stress model, the latest sample included."""
        return self.damage_and_overloads()[1]

    @property
    def gate(self) -> float:
        return self._gate

    @property
    def samples(self) -> int:
        return self._kernel.totals()[0]

    @property
    def cycles(self) -> int:
        """The closed cycles and the rises of the residue."""
        return self.figures().cycles

    @property
    def damage(self) -> float:
        """Miner's sum over the closed cycles and the rises of the residue. Without mean stress it never falls."""
        return self.figures().damage

    @property
    def damage_astm(self) -> float:
        """Miner's sum with each range of the residue as half a cycle (ASTM E1049)."""
        return self.figures().damage_astm

    @property
    def damage_closed(self) -> float:
        """Miner's sum over the closed cycles alone."""
        return self.figures().damage_closed

    @property
    def residue(self) -> Floats:
        """The reversals that no cycle has closed yet, oldest first; one point until the signal moves by the gate."""
        stack = self._stack()
        if not reference.passed_gate(stack[:2].tolist(), self._gate):
            stack = stack[:1]
        if not self._quantize:
            return stack.copy()
        residue: list[float] = []
        reference.count(residue, self._grid.midpoints(self._grid.classify(stack)).tolist(), 0.0)
        return np.array(residue)

    @property
    def matrix(self) -> Integers:
        """`matrix[i, j]` cycles rise from class i to class j. A copy, which sums to `cycles`."""
        matrix = np.zeros((self._classes, self._classes), dtype=np.int64)
        cells, counts = self._filled()
        matrix[classes_of(cells)] = counts
        stack = self._stack()
        classes = self._grid.classify(stack)
        swings = np.diff(stack)
        rises = (swings >= self._gate) & ((np.diff(classes) if self._quantize else swings) > 0)
        np.add.at(matrix, (classes[:-1][rises], classes[1:][rises]), 1)
        return matrix

    @property
    def edges(self) -> Floats:
        """Class i holds the stresses above `edges[i]`, up to and including `edges[i + 1]`."""
        return self._grid.edges()

    @property
    def class_width(self) -> float:
        return self._grid.width

    def range_mean(self) -> RangeMean:
        """The matrix by range and mean, cell for cell: means come in steps of half a class."""
        matrix, steps = self.matrix, np.arange(2 * self._classes - 1, dtype=np.float64)
        low, high = matrix.nonzero()
        counts = np.zeros((self._classes, len(steps)), dtype=np.int64)
        counts[high - low, high + low] = matrix[low, high]
        width = self._grid.width
        return RangeMean(counts, steps[: self._classes] * width, self._grid.edge(0) + (steps + 1) * width / 2)

    def take_closed(self) -> Floats:
        """The cycles closed since the last call, as rows of (low, high), in the order in which they closed."""
        return np.frombuffer(self._kernel.swap_record(b"")).reshape(-1, 2)

    def closed_damage_and_residue(self) -> tuple[float, Floats]:
        """As in `tally`, at a fraction of its cost."""
        _, _, hi, lo, _ = self._kernel.totals()
        return hi + lo, self._stack()

    def tally(self) -> Tally:
        samples, closed, hi, lo, overloads = self._kernel.totals()
        return Tally(samples, closed, (hi, lo), self._stack(), self._grid, *self._filled(), overloads)

    def tally_bytes(self) -> bytes:
        """`tally().to_bytes()`, at a fraction of its cost."""
        kernel = self._kernel
        return pack_tally(kernel.totals(), self._stack(), kernel.grid(), kernel.packed_cells())

    def absorb(self, tally: "Tally | DamageCounter") -> None:
        """Appends a record that follows this one, counted apart. Its closed cycles keep their damage."""
        if isinstance(tally, DamageCounter):
            self._append(tally._kernel.totals(), tally._stack(), tally._cells.copy(), tally._grid)
            return
        tally.check()
        cells = np.zeros(cell_count(tally.grid.classes), dtype=np.int64)
        np.add.at(cells, tally.cells, tally.counts)
        self._append(tally.totals(), tally.residue, cells, tally.grid)

    def _append(self, totals: Totals, residue: Floats, cells: Integers, grid: Grid) -> None:
        self.feed(residue)
        self._kernel.add_cells(cells, grid)
        self._kernel.add(totals[0] - len(residue), *totals[1:])

    def _settings(self) -> dict[str, Any]:
        return {
            "curve": self._curve.describe(),
            "gate": self._gate,
            "classes": self._classes,
            "span": self._span and list(self._span),
            "quantize": self._quantize,
            "finest": self._finest,
        } | ({"mean_stress": self._model.describe()} if self._model else {})

    def state(self) -> bytes:
        """The settings and the count, for `restore`. Cycles that wait for `take_closed` are not part of it."""
        return json.dumps(self._settings()).encode() + b"\n" + self.tally_bytes()

    def restore(self, state: bytes) -> None:
        """Replaces the count by a saved one. ValueError, and no change, if it is damaged or has other settings."""
        line, _, data = bytes(state).partition(b"\n")
        try:
            saved = dict(json.loads(line))
        except (ValueError, TypeError):
            raise ValueError("this is not a counter's state, or it is damaged; restore it from a backup") from None
        for name, value in ({"mean_stress": None} | self._settings()).items():
            if saved.get(name) != value:
                raise ValueError(
                    f"the state was saved with {name} {saved.get(name)!r}, but this counter has {value!r}; "
                    "make the counter with the saved settings"
                )
        tally = Tally.from_bytes(data)
        tally.check()
        self.__setstate__((tally, b""))

    def __reduce__(self) -> tuple[object, ...]:
        blank = partial(type(self), **self._settings(), record=self._record)
        if untaken := bytes(self._kernel.swap_record(b"")) if self._record else b"":
            self._kernel.swap_record(untaken)
        return blank, (), (self.tally(), untaken)

    def __setstate__(self, state: tuple[Tally, bytes]) -> None:
        tally, untaken = state
        self._start()
        self.absorb(tally)
        if self._record:
            self._kernel.swap_record(untaken)

    def __repr__(self) -> str:
        return f"<DamageCounter: {self.samples} samples, {self.cycles} cycles, damage {self.damage:.4g}>"


def feed_rows(
    past: list[DamageCounter], recent: list[DamageCounter], rows: Integers, block: Floats, lengths: Integers
) -> tuple[Floats, Integers]:
    """Feeds `block[i, :lengths[i]]` to `recent[rows[i]]`. Gives the damage and overloads of each, after its `past`."""
    rows, lengths = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(lengths, np.int64)
    block = np.ascontiguousarray(block, np.float64)
    if block.ndim != 2 or len(block) != len(rows):
        raise ValueError(f"expected a signal for each of {len(rows)} rows, but their shape is {block.shape}")
    block = block if block.flags.aligned else block.copy()
    damage, overloads = np.empty(len(rows)), np.empty(len(rows), np.int64)
    if (at := count_rows(past, recent, rows, block, lengths, damage, overloads)) < len(rows):
        past[rows[at]].figures(recent[rows[at]])  # one of these two says what is wrong
        recent[rows[at]].feed(block[at, : lengths[at]])
        raise AssertionError("the kernel refused a row that can be counted")
    return damage, overloads


def _as_block(stress: ArrayLike) -> Floats:
    if hasattr(stress, "mask") and np.ma.is_masked(stress):
        raise ValueError("stress has masked samples, so nothing was counted; feed stress.compressed()")
    array = np.asarray(stress)
    if array.ndim != 1:
        raise ValueError(f"stress must be a one-dimensional array of samples, but its shape is {array.shape}")
    if array.dtype.kind not in "fiuO":
        raise ValueError(f"stress must hold real numbers, not {array.dtype}")
    try:
        block = np.ascontiguousarray(array, dtype=np.float64)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"stress must hold real numbers: {error}") from None
    return block if block.flags.aligned else block.copy()
