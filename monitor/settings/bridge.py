"""The keys of a channel that say what its readings are, and how they become strain."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from drivers.options import Number, OptionError, Options, Positive
from monitor.conditioning import bridges

CONVERTER_KEYS = "volts_per_count", "bits", "reference", "signed"
BRIDGE_KEYS = "bridge", "gauge_factor", "excitation", "gain", "polarity", *CONVERTER_KEYS

Sane = Annotated[Positive, Field(ge=1e-15, le=1e9)]


class BridgeSettings(Options):
    """The keys of a channel that turn its readings into strain."""

    unit: str | None = None
    scale: Number | None = None  # MPa for each unit read; replaces unit and modulus
    bridge: bridges.Bridge | None = None
    gauge_factor: Sane | None = None
    poisson: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    excitation: Sane | None = None  # V
    gain: Sane = 1.0
    polarity: Literal[1, -1] = 1  # -1 where tension lowers the output
    volts_per_count: Sane | None = None
    bits: Annotated[int, Field(strict=True, ge=4, le=32)] | None = None
    reference: Sane | None = None  # V at the converter's full scale
    signed: StrictBool = True

    @model_validator(mode="after")
    def _can_give_strain(self) -> Self:
        unit = self.electrical_unit
        if not unit:
            cause = "`scale` replaces it" if self.scale is not None else "the unit is not that of a bridge's output"
            self._refuse(BRIDGE_KEYS, f"{cause}; remove it, or read the channel in {', '.join(bridges.UNITS)}")
            return self
        self._need("bridge", f"{unit} needs the kind of bridge: {', '.join(bridges.SLOPE_AND_BEND)}; or give `scale`")
        self._need("gauge_factor", "give it from the gauge's data sheet, such as 2.1")
        if "poisson" in str(self.bridge):
            self._need("poisson", "this bridge needs Poisson's ratio, such as 0.3 for steel")
        if unit in bridges.RATIO_PER:
            self._refuse(["excitation"], f"{unit} is already divided by the excitation; remove it")
        else:
            self._need("excitation", f"{unit} needs the voltage across the bridge, in V")
        if unit != "counts":
            self._refuse(CONVERTER_KEYS, 'only for unit = "counts"; remove it')
        elif self.volts_per_count is not None:
            self._refuse(["reference"], "`volts_per_count` says the same; give only one of them")
        else:
            self._need("bits", "counts need `bits` and `reference`, or `volts_per_count`")
            self._need("reference", "give the volts at the converter's full scale (HX711: half the excitation)")
        return self

    def _need(self, key: str, hint: str) -> None:
        if getattr(self, key) is None:
            raise OptionError(key, f"missing; {hint}")

    def _refuse(self, keys: tuple[str, ...] | list[str], hint: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise OptionError(key, hint)

    @property
    def electrical_unit(self) -> str | None:
        return bridges.electrical(self.unit) if self.unit and self.scale is None else None

    @property
    def codes(self) -> tuple[int, int] | None:
        """The converter's lowest and highest."""
        if self.bits is None:
            return None
        least = -(1 << self.bits - 1) if self.signed else 0
        return least, least + (1 << self.bits) - 1

    def bridge_line(self) -> tuple[float, float]:
        """`slope` and `bend`, where strain = slope * reading / (1 - bend * reading). Only for a bridge."""
        unit = self.electrical_unit
        assert unit and self.bridge and self.gauge_factor
        if self.reference and self.codes:
            per_unit = self.reference / (self.codes[1] + 1)
        else:
            per_unit = self.volts_per_count or (bridges.RATIO_PER | bridges.VOLTS_PER)[unit]
        ratio = self.polarity * per_unit / self.gain / (self.excitation or 1)
        slope, bend = bridges.SLOPE_AND_BEND[self.bridge](self.poisson or 0)
        return slope * ratio / self.gauge_factor, bend * ratio
