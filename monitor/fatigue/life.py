"""Remaining life from the recent damage rate."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class DamageRate:
    """Damage over measured time, both fading with age. Outages and clock jumps do not enter it."""

    damage: float = 0.0
    seconds: float = 0.0

    def add(self, damage: float, seconds: float, window: float | None) -> None:
        """What is `window` seconds old weighs 1/e; with None, nothing fades."""
        kept = weight = 1.0
        if window and seconds:
            kept = math.exp(-seconds / window)
            weight = -math.expm1(-seconds / window) * window / seconds  # a long block fades within itself
        self.damage = self.damage * kept + damage * weight
        self.seconds = self.seconds * kept + seconds * weight

    @property
    def per_second(self) -> float:
        """NaN until some time has been measured."""
        return self.damage / self.seconds if self.seconds else math.nan


def remaining_life(damage: float, rate: float, allowable: float = 1.0) -> float:
    """Seconds until Miner's sum reaches `allowable`: infinite if nothing wears, NaN if the rate is unknown."""
    if damage >= allowable:
        return 0.0
    return math.inf if rate <= 0 else (allowable - damage) / rate
