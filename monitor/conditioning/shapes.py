"""What the shape of a signal says about the instrument."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats

FEWEST_SAMPLES_A_CYCLE = 8  # with these a peak can be missed by 8%
_COARSE = (2 * math.sin(math.pi / FEWEST_SAMPLES_A_CYCLE)) ** 2
FLAT_TOP = 3  # equal samples
_SHARP_CORNER = 10  # steps of the resolution; a smooth peak that rounds to a flat top is reached by fewer


def extremes(values: Floats) -> tuple[float, float]:
    """The lowest and the highest, or NaN if there is one. On a short block this is far quicker than min and max."""
    return values.item(values.argmin()), values.item(values.argmax())


def runs(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The start and the length of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges[::2], edges[1::2] - edges[::2]


def flat_tops(values: Floats, level: float) -> int:
    """How often the signal runs into `level` on a slope and is cut off there."""
    starts, lengths = runs(values == level)
    starts = starts[(lengths >= FLAT_TOP) & (starts >= 2)]
    near, far = np.abs(level - values[starts - 1]), np.abs(level - values[starts - 2])
    if not len(rises := far[far > near]):  # a square wave has no slope
        return 0
    changes = np.abs(np.concatenate([np.diff(values), np.diff(values, 2)]))
    resolution = changes[changes > 1e-6 * changes.max()].min()
    return int(np.count_nonzero(rises > _SHARP_CORNER * resolution))


def is_coarse(values: Floats, stress_range: float, steps: float, swings: float) -> bool:
    """Whether the large swings have too few samples. Noise on them hardly enters. `steps` and `swings` are
    the sums of squares from `checks.survey`.

    The steps of a sine with N samples a cycle have 2 sin(pi / N) times its standard deviation.
    """
    if steps <= _COARSE * swings:
        return False
    return bool(np.count_nonzero(np.abs(np.diff(values)) > stress_range / 4) >= 12)  # a few spikes are no vibration
