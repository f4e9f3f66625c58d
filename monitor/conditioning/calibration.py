"""What the conditioning needs to know of a channel, and the conversion of readings to stress."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.filters import Cutoffs
from monitor.conditioning.temperature import Thermal
from monitor.signals import SignalBlock


class Calibration(NamedTuple):
    """How one gauge's readings are checked, and turned into stress."""

    mpa_per_unit: float
    valid: tuple[float, float]  # in the unit read
    raw_counts: bool  # the readings may come straight from a converter
    least_spike: float | None  # in the unit read; None leaves spikes in
    join_steps: bool
    stuck_after: float
    gate: float
    zero: float = 0.0  # the reading at no strain
    bend: float = 0.0  # a bridge's non-linearity: reading / (1 - bend * reading) is linear in strain
    missing: tuple[float, ...] | None = ()  # readings that mean "no value"; None believes even the well-known codes


class DerivedSpec(NamedTuple):
    """How a channel's gauges are combined, compensated and filtered."""

    weights: list[list[float]]  # a row for each plane, and a column for each gauge
    thermal: Thermal | None
    cutoffs: Cutoffs
    reject_stuck: bool


class Ring(NamedTuple):
    """The gauges of a ring."""

    angles: list[float]  # degrees
    weights: list[float]  # that correct their sensitivities

    @property
    def has_residual(self) -> bool:
        """Three gauges always fit."""
        return len(self.angles) > 3


class ChannelSpec(NamedTuple):
    """The conditioning of one channel."""

    planes: list[str]  # their names; only a rosette or a ring has more than one
    gauges: list[Calibration]
    derived: DerivedSpec | None  # None where the one gauge's stress is the channel's
    ring: Ring | None = None


class Scaler:
    """Turns readings into MPa."""

    def __init__(self, gauges: Sequence[Calibration]) -> None:
        self._factor, self._zero, self._bend = np.array([(g.mpa_per_unit, g.zero, g.bend) for g in gauges]).T
        self._linear = not self._bend.any()

    def process(self, readings: SignalBlock, offset: Floats) -> SignalBlock:
        """`offset` is added to the readings of each row."""
        rows, values = readings.rows, readings.values
        if np.count_nonzero(shift := offset - self._zero[rows]):
            values = values + shift[:, None]
        if not self._linear:  # joined steps could carry a reading to the pole
            values = values / np.maximum(1 - self._bend[rows, None] * values, 0.01)
        return readings.with_values(values * self._factor[rows, None])

    def readings_of(self, bounds: Floats, offset: Floats) -> Floats:
        """The inverse, of the least and most stress of every gauge. A negative factor swaps the two."""
        with np.errstate(all="ignore"):
            linear = bounds / self._factor
            readings = np.where(np.isfinite(linear), linear / (1 + self._bend * linear), linear)
        return np.sort(readings + self._zero - offset, axis=0)
