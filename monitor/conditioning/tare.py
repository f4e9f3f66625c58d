"""The last step of the conditioning: taking off the level that the user has declared to be zero stress."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Integers
from monitor.conditioning.units import ASSUMED_RATE
from monitor.signals import Columns, Part, SampleBuffer, SignalBlock

MEAN_SECONDS = 2.0
MOST_SAMPLES = 2048  # in the mean


class Tare(Part):
    """Has a row for each plane, and keeps its running mean, which the next tare would make the zero."""

    saved = "level", "stress"

    def __init__(self, names: Sequence[str], mpa_per_unit: Sequence[float]) -> None:
        super().__init__(names)
        self._mpa_per_unit = np.array(mpa_per_unit)
        self._recent, self._interval = SampleBuffer(len(names)), np.full(len(names), 1 / ASSUMED_RATE)
        self.offset = np.zeros(len(names))
        """In MPa."""
        self.level = np.full(len(names), np.nan)  # the running mean when it was last worked out
        self.stress = np.full(len(names), np.nan)
        """The latest, with the tare taken off."""

    def process(self, stress: SignalBlock) -> SignalBlock:
        rows = stress.rows
        intervals = np.where(stress.seconds > 0, stress.seconds / stress.lengths, self._interval[rows])
        self._interval[rows] = intervals
        self._recent.add(stress, most=math.ceil(min(MOST_SAMPLES, MEAN_SECONDS / intervals.min(initial=MEAN_SECONDS))))
        if np.count_nonzero(offset := self.offset[rows]):
            stress = stress.with_values(stress.values - offset[:, None])
        self.stress[rows] = stress.values[:, -1]
        return stress

    def has_samples(self, row: int) -> bool:
        """Whether the running mean is of this run, and not a saved one."""
        return bool(self._recent.size[row])

    def running_mean(self, row: int) -> float:
        """Before any tare, in the unit read. NaN if it is unknown."""
        if self.has_samples(row):
            self._update_levels(np.array([row]))
        return float(self.level[row])

    def _update_levels(self, rows: Integers) -> None:
        wanted = np.minimum(
            (MEAN_SECONDS / self._interval[rows]).round().clip(1, MOST_SAMPLES), self._recent.size[rows]
        )
        for count in set(wanted.tolist()):
            alike = rows[wanted == count]
            sums = np.add.reduce(self._recent.latest(alike, int(count)), axis=1)
            self.level[alike] = sums / count / self._mpa_per_unit[alike]

    def set(self, row: int, offset: float) -> None:
        self.stress[row] += self.offset[row] - offset
        self.offset[row] = offset

    def reset(self, row: int) -> None:
        self._recent.take(row)
        self.level[row] = math.nan

    def snapshot(self) -> Columns:
        self._update_levels(np.flatnonzero(self._recent.size))
        return super().snapshot()
