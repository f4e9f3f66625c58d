"""The [defaults] table: channel keys, for each channel that does not give them itself."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from monitor.conditioning import bridges, units
from monitor.errors import UsageError
from monitor.settings.bridge import BRIDGE_KEYS, CONVERTER_KEYS

Table = dict[str, Any]

_TAKE_FALSE = {"despike", "join_steps", "missing", "quantize", "signed", "spectral"}
"""For any other key, `false` in a channel switches the default off."""

_OF_THE_UNIT = "zero", "valid", "despike", "gain", "temperature"
"""Their numbers mean something else to a channel that reads another unit."""

_WITH_PLANES = {"rosette", "ring"}

_DISPLACES = {
    "scale": ["unit"],
    **{key: ["scale"] for key in ("unit", "modulus", *BRIDGE_KEYS)},
    "volts_per_count": ["scale", "reference"],
    "reference": ["scale", "volts_per_count"],
    "signal": ["signals"],
    "signals": ["signal"],
    "ring": ["rosette"],
    "rosette": ["ring"],
}
"""A channel's own key, and the defaults that would contradict it."""


class Defaults:
    """Completes the tables of channels, so that each is as if its keys had been written out."""

    def __init__(self, defaults: Table, channels: Mapping[str, Table]) -> None:
        self._defaults, self._channels = defaults, channels
        self._taken = {name: self._taken_by(own) for name, own in channels.items()}

    def table(self, name: str) -> Table:
        own, taken = self._channels[name], self._taken[name]
        if _unit_read(self._defaults) not in (None, _unit_read(own | taken)):
            for key in _OF_THE_UNIT:
                if not isinstance(taken.get(key, False), bool):
                    hint = f"the default is for readings in another unit; give this channel its own, or `{key} = false`"
                    raise UsageError(hint, f"channels.{name}.{key}")
        return taken | self._given(own)

    def require_used(self) -> None:
        """A default that fits no channel would seem to be in force, and not be."""
        for key in self._defaults:
            if not any(key in own or key in self._taken[name] for name, own in self._channels.items()):
                raise UsageError("it fits no channel's other keys, so it has no effect; remove it", f"defaults.{key}")

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """An error in a key that this channel has from [defaults] names the place where the key is written."""
        try:
            yield
        except UsageError as error:
            within = error.key.removeprefix(f"channels.{name}.")
            if within == error.key or (key := within.partition(".")[0]) not in self._taken[name]:
                raise
            hint = f"{error.hint} (found for channel {name!r}, which can also give its own `{key}`, or `{key} = false`)"
            raise UsageError(hint, f"defaults.{within}") from None

    def _given(self, own: Table) -> Table:
        off = self._defaults.keys() - _TAKE_FALSE
        return {key: value for key, value in own.items() if not (value is False and key in off)}

    def _taken_by(self, own: Table) -> Table:
        given = self._given(own)
        left_out = own.keys() | {other for key in given for other in _DISPLACES.get(key, ())}
        if _WITH_PLANES & given.keys() - self._defaults.keys():
            left_out.add("weights")  # those of a sum are no corrections of single gauges
        taken = {key: value for key, value in self._defaults.items() if key not in left_out}
        unfit = set(_without_meaning(taken | given))
        return {key: value for key, value in taken.items() if key not in unfit}


def _without_meaning(table: Table) -> Iterator[str]:
    """The keys that a channel of this kind does not have."""
    unit = None if "scale" in table else bridges.electrical(str(table.get("unit")))
    if not unit:
        yield from BRIDGE_KEYS
    if unit != "counts":
        yield from CONVERTER_KEYS
    if unit in bridges.RATIO_PER:
        yield "excitation"
    if "signals" not in table:
        yield from ("weights", *_WITH_PLANES)
    if "signals" not in table or not _WITH_PLANES & table.keys():
        yield "plane_step"
    if "mean_stress" not in table or "prestress" in str(table["mean_stress"]):
        yield "prestress"


def _unit_read(table: Table) -> str | None:
    if "scale" in table:
        return "scale"
    unit = table.get("unit")
    return units.canonical(unit) or bridges.electrical(unit) or unit if isinstance(unit, str) else None
