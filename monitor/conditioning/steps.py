"""A change of level across a gap, as when an amplifier zeroes itself at boot. All in the unit read."""

import sys
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.calibration import Calibration
from monitor.signals import Part, SignalBlock

RECENT = 30.0  # seconds; the signal of this long to twice as long is remembered
SMALLEST_STEP = 2.0  # MPa beyond the recent signal
SURE = 5  # readings, whose median is a level


class StepDetector(Part):
    """A vibration resumes at any phase, so only a reading outside the range of the recent ones is a step."""

    saved = "low", "high", "earlier_low", "earlier_high", "ends", "latest", "interrupted", "offset"

    def __init__(self, names: Sequence[str], gauges: Sequence[Calibration]) -> None:
        super().__init__(names)
        self._gauges = gauges
        self.low, self.earlier_low = np.full((2, len(names)), np.inf)  # of the present window, and the one before
        self.high, self.earlier_high = np.full((2, len(names)), -np.inf)
        self.ends, self.latest = np.zeros((2, len(names)))
        self.interrupted = np.zeros(len(names), bool)
        """The amplifier may have restarted before the next reading."""
        self.offset = np.zeros(len(names))
        """To be added to every reading, to undo the steps that were joined."""

    def process(self, readings: SignalBlock, time: Floats) -> dict[int, float]:
        """The steps at the start of this block, in MPa, by row. `time` is that of each gauge's signal."""
        rows, steps = readings.rows, {}
        for at in self.interrupted[rows].nonzero()[0].tolist():
            if step := self._resume(row := rows.item(at), readings.values.item(at, 0)):
                steps[row] = step
        if len(over := rows[time[rows] >= self.ends[rows]]):
            self.earlier_low[over], self.earlier_high[over] = self.low[over], self.high[over]
            self.low[over], self.high[over], self.ends[over] = np.inf, -np.inf, time[over] + RECENT
        self.low[rows] = np.minimum(self.low[rows], readings.low)
        self.high[rows] = np.maximum(self.high[rows], readings.high)
        self.latest[rows] = readings.values[:, -1]
        return steps

    def joins(self, row: int) -> bool:
        return self._gauges[row].join_steps

    def reach(self, row: int) -> float:
        """How far a reading can lie from the `latest`, if it follows that directly."""
        low, high = self._known_range(row)
        return high - low if low < high else sys.float_info.max  # it is saved as JSON

    def reset(self, row: int) -> None:
        self._forget_range(row)
        self.interrupted[row], self.offset[row] = False, 0.0

    def _resume(self, row: int, reading: float) -> float:
        gauge, self.interrupted[row] = self._gauges[row], False
        low, high = self._known_range(row)
        if low > high or low <= reading <= high:
            return 0.0
        self._forget_range(row)
        step: float = reading - self.latest.item(row)
        self.offset[row] -= step * gauge.join_steps
        return step * gauge.mpa_per_unit

    def _known_range(self, row: int) -> tuple[float, float]:
        gauge = self._gauges[row]
        margin = max(SMALLEST_STEP, gauge.gate) / abs(gauge.mpa_per_unit)
        low, high = min(self.low[row], self.earlier_low[row]), max(self.high[row], self.earlier_high[row])
        return float(low - margin), float(high + margin)

    def _forget_range(self, row: int) -> None:
        self.low[row] = self.earlier_low[row] = np.inf
        self.high[row] = self.earlier_high[row] = -np.inf
        self.ends[row] = 0.0


def jumps(readings: Floats, latest: Floats, reach: Sequence[float]) -> bool:
    """Whether any gauge, a row each, begins at a level that is out of `reach` of its `latest` reading."""
    firsts = (own[np.isfinite(own)][:SURE] for own in readings)
    return any(
        len(own) and min(abs(own[0] - before), abs(np.median(own) - before)) > most
        for own, before, most in zip(firsts, latest, reach, strict=True)
    )


def place_of_step(readings: Floats, level: float, step: float) -> int:
    """How many of these readings came before a step from that level. It may lie before or after them all."""
    usable = np.flatnonzero(np.isfinite(readings))
    if not (step and len(usable)):
        return len(readings)
    moved = (readings[usable] - level) / step
    misfit = np.append(0.0, np.cumsum(moved.clip(0, 1) - 0.5))  # with so many left as they are; a glitch weighs little
    best = int(misfit.argmin())
    if 0 < best < len(usable) and moved[best] - moved[best - 1] > 0.5:
        return usable.item(best)
    return 0 if misfit[-1] > 0 else len(readings)
