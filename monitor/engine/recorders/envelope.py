"""The recent extremes of each plane."""

from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.engine.counters import Counters
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.signals import Columns, State, finite_column

SLOTS = 10  # in a window


class EnvelopeRecorder(Recorder):
    """The lowest and highest stress of the latest `window` seconds of signal, to a tenth of the window."""

    def __init__(self, counters: Counters, windows: Sequence[float]) -> None:
        super().__init__(counters.names)
        self._time, self.window = counters.measured_seconds, np.array(windows)
        self._slots = np.empty((3, SLOTS + 1, len(windows)))  # the end, low and high of each, the latest first
        self._slots.T[:] = _EMPTY
        self._end, self._low, self._high = self._slots[:, 0]

    def on_block(self, block: CountedBlock) -> None:
        rows = block.stress.rows
        if len(over := rows[self._time[rows] > self._end[rows]]):
            self._begin_slot(over)
        self._low[rows] = np.fmin(self._low[rows], block.stress.low)
        self._high[rows] = np.fmax(self._high[rows], block.stress.high)

    def _begin_slot(self, rows: Integers) -> None:
        time, window, older = self._time[rows], self.window[rows], self._slots[:, :-1, rows]
        self._slots[:, 1:, rows] = np.where(older[0] > time - window, older, _EMPTY[:, None, None])
        self._end[rows] = np.ceil(time / (window / SLOTS)) * (window / SLOTS)
        self._low[rows] = self._high[rows] = np.nan

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        self._slots.T[row] = _EMPTY

    def bounds(self, rows: Integers | slice) -> tuple[Floats, Floats]:
        """NaN before the first sample."""
        return np.fmin.reduce(self._slots[1][:, rows]), np.fmax.reduce(self._slots[2][:, rows])

    def figures(self, rows: Integers) -> Columns:
        low, high = self.bounds(rows)
        with np.errstate(all="ignore"):
            figures = {"stress_min": low, "stress_max": high, "stress_range": high - low}
        return {key: finite_column(each) for key, each in figures.items()}

    def snapshot(self) -> Columns:
        """As one slot."""
        low, high = self.bounds(slice(None))
        return {"end": self._end.tolist(), "low": low.tolist(), "high": high.tolist()}

    def restore(self, row: int, state: State) -> None:
        self._slots[:, 0, row] = state["end"], state["low"], state["high"]


_EMPTY = np.array([-np.inf, np.nan, np.nan])
