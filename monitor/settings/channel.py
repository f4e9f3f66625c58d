"""The [channels.NAME] table."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationInfo,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler

from drivers.options import Duration, Number, OptionError, Options, Positive
from drivers.text import suggest
from monitor.conditioning import bridges, units
from monitor.conditioning.calibration import Calibration, DerivedSpec, Ring
from monitor.conditioning.faults import Fault
from monitor.conditioning.filters import ORDERS, Cutoffs
from monitor.conditioning.temperature import Thermal
from monitor.fatigue.curves import Curve, curve
from monitor.fatigue.mean_stress import MeanStress, mean_stress
from monitor.settings.bridge import BridgeSettings
from monitor.settings.crack import CrackSettings
from monitor.settings.inspection import InspectionSettings

VALID_STRAIN = 0.01  # far past yield: no gauge on a standing structure reads more
VALID_STRESS = 1e6  # MPa; no material carries it, and powers of it stay finite
LEAST_SPIKE = 1.0  # MPa; a flicker of the last digit is no spike


def _known_unit(text: str) -> str:
    if unit := units.canonical(text) or bridges.electrical(text):
        return unit
    hint = suggest(text, units.UNITS + bridges.UNITS)
    raise ValueError(f"{text!r} is not a unit of strain or stress; {hint} (or give `scale`)")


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


def _numbers(value: Any) -> tuple[float, ...]:
    numbers = value if isinstance(value, list | tuple) else [value]
    if numbers and all(type(each) in (int, float) and abs(each) < 1e12 for each in numbers):
        return tuple(map(float, numbers))
    raise ValueError("write a number, or a list of numbers")


def _missing(value: Any) -> tuple[float, ...] | None:
    if value is False:
        return None
    numbers = value if isinstance(value, list | tuple) else [value]
    if all(type(each) in (int, float) and abs(each) <= 3.4e38 for each in numbers):
        return tuple(map(float, numbers))
    raise ValueError('list the readings that mean "no value", such as [-888], or write false if there are none')


def _curve(spec: Any) -> Curve:
    if not isinstance(spec, str | dict | Curve):
        raise ValueError('write a curve such as "en1993:71", or a table')
    return _named_curve(spec) if isinstance(spec, str) else curve(spec)


def _mean_stress(spec: Any, info: ValidationInfo) -> MeanStress | None:
    """With the channel's `prestress` in it."""
    if spec is None:
        return None
    model, prestress = mean_stress(spec), info.data.get("prestress")
    if prestress and model.prestress not in (0, prestress):
        raise ValueError("`prestress` is given both here and as a key of the channel; leave out one")
    return mean_stress(model.describe() | {"prestress": prestress}) if prestress else model


def _or_the_curves(threshold: float | None, info: ValidationInfo) -> float | None:
    return threshold or getattr(info.data.get("curve"), "threshold", None)


SafetyFactor = Annotated[Number, Field(ge=0.1, le=10)]
Limits = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
Signal = Annotated[str | int, PlainValidator(_signal)]
Window = Annotated[Duration, Field(gt=0)]
Numbers = Annotated[tuple[float, ...], PlainValidator(_numbers)]

_named_curve = lru_cache(curve)  # many channels have the same
_factored = lru_cache(Curve.factored)  # each period and each capture needs a counter


class TemperatureSettings(Options):
    """The `temperature` table of a channel."""

    signal: Signal
    source: str | None = None  # the channel's, if left out
    apparent: Numbers  # µm/m for each degree above the reference, then for its square ...; the unit read if no strain
    reference: Number = 20.0
    valid: Limits = (-60.0, 150.0)
    jump: Positive = 1.0  # degrees between two readings that are believed at once
    slew: Positive = 0.1  # degrees a second
    stale_after: Window = 600.0
    frozen_after: Window = 86400.0

    @model_validator(mode="after")
    def _stays_finite(self) -> Self:
        if len(self.apparent) > 6:
            raise OptionError("apparent", "give at most six coefficients, from the first power up")
        if max(map(abs, (self.reference, *self.valid))) > 1e4:
            raise OptionError("valid", "this and `reference` are in degrees; keep them within 10,000")
        return self


class ChannelSettings(BridgeSettings):
    """How readings become damage."""

    modulus: Positive | None = None  # MPa
    zero: Numbers = (0.0,)  # the reading at no stress: one for all signals, or one for each
    weights: Numbers | None = None  # of several signals
    temperature: TemperatureSettings | None = None
    lowpass: Annotated[Number, Field(ge=1e-6)] | None = None  # Hz
    highpass: Annotated[Number, Field(ge=1e-6)] | None = None  # Hz
    scf: Positive = 1.0  # stress concentration factor
    curve: Annotated[Curve, PlainValidator(_curve)]
    prestress: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0.0  # MPa at the detail, which the gauge cannot see
    mean_stress: Annotated[MeanStress | None, PlainValidator(_mean_stress)] = None
    gamma_ff: SafetyFactor = 1.0  # on the load
    gamma_mf: SafetyFactor = 1.0  # on the strength
    allowable: Positive = 1.0  # the Miner sum at which the life is used up
    threshold: Annotated[Positive | None, AfterValidator(_or_the_curves), Field(validate_default=True)] = None  # MPa
    gate: Annotated[Number, Field(ge=0)] = 0.0  # MPa
    valid: Limits | None = None  # in the unit read
    missing: Annotated[tuple[float, ...] | None, PlainValidator(_missing)] = ()  # in the unit read
    despike: Annotated[bool | float, PlainValidator(_despike)] = False  # or the least height, in the unit read
    join_steps: StrictBool = False
    suspect: Literal["count", "exclude"] = "count"
    stuck_after: Window = 60.0
    ignore_faults: list[Fault] = []  # noqa: RUF012 (pydantic copies it)
    classes: Annotated[int, Field(strict=True, ge=2, le=256)] = 64
    span: Limits | None = None  # MPa; the matrix follows the signal if left out
    quantize: StrictBool = False
    rate_window: Window | None = 7 * 86400.0  # None weighs the whole record alike
    inspection: InspectionSettings | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _scatter_fits_the_curve(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        channel = validate(table)
        if channel.inspection and isinstance(table, dict):  # only the table says what kind of curve it is
            vars(channel)["inspection"] = channel.inspection.for_curve(table["curve"], channel.curve)
        return channel

    crack: CrackSettings | None = None

    @model_validator(mode="after")
    def _can_give_stress(self) -> Self:
        if self.scale == 0:
            raise OptionError("scale", "0 would hide every load; give the MPa that one unit of the signal stands for")
        if self.scale is None:
            if self.unit is None:
                raise OptionError("unit", 'missing; give the unit of the readings, such as "um/m" or "MPa", or `scale`')
            try:
                _known_unit(self.unit)
            except ValueError as error:
                raise OptionError("unit", str(error)) from None
            if self.strain_per_unit and self.modulus is None:
                raise OptionError("modulus", "missing; strain needs Young's modulus in MPa, such as 210000 for steel")
            if self.strain_per_unit and not 500 <= (self.modulus or 0) <= 2e6:
                raise OptionError(
                    "modulus",
                    "this looks like GPa, psi or Pa; give MPa, such as 210000 for steel "
                    "(for a material that is really so soft, give `scale` instead)",
                )
        try:
            self.curve.require_modulus(self.modulus if self.scale is None and self.strain_per_unit else None)
        except ValueError as error:
            raise OptionError("curve", str(error)) from None
        if self.curve.modulus is not None and self.mean_stress:
            raise OptionError("mean_stress", "a strain-life channel does not know its true mean stress; remove it")
        if self.curve.modulus is not None and self.crack:
            raise OptionError("crack", "the growth laws need elastic stress; give an S-N curve, not a strain-life one")
        if self.quantize and self.span is None:
            raise OptionError("span", "missing; `quantize` needs the span of its classes, as [low, high] in MPa")
        if self.prestress and not self.mean_stress:
            raise OptionError("prestress", "a static stress does nothing without a `mean_stress` model; give one")
        if self.weights and not any(self.weights):
            raise OptionError("weights", "these would hide every load; give one that is not 0")
        if any(low >= high for low, high in map(self._valid_about, self.zero)):
            raise OptionError("valid" if self.valid else "zero", "no reading would be valid; give it in the unit read")
        return self

    @model_validator(mode="after")
    def _highpass_fits(self) -> Self:
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise OptionError("highpass", "no load would pass both filters; give a cut-off well below `lowpass`")
        stated = "prestress" in self.model_fields_set or (self.mean_stress and self.mean_stress.prestress)
        if self.highpass and self.mean_stress and not stated:
            raise OptionError(
                "prestress",
                "missing; `highpass` takes out the static stress that the mean-stress model needs, "
                "so give it here in MPa, even if it is 0",
            )
        return self

    @property
    def cutoffs(self) -> Cutoffs:
        return {kind: cutoff for kind in ORDERS if (cutoff := getattr(self, kind))}

    @property
    def design_curve(self) -> Curve:
        """The curve that gives the cycles their damage: `curve` with both safety factors."""
        return _factored(self.curve, self.gamma_ff * self.gamma_mf)

    @property
    def crack_stress_factor(self) -> float:
        return self.crack.stress_factor(self.scf, self.gamma_ff) if self.crack else 1.0

    @property
    def design_threshold(self) -> float | None:
        """The largest range of an infinite life, in MPa: `threshold` with both safety factors."""
        return self.threshold and self.threshold / (self.gamma_ff * self.gamma_mf)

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
        return units.MPA_PER.get(self.known_unit) or self.strain_per_unit * (self.modulus or math.nan)

    @property
    def strain_per_unit(self) -> float:
        """For small readings. 0 if the channel does not measure strain."""
        return self.bridge_line()[0] if self.bridge else units.STRAIN_PER.get(self.known_unit, 0.0)

    @property
    def bend(self) -> float:
        return self.bridge_line()[1] if self.bridge else 0.0

    @property
    def valid_readings(self) -> tuple[float, float]:
        return self._valid_about(self.zero[0])

    def _valid_about(self, zero: float) -> tuple[float, float]:
        most = VALID_STRESS / abs(self.mpa_per_unit)
        if self.strain_per_unit and not self.valid:
            most = float(f"{VALID_STRAIN / abs(self.strain_per_unit):.12g}")
        if self.bend:
            most = min(most, 0.5 / abs(self.bend))
        limits = [(zero - most / (1 - self.bend * most), zero + most / (1 + self.bend * most))]
        limits += [self.valid] if self.valid else []
        limits += [(self.codes[0] + 0.5, self.codes[1] - 0.5)] if self.codes else []
        return max(low for low, _ in limits), min(high for _, high in limits)

    @property
    def thermal(self) -> Thermal | None:
        if not (given := self.temperature):
            return None
        per_unit = self.strain_per_unit * 1e6 or 1.0
        coefficients = tuple(each / per_unit for each in given.apparent)
        limits = given.valid, given.jump, given.slew, given.stale_after, given.frozen_after
        return Thermal(coefficients, given.reference, *limits)

    @property
    def is_derived(self) -> bool:
        """Whether its stress is more than one gauge's reading times a factor. If it has planes, ask one."""
        return bool(self.weights or self.temperature or self.lowpass or self.highpass)

    def derived_spec(self, planes: Sequence[Sequence[float] | None]) -> DerivedSpec | None:
        """`planes` has the weights of each."""
        weights = [list(each or [1.0]) for each in planes]
        return DerivedSpec(weights, self.thermal, self.cutoffs, self.rejects_stuck) if self.is_derived else None

    @property
    def ring_gauges(self) -> Ring | None:
        """Only a configured channel can be a ring."""
        return None

    @property
    def rejects_stuck(self) -> bool:
        return len(self.weights or ()) > 1 and "stuck" not in self.ignore_faults

    @property
    def calibrations(self) -> list[Calibration]:
        """One for each gauge."""
        return [self._calibration(zero) for zero in self.zero * (len(self.weights or [1]) // len(self.zero))]

    def _calibration(self, zero: float) -> Calibration:
        least_spike = LEAST_SPIKE / abs(self.mpa_per_unit) if self.despike is True else self.despike or None
        return Calibration(
            mpa_per_unit=self.mpa_per_unit,
            valid=self._valid_about(zero),
            raw_counts=self.scale is not None or self.electrical_unit == "counts",
            least_spike=least_spike,
            join_steps=self.join_steps,
            stuck_after=self.stuck_after,
            gate=self.gate,
            zero=zero,
            bend=self.bend,
            missing=self.missing,
        )
