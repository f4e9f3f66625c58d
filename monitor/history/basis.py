"""The settings that give a damage figure its meaning. Totals on different bases never mix in silence."""

from typing import Any

from monitor.settings.channel import ChannelSettings

Basis = dict[str, Any]


def basis_of(settings: ChannelSettings) -> Basis:
    """As JSON. A key that is absent or None is a feature that is not used."""
    return {
        "curve": settings.curve.describe(),
        "gate": settings.gate,
        "quantize": [settings.classes, *settings.span] if settings.quantize and settings.span else None,
        "mpa_per_unit": float(f"{settings.mpa_per_unit:.12g}"),
    }


def differences(old: Basis, new: Basis) -> list[str]:
    """The keys that differ."""
    return [key for key in new | old if old.get(key) != new.get(key)]
