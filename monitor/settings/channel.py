"""The [channels.NAME] table."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, model_validator

from drivers.options import Duration, KeyMistake, Number, Options, Positive, suggest
from monitor.fatigue.curves import Curve, curve
from monitor.gauges import units
from monitor.gauges.gauge import Setup
from monitor.gauges.health import Fault

VALID_STRAIN = 0.01  # far past yield: no gauge on a standing structure reads more
VALID_STRESS = 1e6  # MPa; no material carries it, and powers of it stay finite
LEAST_SPIKE = 1.0  # MPa; a flicker of the last digit is no spike


def _known_unit(text: str) -> str:
    if unit := units.canonical(text):
        return unit
    raise ValueError(f"{text!r} is not a unit of strain or stress; {suggest(text, units.UNITS)} (or give `scale`)")


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("write the lower limit first, and the higher second")
    return pair


def _signal(signal: Any) -> str | int:
    if (type(signal) is int and signal >= 1) or (type(signal) is str and signal):
        return signal
    raise ValueError("write the signal's name, or its position from 1")


def _despike(value: Any) -> bool | float:
    if type(value) is bool or (type(value) in (int, float) and 0 < value < math.inf):
        return value if type(value) is bool else float(value)
    raise ValueError("write true, false, or the least height of a spike as a number above 0, in the unit read")


def _curve(spec: Any) -> Curve:
    if not isinstance(spec, str | dict | Curve):
        raise ValueError('write a curve such as "en1993:71", or a table')
    return curve(spec)


Limits = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
Signal = Annotated[str | int, PlainValidator(_signal)]
Window = Annotated[Duration, Field(gt=0)]


class ChannelSettings(Options):
    """How readings become damage."""

    unit: str | None = None
    modulus: Positive | None = None  # MPa
    scale: Number | None = None  # MPa for each unit read; replaces unit and modulus
    scf: Positive = 1.0  # stress concentration factor
    curve: Annotated[Curve, PlainValidator(_curve)]
    gate: Annotated[Number, Field(ge=0)] = 0.0  # MPa
    valid: Limits | None = None  # in the unit read
    despike: Annotated[bool | float, PlainValidator(_despike)] = False  # or the least height, in the unit read
    join_steps: StrictBool = False
    stuck_after: Window = 60.0
    ignore_faults: list[Fault] = []  # noqa: RUF012 (pydantic copies it)
    classes: Annotated[int, Field(strict=True, ge=2, le=256)] = 64
    span: Limits | None = None  # MPa; the matrix follows the signal if left out
    quantize: StrictBool = False
    rate_window: Window | None = 7 * 86400.0  # None weighs the whole record alike

    @model_validator(mode="after")
    def _can_give_stress(self) -> Self:
        if self.scale == 0:
            raise KeyMistake("scale", "0 would hide every load; give the MPa that one unit of the signal stands for")
        if self.scale is None:
            if self.unit is None:
                raise KeyMistake("unit", 'missing; give the unit of the readings, such as "um/m" or "MPa", or `scale`')
            try:
                unit = _known_unit(self.unit)
            except ValueError as error:
                raise KeyMistake("unit", str(error)) from None
            if unit in units.STRAIN_PER and self.modulus is None:
                raise KeyMistake("modulus", "missing; strain needs Young's modulus in MPa, such as 210000 for steel")
            if unit in units.STRAIN_PER and not 500 <= (self.modulus or 0) <= 2e6:
                raise KeyMistake(
                    "modulus",
                    "this looks like GPa, psi or Pa; give MPa, such as 210000 for steel "
                    "(for a material that is really so soft, give `scale` instead)",
                )
        if self.quantize and self.span is None:
            raise KeyMistake("span", "missing; `quantize` needs the span of its classes, as [low, high] in MPa")
        return self

    @property
    def known_unit(self) -> str:
        """Empty where `scale` stands in for it."""
        return _known_unit(self.unit) if self.unit and self.scale is None else ""

    @property
    def mpa_per_unit(self) -> float:
        return self.nominal_mpa_per_unit * self.scf

    @property
    def nominal_mpa_per_unit(self) -> float:
        if self.scale is not None:
            return self.scale
        return units.MPA_PER.get(self.known_unit) or units.STRAIN_PER[self.known_unit] * (self.modulus or math.nan)

    @property
    def valid_readings(self) -> tuple[float, float]:
        most = VALID_STRESS / abs(self.mpa_per_unit)
        if self.valid:
            return max(self.valid[0], -most), min(self.valid[1], most)
        if self.known_unit in units.STRAIN_PER:
            most = round(VALID_STRAIN / units.STRAIN_PER[self.known_unit], 9)
        return -most, most

    @property
    def gauge(self) -> Setup:
        least_spike = LEAST_SPIKE / abs(self.mpa_per_unit) if self.despike is True else self.despike or None
        return Setup(
            mpa_per_unit=self.mpa_per_unit,
            valid=self.valid_readings,
            raw_counts=self.scale is not None,
            least_spike=least_spike,
            join_steps=self.join_steps,
            stuck_after=self.stuck_after,
            gate=self.gate,
        )


class WatchSettings(ChannelSettings):
    """A channel of a running monitor: also where its readings come from."""

    source: str
    signal: Signal | None = None  # the one named like the channel, or the only one
    range_window: Window = 10.0
    silent_after: Window | None = None  # follows the sender's pace if left out
    initial_damage: Annotated[Number, Field(ge=0)] | None = None  # from the years before monitoring
    initial_damage_reason: str | None = None

    @model_validator(mode="after")
    def _initial_damage_has_a_reason(self) -> Self:
        if self.initial_damage is not None and not (self.initial_damage_reason or "").strip():
            raise KeyMistake("initial_damage_reason", "missing; say where the figure comes from, for the event log")
        return self
