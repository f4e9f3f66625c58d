"""A one-sided power spectral density, and the figures that come from its moments."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats
from monitor.fatigue.quadrature import gauss_legendre

Between = Literal["linear", "log", "nothing"]

_FREQUENCY_STEP = 0.1  # the widest piece that the rule is trusted with, in ln f ...
_DENSITY_STEP = 0.25  # ... and in ln G
_HIGHEST_HZ = 1e12
_LOWEST_HZ = 1e-30  # with the highest, keeps f⁴ far inside a float's range
_LARGEST = 1e100


class Psd:
    """The density G in MPa²/Hz (a load's unit²/Hz for a load) at rising frequencies in Hz; 0 outside them.

    `between` says what joins the points, and the moments are those of that very shape, however few the points:

        "linear"   straight lines; a frequency given twice makes a vertical step
        "log"      straight lines on log-log axes, as vibration specifications are written
        "nothing"  each point is a pure tone, and its value is a variance in MPa²
    """

    def __init__(self, frequencies: ArrayLike, density: ArrayLike, between: Between = "linear") -> None:
        self.frequencies = _column("frequencies", frequencies)
        self.density = _column("densities", density)
        self.between = between
        _check(self.frequencies, self.density, between)
        self._nodes, self._variances = self.frequencies, self.density
        if between != "nothing":
            self._nodes, self._variances = _as_tones(self.frequencies, self.density, between)
        self.variance = float(self._variances.sum())
        self._shares = self._variances / (self.variance or 1)
        self._means: dict[float, float] = {}

    def _mean(self, k: float) -> float:
        """m_k / m_0, which stays within a float's range at any level of the spectrum."""
        if k not in self._means:
            self._means[k] = float(np.sum(self._shares * self._nodes**k))
        return self._means[k]

    def moment(self, k: float) -> float:
        """m_k = ∫ f^k G df, in MPa² Hz^k."""
        if not k >= 0:
            raise ValueError(f"the order of a moment is at least 0, not {k!r}")
        return self.variance * self._mean(k)

    def alpha(self, k: float) -> float:
        """The bandwidth parameter m_k / √(m_0 m_2k): near 0 for a wide band, 1 for a tone or a zero PSD."""
        spread = math.sqrt(self._mean(2 * k))
        return min(1.0, self._mean(k) / spread) if spread else 1.0

    @property
    def rms(self) -> float:
        """σ = √m0, in MPa."""
        return math.sqrt(self.variance)

    @property
    def zero_crossing_rate(self) -> float:
        """ν0 = √(m2/m0): upward crossings of the mean a second; 0 for a zero PSD."""
        return math.sqrt(self._mean(2))

    @property
    def peak_rate(self) -> float:
        """νp = √(m4/m2): peaks a second; 0 for a zero PSD."""
        return math.sqrt(self._mean(4) / self._mean(2)) if self._mean(2) else 0.0

    @property
    def irregularity(self) -> float:
        """α2 = ν0/νp."""
        return self.alpha(2)

    def at(self, frequencies: ArrayLike) -> Floats:
        """The density at any frequencies."""
        if self.between == "nothing":
            raise ValueError("pure tones have no density; give each as a narrow band")
        wanted = np.asarray(frequencies, dtype=np.float64)
        if self.between == "linear":
            return np.asarray(np.interp(wanted, self.frequencies, self.density, left=0, right=0))
        with np.errstate(divide="ignore"):
            logs = np.interp(np.log(wanted), np.log(self.frequencies), np.log(self.density), -np.inf, -np.inf)
        return np.asarray(np.exp(logs))

    def scaled(self, factor: float) -> "Psd":
        """This PSD with its density times `factor`: K² for a stress that is K times as large."""
        if not 0 <= factor < _LARGEST:
            raise ValueError(f"a PSD is scaled by a finite number of at least 0, not {factor!r}")
        return Psd(self.frequencies, self.density * factor, self.between if factor else self._between_for_zero())

    def _between_for_zero(self) -> Between:
        return "linear" if self.between == "log" else self.between  # log axes have no 0

    def split(self, frequency: float) -> tuple["Psd", "Psd"]:
        """The parts below and above a frequency, as tones with the same moments."""
        nodes, variances = self._nodes, self._variances
        if self.between != "nothing" and self.frequencies[0] < frequency < self.frequencies[-1]:
            place = int(np.searchsorted(self.frequencies, frequency))
            if self.frequencies[place] != frequency:
                cut = np.insert(self.frequencies, place, frequency), np.insert(self.density, place, self.at(frequency))
                nodes, variances = _as_tones(*cut, self.between)
        below = nodes < frequency
        return Psd(nodes, variances * below, "nothing"), Psd(nodes, variances * ~below, "nothing")

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]]
        return f"<Psd of {len(self.frequencies)} points from {low:g} to {high:g} Hz, rms {self.rms:g}>"


def _column(name: str, values: ArrayLike) -> Floats:
    if np.iscomplexobj(values):
        raise ValueError(f"a PSD's {name} are real numbers; these are complex")
    try:
        column = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"a PSD's {name} must be a list of numbers") from None
    if column.ndim != 1:
        raise ValueError(f"a PSD's {name} must be one list of numbers, not an array of shape {column.shape}")
    column.setflags(write=False)
    return column


def _check(frequencies: Floats, density: Floats, between: str) -> None:
    if between not in ("linear", "log", "nothing"):
        raise ValueError(f"a PSD's points are joined by 'linear', 'log' or 'nothing', not {between!r}")
    if len(frequencies) != len(density):
        raise ValueError(f"a PSD needs one density for each frequency, not {len(density)} for {len(frequencies)}")
    if (odd := ~((frequencies == 0) | (frequencies >= _LOWEST_HZ) & (frequencies <= _HIGHEST_HZ))).any():
        raise ValueError(f"a one-sided PSD's frequencies are from 0 to {_HIGHEST_HZ:g} Hz, not {frequencies[odd][0]:g}")
    if (odd := ~((density >= 0) & (density < _LARGEST))).any():
        raise ValueError(
            f"a PSD is finite and never negative, but this one is {density[odd][0]:g} at {frequencies[odd][0]:g} Hz"
            + ("; if it is in decibels, convert it" if density[odd][0] < 0 else "")
        )
    if (falls := np.flatnonzero(np.diff(frequencies) < 0)).size:
        earlier, later = frequencies[falls[0] : falls[0] + 2]
        raise ValueError(f"a PSD's frequencies must rise, but {later:g} Hz follows {earlier:g} Hz; sort the rows")
    if not len(frequencies) or (between != "nothing" and frequencies[0] == frequencies[-1]):
        raise ValueError("a PSD needs at least two different frequencies")
    if between == "log" and not (frequencies.all() and density.all()):
        raise ValueError("log-log axes have no 0: leave out the points at 0 Hz and those with a density of 0")
    if between == "linear" and density.any() and not density[frequencies > 0].any():
        raise ValueError(
            "this PSD has power at 0 Hz only, which is a steady stress with no cycles; "
            "if a slope down from 0 Hz is meant, add a point on it"
        )


def _as_tones(frequencies: Floats, density: Floats, between: Between) -> tuple[Floats, Floats]:
    """The nodes of Gauss's rule over the PSD, and the variance that each stands for. Wide intervals are cut up."""
    wide = np.diff(frequencies) > 0
    f0, f1, g0, g1 = frequencies[:-1][wide], frequencies[1:][wide], density[:-1][wide], density[1:][wide]
    start = np.where(f0 > 0, f0, f1 * 1e-6)
    span = np.log1p((f1 - start) / start)
    needed = span / _FREQUENCY_STEP
    if between == "log":
        needed = np.maximum(needed, np.abs(np.log(g1) - np.log(g0)) / _DENSITY_STEP)
    pieces = np.ceil(needed).astype(np.intp)

    interval = np.repeat(np.arange(len(pieces)), pieces)
    piece = (np.arange(len(interval)) - (np.cumsum(pieces) - pieces)[interval])[:, np.newaxis]
    count = pieces[interval, np.newaxis]
    f0, f1, g0, g1, start, span = (each[interval, np.newaxis] for each in (f0, f1, g0, g1, start, span))
    low = np.where(piece == 0, f0, start * np.exp(span * piece / count))
    high = np.where(piece == count - 1, f1, start * np.exp(span * (piece + 1) / count))
    places, weights = gauss_legendre(3)  # exact for f⁴ times a straight line
    nodes = low + (high - low) * (places + 1) / 2
    if between == "log":
        level = np.exp(np.log(g0) + (np.log(g1) - np.log(g0)) * np.log1p((nodes - f0) / f0) / span)
    else:
        along = np.clip((nodes - f0) / (f1 - f0), 0, 1)
        level = g0 * (1 - along) + g1 * along
    return np.maximum(nodes, _LOWEST_HZ).ravel(), (level * (high - low) * weights / 2).ravel()
