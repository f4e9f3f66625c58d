"""One channel, from readings to damage. No I/O and no clock: time is what the samples cover."""

import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.block import Samples
from monitor.counting import DamageCounter, Figures
from monitor.fatigue.life import DamageRate, remaining_life
from monitor.settings.channel import ChannelSettings

NOTHING = Figures(0, 0, 0.0, 0.0, 0.0)


class Stress(NamedTuple):
    """What was counted of a block, in MPa."""

    values: Samples
    low: float
    high: float


@dataclass(slots=True)
class Totals:
    rejected: int = 0
    gaps: int = 0
    measured_seconds: float = 0.0
    stress: float | None = None  # the latest


def counter_for(settings: ChannelSettings, **options: Any) -> DamageCounter:
    return DamageCounter(
        settings.curve,
        settings.gate,
        classes=settings.classes,
        span=settings.span,
        quantize=settings.quantize,
        **options,
    )


class Channel:
    """The life so far is `past` followed by `recent`. Counts merge exactly, so the cut between them changes nothing,
    and a monitor can move it forward to keep its history a period at a time."""

    def __init__(self, settings: ChannelSettings) -> None:
        self.settings = settings
        self.past = counter_for(settings)
        self.recent = counter_for(settings)
        self.carried = NOTHING  # across changes of curve or calibration
        self.initial_damage = 0.0
        self.totals = Totals()
        self.rate = DamageRate()
        self.damage = 0.0
        self._valid = settings.valid_readings
        self._mpa_per_unit = settings.mpa_per_unit

    def feed(self, readings: Samples, seconds: float) -> Stress | None:
        """Count readings that cover `seconds`, or 0 if that is unknown. None if none was accepted."""
        if not len(readings):
            return None
        least, most = self._valid
        low, high = float(readings.min()), float(readings.max())
        if not (least <= low and high <= most):  # NaN fails this too
            accepted = readings[(least <= readings) & (readings <= most)]
            self.totals.rejected += len(readings) - len(accepted)
            return self.feed(accepted, seconds * len(accepted) / len(readings))
        factor = self._mpa_per_unit
        stress = Stress(np.multiply(readings, factor), *sorted((low * factor, high * factor)))
        self.recent.feed(stress.values)
        before = self.damage
        self.add_up()
        self.rate.add(self.damage - before, seconds, self.settings.rate_window)
        self.totals.measured_seconds += seconds
        self.totals.stress = float(stress.values[-1])
        return stress

    def add_up(self) -> None:
        self.damage = self.past.figures(self.recent).damage + self.carried.damage + self.initial_damage

    @property
    def life_seconds(self) -> float:
        return remaining_life(self.damage, self.rate.per_second)

    def lifetime(self) -> DamageCounter:
        """A copy that holds the whole life, for its matrix."""
        whole = counter_for(self.settings)
        whole.absorb(self.past.tally())
        whole.absorb(self.recent.tally())
        return whole

    def figures(self) -> dict[str, Any]:
        """As JSON: a figure that is unknown or infinite is None."""
        counted = Figures._make(map(operator.add, self.past.figures(self.recent), self.carried))
        return {
            "samples": counted.samples,
            "rejected": self.totals.rejected,
            "gaps": self.totals.gaps,
            "cycles": counted.cycles,
            "damage": finite(self.damage),
            "damage_astm": finite(counted.damage_astm + self.initial_damage),
            "damage_closed": finite(counted.damage_closed + self.initial_damage),
            "initial_damage": self.initial_damage,
            "damage_rate": finite(self.rate.per_second),
            "life_seconds": finite(self.life_seconds),
            "measured_seconds": self.totals.measured_seconds,
        }


def finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None
