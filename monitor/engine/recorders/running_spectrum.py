"""The running spectrum of a plane, and the figures that come from it. It lives in memory only."""

import math
from typing import NamedTuple, Self

import numpy as np

from drivers.arrays import Floats
from monitor.engine.group import ChannelGroup
from monitor.settings.spectral import LEAST_MEMORY, SpectralSettings
from monitor.spectral import Psd, damage_rate
from monitor.spectral.estimate import Welch
from monitor.spectral.mean import with_mean
from monitor.spectral.resonance import dominant_frequency

SEGMENT_SAMPLES = 64, 65536  # at least and at most
FEWEST_SEGMENTS = 8  # with fewer, noise has peaks
SAME_RATE = 1e-3  # a rate that is worked out from time stamps wavers
REFRESH = 5.0  # seconds of signal


class SpectralFigures(NamedTuple):
    """What a spectrum adds to the status. NaN where unknown."""

    spectral_damage_rate: float = math.nan
    spectral_ratio: float = math.nan
    irregularity: float = math.nan
    kurtosis: float = math.nan
    dominant_frequency: float = math.nan


class RunningSpectrum:
    """Of one plane. What it keeps is the stress before any tare, so a tare is no step in it."""

    def __init__(self, settings: SpectralSettings, group: ChannelGroup, row: int) -> None:
        self._settings = settings
        self._doubtful = 0  # samples still to come that may have a hole among them
        self.moved(group, row).forget()

    def moved(self, group: ChannelGroup, row: int) -> Self:
        self._counters, self._tare, self._row = group.counters, group.conditioner.tare, row
        return self

    def forget(self) -> None:
        self._window: _Window | None = None
        self._figures, self._age, self._segments = SpectralFigures(), math.inf, 0

    def set_rate(self, rate: float | None) -> None:
        """Another rate starts the spectrum anew, and without one there is none."""
        if self._window and not math.isclose(rate or 0, self._window.welch.rate, rel_tol=SAME_RATE):
            self.forget()
        if rate and not self._window:
            self._window = _Window(self._settings, rate)

    def on_rejected(self, count: int, held_seconds: float) -> None:
        """The accepted samples have closed up, in this block or in what the despiker holds."""
        if window := self._window:
            window.idle += count / window.welch.rate
            self._doubtful = round(held_seconds * window.welch.rate)
            window.gap()

    def add(self, stress: Floats, seconds: float, damage: float, has_holes: bool) -> None:
        if not (window := self._window):
            return
        window.idle += len(stress) / window.welch.rate
        if has_holes:
            return
        if self._doubtful:
            self._doubtful = max(0, self._doubtful - len(stress))
        else:
            window.add(stress + self._tare.offset[self._row], damage)
            self._age += seconds

    def gap(self) -> None:
        if self._window:
            self._window.gap()

    @property
    def settled(self) -> bool:
        """Whether the memory is full. Until then the figures scatter more than an alarm's threshold allows for."""
        return bool(self._window and self._window.seconds >= self._window.memory)

    def psd(self) -> Psd | None:
        return self._window.welch.psd() if self._window and self._window.is_usable else None

    def figures(self) -> SpectralFigures:
        window = self._window
        if not (window and window.is_usable):
            return SpectralFigures()
        if self._age >= REFRESH and window.welch.segments != self._segments:
            self._figures, self._age, self._segments = self._compute(window), 0.0, window.welch.segments
        return self._figures

    def _compute(self, window: "_Window") -> SpectralFigures:
        psd = window.welch.psd()
        mean, second, fourth, counted = window.averages()
        if not (psd.variance and second**2):
            return SpectralFigures(spectral_damage_rate=0.0)
        rate = self._damage_rate(psd, mean - self._tare.offset.item(self._row))
        return SpectralFigures(
            spectral_damage_rate=rate,
            spectral_ratio=rate / counted if counted > 0 else math.nan,
            irregularity=psd.irregularity,
            kurtosis=fourth / second**2,
            dominant_frequency=dominant_frequency(psd.frequencies, psd.density, self._settings.band),
        )

    def _damage_rate(self, psd: Psd, mean: float) -> float:
        settings = self._counters.settings[self._row]
        curve = settings.design_curve
        try:
            if settings.mean_stress:
                psd = with_mean(psd, mean, settings.mean_stress, curve)
            return damage_rate(psd, curve, self._settings.method)
        except ValueError:  # the method does not apply, or the mean is a static overload
            return math.nan


class _Window:
    """The recent signal at one rate: its PSD and, fading alike, what a PSD cannot tell."""

    def __init__(self, settings: SpectralSettings, rate: float) -> None:
        samples = int(np.clip(round(settings.segment_seconds * rate), *SEGMENT_SAMPLES))
        self.memory = max(settings.memory_seconds, LEAST_MEMORY * samples / rate)
        self.welch = Welch(rate, samples, self.memory)
        self.seconds = 0.0  # in the averages
        self.idle = 0.0  # seconds of readings since the latest of those
        self._sums = np.zeros(5)  # a weight, and then the averages times that
        self._run, self._filled, self._damage = np.empty(samples), 0, 0.0

    @property
    def is_usable(self) -> bool:
        return self.welch.segments >= FEWEST_SEGMENTS and self.idle <= self.memory

    def add(self, values: Floats, damage: float) -> None:
        self.welch.feed(values)
        each = damage / len(values)
        while len(values):
            part, values = values[: len(self._run) - self._filled], values[len(self._run) - self._filled :]
            self._run[self._filled : self._filled + len(part)] = part
            self._filled, self._damage = self._filled + len(part), self._damage + each * len(part)
            if self._filled == len(self._run):
                self._sum_up()

    def gap(self) -> None:
        self.welch.gap()
        self._filled, self._damage = 0, 0.0

    def averages(self) -> list[float]:
        """The mean, the second and fourth moments about each segment's own mean, and the counted damage a second."""
        return [float(each) for each in self._sums[1:] / self._sums[0]]

    def _sum_up(self) -> None:
        seconds, mean = len(self._run) / self.welch.rate, self._run.mean()
        squares = (self._run - mean) ** 2
        latest = np.array([1.0, mean, squares.mean(), (squares**2).mean(), self._damage / seconds])
        self._sums = self._sums * math.exp(-seconds / self.memory) + latest
        self.seconds, self.idle, self._filled, self._damage = self.seconds + seconds, 0.0, 0, 0.0
