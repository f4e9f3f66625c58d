"""The [alarms.NAME] table."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from drivers.options import Duration, Number, OptionError, Options, seconds
from monitor.conditioning.faults import Fault

SpectralMetric = Literal["spectral_damage_rate", "spectral_ratio", "irregularity", "kurtosis", "dominant_frequency"]
OutlookMetric = Literal[
    "failure_probability", "reliability_index", "inspection_seconds", "crack_depth", "crack_seconds"
]
Metric = Literal[
    "damage",
    "life_used",
    "overloads",
    "threshold_ratio",
    "damage_rate",
    "life_seconds",
    "stress",
    "stress_range",
    "coverage",
    "health",
    SpectralMetric,
    OutlookMetric,
]
SPECTRAL = get_args(SpectralMetric)
OUTLOOK = {metric: "crack" if metric.startswith("crack") else "inspection" for metric in get_args(OutlookMetric)}
"""Each with the channel's key that it needs."""
DURATIONS = "life_seconds", "inspection_seconds", "crack_seconds"


class AlarmSettings(Options):
    """A rule: which figure, on which channels, beyond what threshold."""

    metric: Metric
    above: Number | None = None
    below: Number | None = None
    faults: Annotated[list[Fault], Field(min_length=1)] | None = None  # of health; all, if left out
    hysteresis: Annotated[Number, Field(ge=0)] = 0.0  # in the metric's unit
    delay: Duration = 0.0
    severity: Literal["info", "warning", "critical"] = "warning"
    channels: Annotated[list[str], Field(min_length=1)] | None = None  # all, if left out

    @model_validator(mode="before")
    @classmethod
    def _life_as_duration(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("metric") not in DURATIONS:
            return table
        table = dict(table)
        for key in table.keys() & {"above", "below", "hysteresis"}:
            try:
                table[key] = seconds(table[key])
            except ValueError as error:
                raise OptionError(key, str(error)) from None
        return table

    @model_validator(mode="after")
    def _can_fire_and_clear(self) -> Self:
        if self.metric == "health":
            for key in self.model_fields_set & {"above", "below", "hysteresis"}:
                raise OptionError(key, "health has no threshold; remove this, and choose with `faults` if need be")
            return self
        if self.faults:
            raise OptionError("faults", 'only for metric = "health"; remove it')
        if self.metric == "coverage" and not all(0 <= (limit or 0) <= 1 for limit in (self.above, self.below)):
            raise OptionError("above" if self.below is None else "below", "coverage is a share; write 0.9 for 90%")
        if self.metric == "failure_probability" and self.above is not None and not 0 <= self.above < 1:
            raise OptionError("above", "a probability is from 0 to 1; write 1e-3 for one in a thousand")
        if self.above is None and self.below is None:
            raise OptionError("above", "missing; give a threshold as `above` or `below`")
        if self.above is not None and self.below is not None and self.below + 2 * self.hysteresis >= self.above:
            raise OptionError("below", "no value would be safe; put it under `above` by more than twice the hysteresis")
        return self


BUILT_IN = {
    "sensor": AlarmSettings(metric="health", faults=["silent", "stuck", "saturated", "loose", "inconsistent"]),
    "suspect": AlarmSettings(metric="health", faults=["suspect"]),
    "overload": AlarmSettings(metric="overloads", above=0, severity="critical"),
}
"""Each applies unless the configuration has an alarm of its name."""
