"""Whether the gauges of a ring agree. Four or more leave a residual of the fit, and sound ones leave only noise."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.calibration import Calibration, Ring
from monitor.conditioning.health import MINUTE, HealthState
from monitor.conditioning.rings import fit_ring
from monitor.conditioning.units import ASSUMED_RATE
from monitor.signals import State

WINDOW_SECONDS, SHORTEST_WINDOW, LONGEST_WINDOW = 5.0, 64, 16384  # and samples
CONFIRMED = 3  # windows in a row
TOLERANCE = 0.25  # of the largest stress of a gauge; gauge factors, positions and the wall itself differ by less
SMALLEST_ERROR = 2.0  # MPa, as a standard deviation
SMALLEST_DRIFT = 10.0  # MPa
GLITCH_SAMPLES = 8  # a residual that lies in fewer is left to the screen


class ResidualCheck:
    """That of one ring. A residual is stated as the error of one gauge that would cause it."""

    def __init__(self, ring: Ring, gauge: Calibration, health: HealthState, row: int) -> None:
        """`gauge` is its first, and `row` that gauge's."""
        self._angles, self._health, self._row = ring.angles, health, row
        self._weights, self._mpa_per_unit = np.array(ring.weights)[:, None], gauge.mpa_per_unit
        self._smallest, count = max(SMALLEST_ERROR, gauge.gate / 2), len(ring.angles)
        self._to_residual = fit_ring(np.eye(count), ring.angles).residual
        self._to_error = math.sqrt(count / (count - 3))
        self.reset()

    def reset(self) -> None:
        self._blocks: list[Floats] = []
        self._samples = 0
        self._first_levels: list[float] = []  # in the unit read, so that they outlast a corrected factor
        self._wrong = self._drifted = 0  # windows in a row

    def process(self, stresses: Sequence[Floats], seconds: float) -> None:
        """`stresses` are those of its gauges. The windows do not depend on the blocks."""
        if not (count := len(stresses[0])):
            return
        interval = seconds / count or 1 / ASSUMED_RATE
        length = min(max(round(WINDOW_SECONDS / interval), SHORTEST_WINDOW), LONGEST_WINDOW)
        self._blocks.append(np.array(stresses) * self._weights)
        self._samples += count
        if self._samples >= length:
            gathered, self._samples = np.hstack(self._blocks), self._samples % length
            *windows, rest = np.hsplit(gathered, range(length, gathered.shape[1] + 1, length))
            self._blocks = [rest.copy()]
            for window in windows:
                self._check_level(window)
                self._check_load(window)
                if max(self._wrong, self._drifted) >= CONFIRMED:
                    self._health.show("inconsistent", self._row, max(MINUTE, 2 * length * interval))

    def _check_load(self, window: Floats) -> None:
        """A wrong sensitivity leaves a residual that follows the load. Noise leaves one that does not."""
        swings = window - window.mean(axis=1, keepdims=True)
        residual, load = self._to_residual @ swings, swings.std(axis=1).max()
        squares = np.square(residual).sum(axis=0)
        if load < self._smallest or squares.sum() ** 2 < GLITCH_SAMPLES * np.square(squares).sum():
            return  # no evidence either way, so a fault lasts through a calm
        fitted = (swings - residual).T
        following = (fitted @ np.linalg.lstsq(fitted, residual.T, rcond=1e-6)[0]).T
        error = self._error(following)
        if error > max(self._smallest, TOLERANCE * load) and error**2 > self._error(residual) ** 2 / 2:
            self._wrong = min(self._wrong + 1, CONFIRMED)
            self._note(f"as if one were wrong by {error:.3g} MPa rms, where the load is {load:.3g}", following)
        else:
            self._wrong = 0

    def _check_level(self, window: Floats) -> None:
        """Levels are compared with the first ones, so the gauges' zeros do not matter."""
        levels, residual = window.mean(axis=1), self._to_residual @ window
        scatter = self._error(residual - residual.mean(axis=1, keepdims=True)) / math.sqrt(window.shape[1])
        if not self._first_levels and scatter < SMALLEST_DRIFT / 10:  # not those of a window with a glitch
            self._first_levels = (levels / self._mpa_per_unit).tolist()
        if not self._first_levels:
            return
        moved = levels - np.array(self._first_levels) * self._mpa_per_unit
        error = self._error(drift := self._to_residual @ moved[:, None])
        load = max(np.abs(moved).max(), window.std(axis=1).max() / 2)
        if error > max(SMALLEST_DRIFT, TOLERANCE * load) + 4 * scatter:
            self._drifted = min(self._drifted + 1, CONFIRMED)
            self._note(f"as if one had drifted by {error:.3g} MPa since the start or the last `tare`", drift)
        else:
            self._drifted = 0

    def _error(self, residual: Floats) -> float:
        return self._to_error * math.sqrt(np.square(residual).sum(axis=0).mean())

    def _note(self, sign: str, residual: Floats) -> None:
        """Names the gauge whose error explains the most, unless another's would do as well, as always with four."""
        explained = np.square(residual).sum(axis=1) / np.maximum(self._to_residual.diagonal(), 1e-9)
        second, first = np.argsort(explained)[-2:]
        if explained[second] < 0.9 * explained[first]:
            sign += f", most likely the one at {self._angles[first]:g}°"
        self._health.signs[self._row]["inconsistent"] = sign

    def snapshot(self) -> State:
        return {"first_levels": self._first_levels, "wrong": self._wrong, "drifted": self._drifted}

    def restore(self, state: State) -> None:
        if len(state["first_levels"]) in (0, len(self._angles)):
            self._first_levels, self._wrong, self._drifted = state["first_levels"], state["wrong"], state["drifted"]


def disagreement(ring: Ring, gauge: Calibration, stresses: Floats) -> str | None:
    """In words, of a short record that has a row for each gauge. It is cut into just enough windows."""
    health, windows = HealthState([""]), stresses[:, : stresses.shape[1] // CONFIRMED * CONFIRMED]
    ResidualCheck(ring, gauge, health, 0).process(list(windows), CONFIRMED * WINDOW_SECONDS)
    return health.signs[0]["inconsistent"] if health.faults(np.array([0])).any() else None
