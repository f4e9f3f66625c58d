"""Noise in the place of a configuration's sources."""

import functools
from collections.abc import Iterator

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block, SignalTable
from monitor.bench.simulation import START
from monitor.settings.load import Settings

LOOP = 2**18  # samples, after which the signal repeats
DEVIATION = 30.0  # MPa
ROOM_TEMPERATURE = 20.0, 1e-4  # as the middle and the scale of a signal


@functools.cache
def noise() -> Floats:
    """Stress that is low-passed to a twentieth of the rate, under white noise of 1 MPa."""
    random = np.random.default_rng(1)
    spectrum = np.fft.rfft(random.standard_normal(LOOP))
    spectrum[np.fft.rfftfreq(LOOP) > 1 / 20] = 0
    smooth = np.fft.irfft(spectrum)
    return np.asarray(smooth / smooth.std() * DEVIATION + random.standard_normal(LOOP))


class NoiseSource:
    """Every signal that the channels read from one source, in their own units, as 32-bit floats."""

    def __init__(self, settings: Settings, name: str, rate: float) -> None:
        self._name, self._rate, self._sent = name, rate, 0
        wanted = dict(_signals(settings, name))
        positions = range(1, max((each for each in wanted if isinstance(each, int)), default=0) + 1)
        signals = [*positions, *(each for each in wanted if isinstance(each, str))]
        self._names = [f"#{each}" if isinstance(each, int) else each for each in signals]
        self._middle, self._scale = np.array([wanted.get(each, (0.0, 1.0)) for each in signals]).T
        self._shifts = np.arange(len(signals)) * (LOOP // len(signals))

    def blocks_until(self, seconds: float) -> Iterator[tuple[str, Block]]:
        """One, if any sample is due."""
        first, self._sent = self._sent, round(seconds * self._rate)
        if self._sent > first:
            stress = noise()[(np.arange(first, self._sent)[:, None] + self._shifts) % LOOP]
            readings = (self._middle + self._scale * stress).astype(np.float32).astype(np.float64)
            yield self._name, Block(SignalTable(self._names, readings), self._rate, START + first / self._rate)


def _signals(settings: Settings, source: str) -> Iterator[tuple[str | int, tuple[float, float]]]:
    """Each with the middle of its readings, and their change for 1 MPa of noise. They stay within `valid`."""
    for name, channel in settings.channels.items():
        if channel.temperature and channel.temperature_source == source:
            yield channel.temperature.signal, ROOM_TEMPERATURE
        if channel.source == source:
            for signal, gauge in zip(channel.reads(name), channel.planes()[0].calibrations, strict=False):
                low, high = gauge.valid
                scale = min(1 / abs(gauge.mpa_per_unit), (high - low) / (12 * DEVIATION))
                margin = 6 * DEVIATION * scale
                yield signal, (min(max(gauge.zero, low + margin), high - margin), scale)
