"""The spectra of the channels that ask for one. No other monitor loads the code that makes them."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.settings.spectral import SpectralSettings
from monitor.words import finite

if TYPE_CHECKING:
    from monitor.engine.recorders.running_spectrum import RunningSpectrum
    from monitor.spectral import Psd


class SpectrumRecorder(Recorder):
    """Keeps a spectrum of each plane whose channel has `spectral`."""

    def __init__(self, group: ChannelGroup, settings: Sequence[SpectralSettings | None]) -> None:
        super().__init__(group.counters.names)
        self._group = group
        self._spectra: dict[int, RunningSpectrum] = {}
        if any(settings):
            from monitor.engine.recorders import running_spectrum

            wanted = ((row, each) for row, each in enumerate(settings) if each)
            self._spectra = {row: running_spectrum.RunningSpectrum(each, group, row) for row, each in wanted}

    def on_block(self, block: CountedBlock) -> None:
        if not self._spectra:
            return
        planes, stress = self._group.planes, block.stress
        if block.readings:
            for spectrum in self._among(planes.rows(block.readings.channels).tolist()):
                spectrum.set_rate(block.readings.rate)
        broken = set()
        for channel, count in block.rejections():
            broken |= set(planes.of(channel))
            for spectrum in self._among(planes.of(channel)):
                spectrum.on_rejected(count, float(self._group.conditioner.held_seconds(channel)))
        for at, row in enumerate(stress.rows.tolist()):
            if row in self._spectra:
                self._spectra[row].add(
                    stress.signals[at], stress.seconds.item(at), block.damage.item(at), row in broken
                )

    def on_gap(self, rows: Integers) -> None:
        for spectrum in self._among(rows.tolist()):
            spectrum.gap()

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        if new_settings and row in self._spectra:
            self._spectra[row].forget()

    def take_over(self, row: int, old: Self, old_row: int) -> None:
        if row in self._spectra:
            self._spectra[row] = old._spectra[old_row].moved(self._group, row)

    def psd(self, row: int) -> "Psd | None":
        return self._spectra[row].psd() if row in self._spectra else None

    def settled_figure(self, name: str, rows: Integers) -> Floats:
        """NaN until the spectrum's memory is full."""
        spectra = map(self._spectra.get, rows.tolist())
        return np.array([getattr(each.figures(), name) if each and each.settled else math.nan for each in spectra])

    def figures_by_channel(self, rows: Integers) -> Iterator[tuple[int, dict[str, Any]]]:
        """From a row of each channel. Only those that have a spectrum have these figures."""
        for channel, spectrum in enumerate(map(self._spectra.get, rows.tolist()) if self._spectra else ()):
            if spectrum:
                yield channel, {name: finite(figure) for name, figure in spectrum.figures()._asdict().items()}

    def _among(self, rows: Sequence[int]) -> list["RunningSpectrum"]:
        return [self._spectra[row] for row in rows if row in self._spectra]
