"""Whether a gauge can be believed. Time here is that of the signal, so a recording is judged like a live gauge."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Flags, Floats, Integers
from monitor.conditioning.calibration import Calibration
from monitor.conditioning.faults import BITS, Fault
from monitor.conditioning.shapes import FLAT_TOP, extremes, flat_tops, is_coarse, runs
from monitor.conditioning.units import ASSUMED_RATE
from monitor.signals import Columns, Part, SampleBuffer, SignalBlock, State

try:
    from monitor.conditioning._checks import survey
except ImportError:  # the counting kernel warns of a missing compiler
    from monitor.conditioning.checks import survey

MINUTE = 60.0  # a fault shows at least so long after its last sign
MEMORY = 600.0  # seconds, for signs that come only with a heavy load
_THIS_BLOCK = 1e-6  # seconds; over as soon as the next block comes
FULL_SCALE = -(2.0**23), 2.0**23 - 1  # what a 24-bit converter such as the HX711 gives when it fails
STUCK_SAMPLES = 20
RAIL_SAMPLES = 5
FLAT_TOPS = 3
REJECTIONS, REJECTED_SHARE = 10, 0.01
SMALLEST_LOAD = 10.0  # MPa; the shape of less may be that of noise
SHORTEST_WINDOW, USUAL_WINDOW, LONGEST_WINDOW = 32, 512, 8192  # samples whose shape is checked together


class HealthState(Part):
    """The time of each gauge's signal, and until when each of its faults shows."""

    saved = ("time",)

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self.time = np.zeros(len(names))
        self._table = np.zeros((len(BITS), len(names)))  # 0 if the fault has never shown
        self._until = dict(zip(BITS, self._table, strict=True))
        self._bits: Integers = np.array([*BITS.values()])
        self.signs: defaultdict[int, dict[Fault, str]] = defaultdict(dict)
        """By row: the value and the limit by which a fault last showed, in words. Not saved."""

    def advance(self, readings: SignalBlock) -> None:
        self.time[readings.rows] += _duration(readings)

    def show(self, fault: Fault, rows: int | Integers, seconds: float = MINUTE) -> None:
        self._until[fault][rows] = self.time[rows] + seconds

    def faults(self, rows: Integers, *, ever: bool = False) -> Integers:
        showing: Flags = self._table[:, rows] > (0 if ever else self.time[rows])
        return self._bits @ showing

    def snapshot(self) -> Columns:
        return super().snapshot() | {fault: until.tolist() for fault, until in self._until.items() if until.any()}

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        self._table[:, row] = [state.get(fault, 0.0) for fault in BITS]


class RangeCheck(Part):
    """Rejects readings outside the valid range. Many of them are a fault, and so are several in a row at a limit."""

    saved = "at_rail", "rejected", "offered", "since"

    def __init__(self, health: HealthState, gauges: Sequence[Calibration]) -> None:
        super().__init__(health.names)
        self._health, self._gauges = health, gauges
        self._above, self._below = np.array([gauge.valid for gauge in gauges]).T
        raw = np.array([gauge.raw_counts for gauge in gauges])
        self._above[raw] = np.maximum(self._above[raw], FULL_SCALE[0])
        self._below[raw] = np.minimum(self._below[raw], FULL_SCALE[1])
        self.at_rail = np.zeros(len(gauges), np.int64)  # the latest readings in a row
        self.rejected, self.offered = np.zeros((2, len(gauges)), np.int64)
        self.since = np.zeros(len(gauges))  # the time from which those two are counted

    def process(self, readings: SignalBlock) -> Flags | None:
        """Which readings are valid; None if all are."""
        rows = readings.rows
        self.offered[rows] += readings.lengths
        inside = (self._above[rows] < readings.low) & (readings.high < self._below[rows])  # NaN fails this too
        if np.count_nonzero(inside) == len(rows):
            self.at_rail[rows] = 0
            return None
        self.at_rail[rows[inside]] = 0
        valid = np.ones(readings.values.shape, bool)
        for at in np.flatnonzero(~inside).tolist():
            valid[at] = self._check(rows.item(at), readings.values[at])
        return valid

    def _check(self, row: int, readings: Floats) -> Flags:
        least, most = self._gauges[row].valid
        valid, at_rail = (least <= readings) & (readings <= most), (readings <= least) | (readings >= most)
        if self._gauges[row].raw_counts:
            failed = (readings == FULL_SCALE[0]) | (readings == FULL_SCALE[1])
            valid, at_rail = valid & ~failed, at_rail | failed
        starts, lengths = runs(at_rail)
        if len(starts) and starts[0] == 0:
            lengths[0] += self.at_rail[row]
        if lengths.max(initial=0) >= RAIL_SAMPLES:
            self._health.show("saturated", row)
            longest = readings.item(starts[lengths.argmax()])
            self._health.signs[row]["saturated"] = _against_limit(longest, least, most)
        if not valid.all():
            self._health.signs[row]["rejected"] = _against_limit(readings[~valid].item(-1), least, most)
        self.at_rail[row] = min(lengths[-1], RAIL_SAMPLES) if at_rail[-1] else 0
        self.count_rejected(row, len(readings) - int(np.count_nonzero(valid)), len(readings))
        return valid

    def count_rejected(self, row: int, rejected: int, offered: int) -> None:
        """So many of the latest block's readings."""
        if rejected:
            time = self._health.time[row]
            if time - self.since[row] > MINUTE and self.offered[row] - offered >= REJECTIONS / REJECTED_SHARE:
                self.rejected[row], self.offered[row], self.since[row] = 0, offered, time
            self.rejected[row] += rejected
            if self.rejected[row] >= max(REJECTIONS, REJECTED_SHARE * self.offered[row]):
                self._health.show("rejected", row)


class StuckCheck(Part):
    """Finds a stress that does not change."""

    saved = "value", "seconds", "samples"

    def __init__(self, health: HealthState, gauges: Sequence[Calibration]) -> None:
        super().__init__(health.names)
        self._health, self._limit = health, np.array([gauge.stuck_after for gauge in gauges])
        self._long = self._limit / 10  # a longer block could hide a standstill
        self.value = np.full(len(gauges), np.nan)  # the latest, if it has stood still, and for how long
        self.seconds, self.samples = np.zeros(len(gauges)), np.zeros(len(gauges), np.int64)

    def process(self, stress: SignalBlock) -> None:
        rows, seconds = stress.rows, _duration(stress)
        flat, long = stress.low == stress.high, seconds > self._long[rows]
        if not np.count_nonzero(flat | long):
            self.value[rows] = np.nan
            return
        for at in (long & ~flat).nonzero()[0].tolist():
            self._check_within(rows.item(at), stress.signals[at], seconds[at] / stress.lengths[at])
        self.value[rows[~(flat | long)]] = np.nan
        rows, value = rows[flat], stress.low[flat]
        same, self.value[rows] = self.value[rows] == value, value
        self.seconds[rows] = self.seconds[rows] * same + seconds[flat]
        self.samples[rows] = self.samples[rows] * same + stress.lengths[flat]
        stuck = (self.seconds[rows] >= self._limit[rows]) & (self.samples[rows] >= STUCK_SAMPLES)
        self._health.show("stuck", rows[stuck], _THIS_BLOCK)
        for row in rows[stuck].tolist():
            self._note(row, self.value.item(row))

    def _note(self, row: int, stress: float) -> None:
        self._health.signs[row]["stuck"] = f"{stress:.4g} MPa, beyond `stuck_after` = {self._limit[row]:g} s"

    def _check_within(self, row: int, stress: Floats, interval: float) -> None:
        starts, repeats = runs(stress[1:] == stress[:-1])
        samples = np.append(repeats + 1, 0)
        seconds = samples * interval
        if stress[0] == self.value[row] and len(starts) and starts[0] == 0:
            samples[0], seconds[0] = samples[0] + self.samples[row], seconds[0] + self.seconds[row]
        if seconds.max() >= self._limit[row] and samples.max() >= STUCK_SAMPLES:
            self._health.show("stuck", row, _THIS_BLOCK)
            self._note(row, stress.item(starts[seconds.argmax()]))
        self.value[row], self.samples[row] = stress[-1], samples[-2] if stress[-1] == stress[-2] else 1
        self.seconds[row] = self.samples[row] * interval


class ShapeCheck(Part):
    """Finds clipped peaks, and cycles with too few samples, once enough of the signal has gathered."""

    saved = "rails", "wear", "coarse_wear"

    def __init__(self, health: HealthState, gauges: Sequence[Calibration]) -> None:
        super().__init__(health.names)
        self._health, self._smallest = health, [max(SMALLEST_LOAD, gauge.gate) for gauge in gauges]
        self._buffer, self._checked_at = SampleBuffer(len(gauges)), np.zeros(len(gauges))
        self.rails = np.zeros((len(gauges), 2, 3))  # below and above: the level, its flat tops, when it is forgotten
        self.wear, self.coarse_wear = np.zeros((2, len(gauges)))  # a fading measure of damage; its undersampled part

    def process(self, stress: SignalBlock) -> None:
        rows = stress.rows
        if (
            stress.values.shape[1] >= 4 * LONGEST_WINDOW and stress.lengths.min() >= 4 * LONGEST_WINDOW
        ):  # spare the copy
            for row, signal in zip(rows.tolist(), stress.signals, strict=True):
                self._check_all(row, np.append(self._buffer.take(row), signal) if self._buffer.size[row] else signal)
            return
        self._buffer.add(stress)
        size, waited = self._buffer.size[rows], self._health.time[rows] - self._checked_at[rows]
        due = ((waited >= 1) & (size >= USUAL_WINDOW)) | (waited >= MINUTE / 2) | (size >= 4 * LONGEST_WINDOW)
        self.flush(rows[due])

    def flush(self, rows: Integers) -> None:
        """Check what has gathered."""
        for row in rows[self._buffer.size[rows] >= SHORTEST_WINDOW].tolist():
            self._check_all(row, self._buffer.take(row))

    def _check_all(self, row: int, values: Floats) -> None:
        time, windows = self._health.time.item(row), math.ceil(len(values) / LONGEST_WINDOW)
        seconds, self._checked_at[row] = time - self._checked_at.item(row), time
        for window in np.array_split(values, windows) if windows > 1 else [values]:
            self._check(row, window, seconds / windows, time)

    def _check(self, row: int, values: Floats, seconds: float, time: float) -> None:
        low, high = extremes(values)
        kept, wear = math.exp(-seconds / MEMORY), (high - low) ** 3 * len(values)
        self.wear[row] = self.wear.item(row) * kept + wear
        self.coarse_wear[row] *= kept
        if high - low < self._smallest[row]:
            return
        rails, (at_low, at_high, steps, swings) = self.rails[row].tolist(), survey(values, low, high)
        for rail, level, count, outwards in (rails[0], low, at_low, -1), (rails[1], high, at_high, 1):
            if (level - rail[0]) * outwards > 0 or time >= rail[2]:
                rail[:] = level, 0, time + MEMORY
            if level == rail[0] and count >= FLAT_TOP and (tops := flat_tops(values, level)):
                rail[1:] = rail[1] + tops, time + MEMORY
                if rail[1] >= FLAT_TOPS:
                    self._health.show("saturated", row, MEMORY)
                    self._health.signs[row]["saturated"] = f"flat at {level:.4g} MPa, likely the amplifier's limit"
        self.rails[row] = rails
        if is_coarse(values, high - low, steps, swings):
            self.coarse_wear[row] += wear
            if self.coarse_wear[row] > self.wear[row] / 2:
                self._health.show("undersampled", row, MEMORY)


def _against_limit(reading: float, least: float, most: float) -> str:
    if math.isnan(reading):
        return "one was not a number"
    if least < reading < most:
        return f"a reading of {reading:.10g}, the limit of a 24-bit converter"
    return f"a reading of {reading:.10g}, where the valid range ends at {least if reading <= least else most:.10g}"


def _duration(block: SignalBlock) -> Floats:
    if np.count_nonzero(block.seconds) == len(block.seconds):
        return block.seconds
    return np.where(block.seconds, block.seconds, block.lengths / ASSUMED_RATE)
