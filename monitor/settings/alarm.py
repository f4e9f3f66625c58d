"""The [alarms.NAME] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.options import Duration, KeyMistake, Number, Options, seconds

Metric = Literal["damage", "damage_rate", "life_seconds", "stress", "stress_range"]


class AlarmSettings(Options):
    metric: Metric
    above: Number | None = None
    below: Number | None = None
    hysteresis: Annotated[Number, Field(ge=0)] = 0.0  # in the metric's unit
    delay: Duration = 0.0
    severity: Literal["info", "warning", "critical"] = "warning"
    channels: Annotated[list[str], Field(min_length=1)] | None = None  # all, if left out

    @model_validator(mode="before")
    @classmethod
    def _life_as_duration(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("metric") != "life_seconds":
            return table
        table = dict(table)
        for key in table.keys() & {"above", "below", "hysteresis"}:
            try:
                table[key] = seconds(table[key])
            except ValueError as error:
                raise KeyMistake(key, str(error)) from None
        return table

    @model_validator(mode="after")
    def _can_fire_and_clear(self) -> Self:
        if self.above is None and self.below is None:
            raise KeyMistake("above", "missing; give a threshold as `above` or `below`")
        if self.above is not None and self.below is not None and self.below + 2 * self.hysteresis >= self.above:
            raise KeyMistake("below", "no value would be safe; put it under `above` by more than twice the hysteresis")
        return self
