"""The `inspection` table of a channel. It changes no damage, so it is no assessment setting."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import PrivateAttr, ValidationInfo, field_validator

from drivers.options import Number, OptionError, Options
from monitor.fatigue import keys
from monitor.fatigue.curves import FAMILIES, Curve
from monitor.fatigue.reliability import RANGES, SLOPES, Scatter, within

_MEAN_CURVES = "wohler", "wöhler", "points", "strain-life"  # of a material or of tests


def inspection_table(spec: str) -> dict[str, Any]:
    """The table that a flag's "1e-3" or "1e-3,stress_cov=0.2" stands for. Raises ValueError."""
    table = keys.parse(spec if "=" in spec.partition(",")[0] else f"probability={spec}", ())
    if "probability" not in table:
        raise ValueError("begin with the probability of failure at which to inspect, as in 1e-3,stress_cov=0.2")
    for key, value in table.items():
        if key not in RANGES:
            raise ValueError(f"unknown key {key!r}{keys.suggestion(key, RANGES)}; the keys are {', '.join(RANGES)}")
        within(key, value, *RANGES[key])
    return table


class InspectionSettings(Options):
    """The owner's target, and the scatter behind the probability of failure."""

    probability: Number  # of failure, at which an inspection is due
    stress_cov: Number = Scatter.stress_cov
    k: Number = Scatter.k  # standard deviations by which the curve lies below the mean; 0 for a mean curve
    s: Number = Scatter.s  # the standard deviation of log N
    miner_cov: Number = Scatter.miner_cov
    _curve_is_unknown: bool = PrivateAttr(False)

    @field_validator(*RANGES)
    @classmethod
    def _in_range(cls, value: float, info: ValidationInfo) -> float:
        return within(str(info.field_name), value, *RANGES[str(info.field_name)])

    def for_curve(self, spec: Any, curve: Curve) -> Self:
        """Checked against the curve as it was written: the default `k` and `s` are those of design curves for welds."""
        least, most = SLOPES
        if not least <= curve.segments[0].m <= most:
            raise OptionError("inspection", f"it needs a curve whose first slope is from {least:g} to {most:g}")
        table = spec if isinstance(spec, Mapping) else {}
        name = str(table.get("family", "") if table else spec).partition(":")[0].strip().lower()
        missing = [key for key in ("k", "s") if key not in self.model_fields_set]
        if not missing or (name in FAMILIES and FAMILIES[name].categories):
            return self
        if name in _MEAN_CURVES or curve.modulus or "sf" in (table or str(spec).lower()):
            raise OptionError(
                f"inspection.{missing[0]}",
                "missing; this is no design curve of a standard, so give `s`, the standard deviation of log N, "
                "and `k`, the deviations by which the curve lies below the mean (0 for a mean curve)",
            )
        marked = self.model_copy()
        marked._curve_is_unknown = True
        return marked

    @property
    def scatter(self) -> Scatter:
        return Scatter(self.stress_cov, self.k, self.s, self.miner_cov)

    @property
    def caution(self) -> str | None:
        if not self._curve_is_unknown:
            return None
        return (
            "the curve is not from a standard, and is taken for a design curve of a weld. If it is a mean or a "
            "fitted curve, the probability of failure is far too low: give its own `k` and `s`"
        )

    @property
    def note(self) -> str:
        """The assumptions, to be shown with the figures."""
        origin = "" if self.model_fields_set & {"k", "s"} else " (DNV's values for welds)"
        return (
            f"Due at a probability of failure of {self.probability:g}. Assumes a curve {self.k:g} deviations of "
            f"{self.s:g} in log N below the mean{origin}, a CoV of {self.stress_cov:g} in stress and of "
            f"{self.miner_cov:g} in Miner's sum, and no safety factors."
        ) + (f" Caution: {self.caution}." if self.caution else "")
