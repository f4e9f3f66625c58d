"""Remaining life from the recent damage rate."""

import math

import numpy as np

from drivers.arrays import Floats


def remaining_lives(damage: Floats, rate: Floats, allowable: Floats) -> Floats:
    """Each as `remaining_life`."""
    with np.errstate(all="ignore"):
        return np.where(damage >= allowable, 0.0, np.where(rate <= 0, np.inf, (allowable - damage) / rate))


def remaining_life(damage: float, rate: float, allowable: float = 1.0) -> float:
    """Seconds until Miner's sum reaches `allowable`: infinite if no damage accrues, NaN if the rate is unknown."""
    if damage >= allowable:
        return 0.0
    return math.inf if rate <= 0 else (allowable - damage) / rate
