"""Channels whose stress is not simply one gauge's: a sum, a rosette, a ring, or a compensated or filtered gauge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from drivers.arrays import Flags, Floats
from monitor.conditioning.calibration import Calibration, DerivedSpec
from monitor.conditioning.filters import ORDERS, LinearFilter
from monitor.conditioning.health import MINUTE, STUCK_SAMPLES, HealthState
from monitor.conditioning.residuals import ResidualCheck
from monitor.conditioning.temperature import Compensation
from monitor.conditioning.units import ASSUMED_RATE
from monitor.signals import Columns, Part, State

DECIMALS = 9  # of MPa; the rounding errors of a sum or a filter must not be counted as cycles


class DerivedChannel:
    """What it remembers is in the unit read, so that it outlasts a corrected factor."""

    def __init__(self, spec: DerivedSpec, gauge: Calibration, health: HealthState, row: int) -> None:
        """`gauge` is its first, and `row` that gauge's. It shows the faults of the whole channel."""
        self.spec, self._gauge, self._health, self._row = spec, gauge, health, row
        self._weights = np.array(spec.weights) / gauge.mpa_per_unit
        self._thermal_weights = np.array([[sum(plane)] for plane in spec.weights])
        self.reset()

    def reset(self) -> None:
        self.compensation, self._interval = Compensation(), 0.0
        self._unchanged = [[0.0, 0.0] for _ in self.spec.weights[0]]  # each gauge's latest reading, and how often
        self.drop_held()

    def drop_held(self) -> None:
        self._corrections: list[float] = []  # of the readings that the despikers hold
        self._restart_filters()

    def on_temperature(self, readings: Floats) -> None:
        """Of a thermometer that is not sampled with the gauges."""
        if thermal := self.spec.thermal:
            for degrees in readings.tolist():
                self.compensation.on_reading(thermal, degrees)

    def on_step(self) -> None:
        if not self._gauge.join_steps:
            self._restart_filters()  # a low-pass would ring, and a high-pass would pass what drifted in the gap

    def accept(self, readings: Floats, valid: Flags, seconds: float, temperatures: Floats | None) -> Flags:
        """Which samples can be used: those at which every gauge can be. `readings` has a row for each gauge."""
        count, accepted = readings.shape[1], np.logical_and.reduce(valid)
        self._interval = seconds / count or self._interval
        if self.spec.reject_stuck:
            accepted &= ~self._stuck(readings, seconds / count or 1 / ASSUMED_RATE)
        if thermal := self.spec.thermal:
            self._corrections += self.compensation.corrections(thermal, count, seconds, temperatures)[accepted].tolist()
            if (stale_at := self.compensation.stale_at) is not None:
                since, self.compensation.stale_at = self.compensation.time - stale_at, None
                self._health.show("uncompensated", self._row, min(MINUTE, thermal.stale_after) - since)
        return np.asarray(accepted)

    def combine(self, stresses: Sequence[Floats]) -> tuple[Floats, Floats]:
        """From the stress of each gauge to that of each plane. Then the same before the filter, if there is one."""
        values = self._unfiltered(stresses)
        unfiltered = self._in_mpa(values)
        if not self.spec.cutoffs:
            return unfiltered, unfiltered[:0]
        for plane, own in zip(values, self._filters, strict=True):
            plane[:] = own.feed(plane, self._interval)
        return self._in_mpa(values), unfiltered

    def _in_mpa(self, values: Floats) -> Floats:
        return (values * self._gauge.mpa_per_unit).round(DECIMALS)

    def _unfiltered(self, stresses: Sequence[Floats]) -> Floats:
        """In the unit read."""
        values = np.zeros((len(self._weights), count := len(stresses[0])))
        for stress, weights in zip(stresses, self._weights.T, strict=True):
            values += stress * weights[:, None]
        if self.spec.thermal:
            values -= self._thermal_weights * np.array(self._corrections[:count])
            del self._corrections[:count]
        return values

    def _restart_filters(self) -> None:
        self._filters = [LinearFilter(self.spec.cutoffs) for _ in self._weights]

    def _stuck(self, readings: Floats, interval: float) -> Flags:
        """Where a gauge has stood still for too long. What the others make of it there is not the stress."""
        most = max(STUCK_SAMPLES, self._gauge.stuck_after / interval)
        position, stuck = np.arange(readings.shape[1]), np.zeros(readings.shape[1], bool)
        for signal, unchanged in zip(readings, self._unchanged, strict=True):
            last = signal.item(-1)
            if 1 < len(signal) <= most - unchanged[1] and math.isfinite(last) and last != signal.item(-2):
                unchanged[:] = last, 1.0  # it cannot have stood long enough, and it moved at the end
                continue
            moved = signal != np.append(unchanged[0], signal[:-1])
            age = position + 1 - np.maximum.accumulate(np.where(moved, position, -unchanged[1]))
            unchanged[:] = (last, float(age[-1])) if math.isfinite(last) else (0.0, 0.0)
            stuck |= age > most
        if stuck.any():
            self._health.show("stuck", self._row, interval / 2)
        return stuck

    def snapshot(self) -> State:
        return {
            "interval": self._interval,
            "unchanged": [list(each) for each in self._unchanged],
            "compensation": asdict(self.compensation) if self.spec.thermal else {},
            "corrections": list(self._corrections),
            **{kind: [each.state[kind] for each in self._filters] for kind in ORDERS},
        }

    def restore(self, state: State) -> None:
        self._interval, self._corrections = state["interval"], list(state["corrections"])
        self._unchanged = [list(each) for each in state["unchanged"]]
        self.compensation = Compensation(**state["compensation"])
        self._restart_filters()
        for kind in ORDERS:
            for own, saved in zip(self._filters, state.get(kind, ()), strict=False):
                own.state[kind] = saved


class ChannelParts(Part):
    """What only some channels of a group have, as one part."""

    def __init__(self, channels: Mapping[str, DerivedChannel | ResidualCheck]) -> None:
        super().__init__(list(channels))
        self._channels = list(channels.values())

    def snapshot(self) -> Columns:
        states = [channel.snapshot() for channel in self._channels]
        return {key: [state[key] for state in states] for key in (states[0] if states else ())}

    def restore(self, row: int, state: State) -> None:
        self._channels[row].restore(state)
