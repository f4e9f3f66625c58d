"""A Gaussian signal from a PSD."""

from drivers.noise import Floats, amplitudes, cosines
from monitor.spectral.psd import Psd


def synthesize(psd: Psd, rate: float, samples: int, seed: int = 0) -> Floats:
    """Stress in MPa at `rate` Hz: a sum of cosines with random phases, with a mean of 0 and the PSD's variance.

    Raises ValueError if the PSD reaches beyond half the rate.
    """
    return cosines(amplitudes(psd.frequencies, psd.density, rate, samples), samples, seed)
