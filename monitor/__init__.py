"""Fatigue damage from a stream of stress."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.conditioning.rings import fit_ring
    from monitor.counting import DamageCounter
    from monitor.fatigue.crack import grow_crack
    from monitor.fatigue.curves import curve
    from monitor.fatigue.fitting import fit_curve
    from monitor.fatigue.forecast import forecast
    from monitor.fatigue.mean_stress import mean_stress
    from monitor.fatigue.reliability import reliability

__all__ = ["DamageCounter", "curve", "fit_curve", "fit_ring", "forecast", "grow_crack", "mean_stress", "reliability"]

# Imported on first use, so that the command line can answer --help without loading numpy.
_HOMES = {
    "DamageCounter": "monitor.counting",
    "curve": "monitor.fatigue.curves",
    "fit_curve": "monitor.fatigue.fitting",
    "fit_ring": "monitor.conditioning.rings",
    "forecast": "monitor.fatigue.forecast",
    "grow_crack": "monitor.fatigue.crack",
    "mean_stress": "monitor.fatigue.mean_stress",
    "reliability": "monitor.fatigue.reliability",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
