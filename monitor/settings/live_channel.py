"""The keys of a [channels.NAME] table that say where its readings come from, and how it is monitored."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from drivers.options import Number, OptionError
from drivers.text import printable
from monitor.conditioning.calibration import Ring
from monitor.conditioning.rings import require_spread, ring_weights
from monitor.conditioning.rosettes import plane_weights
from monitor.settings.channel import ChannelSettings, Signal, Window
from monitor.settings.spectral import Spectral


def _one_line(text: str) -> str | None:
    return printable(" ".join(text.split())) or None


def _spread(angles: list[float]) -> list[float]:
    require_spread(angles)
    return angles


Angle = Annotated[Number, Field(ge=-360, le=360)]  # degrees


class LiveChannelSettings(ChannelSettings):
    """A channel of a running monitor: also where its readings come from."""

    description: Annotated[str, Field(max_length=200), AfterValidator(_one_line)] | None = None  # only ever shown
    source: str
    signal: Signal | None = None  # the one named like the channel, or the only one
    signals: Annotated[list[Signal], Field(min_length=1, max_length=64)] | None = None  # of a derived channel
    rosette: Literal[45, 60] | None = None  # degrees between its gauges
    ring: Annotated[list[Angle], Field(max_length=64), AfterValidator(_spread)] | None = None  # of its gauges
    plane_step: Annotated[int, Field(strict=True, ge=1, le=90)] = 15  # degrees
    range_window: Window = 10.0
    silent_after: Window | None = None  # follows the sender's usual interval if left out
    spectral: Spectral = None
    initial_damage: Annotated[Number, Field(ge=0)] | None = None  # from the years before monitoring
    initial_damage_reason: str | None = None
    _change_of_input: list[int | str] | None = PrivateAttr(None)
    _gauge_weights: tuple[float, ...] | None = PrivateAttr(None)  # of a plane: the `weights` that were written

    @model_validator(mode="after")
    def _initial_damage_has_a_reason(self) -> Self:
        if self.initial_damage is not None and not (self.initial_damage_reason or "").strip():
            raise OptionError("initial_damage_reason", "missing; say where the figure comes from, for the event log")
        return self

    @model_validator(mode="after")
    def _spectral_method_fits(self) -> Self:
        if self.spectral:
            self.spectral.require_fit(self.curve)
        return self

    @model_validator(mode="after")
    def _signals_fit(self) -> Self:
        count = len(self.signals or [self.signal])
        if self.signals:
            self._refuse(["signal"], "`signals` names the inputs already; remove one of the two")
            if len(set(self.signals)) < count:
                raise OptionError("signals", "one of them stands twice; name each once")
        elif self.weights or self.has_planes:
            self._need("signals", 'list the signals to combine, such as ["a", "b", "c"]')
        if self.ring:
            self._ring_fits(self.ring, count)
        elif self.rosette:
            if count != 3:
                raise OptionError("signals", f"give the three gauges at 0°, {self.rosette}° and {2 * self.rosette}°")
            if not self.strain_per_unit:
                raise OptionError("rosette", "it needs strains; give a `unit` of strain or a bridge, and no `scale`")
            if self.curve.modulus is not None:
                raise OptionError("curve", "a rosette counts stresses; give an S-N curve, not a strain-life one")
            self._need("poisson", "a rosette needs Poisson's ratio, such as 0.3 for steel")
            if 180 % self.plane_step:
                raise OptionError("plane_step", "give degrees that divide 180, such as 5, 10 or 15")
        else:
            self._refuse(["plane_step"], "only for a `rosette` or a `ring`; remove it")
            if self.signals:
                self._need("weights", "give a factor for each signal, or `rosette` or `ring`")
        if self.weights and len(self.weights) != count:
            raise OptionError("weights", f"give one for each of the {count} signals")
        if len(self.zero) not in (1, count):
            raise OptionError("zero", "give one number, or one for each of `signals`")
        return self

    def _ring_fits(self, angles: list[float], count: int) -> None:
        self._refuse(["rosette"], "a channel is a `ring` or a `rosette`; remove one of the two")
        if len(angles) != count:
            raise OptionError("ring", f"give the angle of each of the {count} `signals`, in their order")
        if 360 % self.plane_step:
            raise OptionError("plane_step", "give degrees that divide 360, such as 5, 10 or 15")
        if 0 in (self.weights or ()):
            raise OptionError("weights", "0 would be fitted as no stress; take that gauge out of `signals` and `ring`")
        if self.temperature and min(self.weights or [1]) < 0:
            raise OptionError("weights", "a negative one would double that gauge's thermal output; swap its wires")

    @property
    def has_planes(self) -> bool:
        return bool(self.rosette or self.ring)

    @property
    def ring_gauges(self) -> Ring | None:
        if not self.ring:
            return None
        return Ring(self.ring, list(self._gauge_weights or self.weights or [1.0] * len(self.ring)))

    def planes(self) -> dict[int, Self]:
        """What is counted, by angle: a weighted sum for each plane of a rosette or a ring, or else the channel."""
        if self.ring:
            angles = range(0, 360, self.plane_step)
            rows = ring_weights(self.ring, angles)
        elif self.rosette:
            angles = range(0, 180, self.plane_step)
            rows = [plane_weights(self.rosette, angle, self.poisson or 0) for angle in angles]
        else:
            return {0: self}
        return {angle: self._plane(row) for angle, row in zip(angles, rows, strict=True)}

    def _plane(self, weights: list[float]) -> Self:
        own = self.weights or (1.0,) * len(weights)
        plane = self.model_copy(update={"weights": tuple(a * b for a, b in zip(weights, own, strict=True))})
        plane._gauge_weights = own
        return plane

    @property
    def has_outlook(self) -> bool:
        return bool(self.inspection or self.crack)

    @property
    def change_of_input(self) -> list[int | str] | None:
        """The number and the words of the latest change to another gauge. No key: the engine finds it at its start."""
        return self._change_of_input

    def after_change_of_input(self, change: list[int | str]) -> Self:
        marked = self.model_copy()
        marked._change_of_input = change
        return marked

    def reads(self, name: str) -> list[str | int]:
        """The signals of the channel `name`, by name or position, with its temperature last."""
        return [*(self.signals or [self.signal or name]), *([self.temperature.signal] if self.temperature else [])]

    @property
    def temperature_source(self) -> str | None:
        return (self.temperature.source or self.source) if self.temperature else None
