"""Fatigue in the frequency domain, on numpy alone. The methods are described in docs/spectral-methods.md."""

from monitor.spectral.methods import METHODS, NotApplicable, damage_rate
from monitor.spectral.psd import Psd

__all__ = ["METHODS", "NotApplicable", "Psd", "damage_rate"]
