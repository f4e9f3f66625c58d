"""The first samples of a signal have no past to be judged by, so they are judged by the majority among themselves."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.arrays import Floats
from monitor.screening.verdicts import LONGEST_GLITCH

SAMPLES, FEWEST = 64, 32
OUTLIERS = 14  # at most
APART = 2.5  # times the next smaller change


class Usual(NamedTuple):
    """How the first samples behave, without their outliers."""

    start: float  # the first sample, or what follows a glitch at the very start
    calm: float
    low: float
    high: float
    resolution: float


def usual_of(samples: Floats) -> list[Usual]:
    """Of each row."""
    steps, rows = np.abs(np.diff(samples)), np.arange(len(samples))
    calm = _calm(steps)
    stretches = np.zeros(samples.shape, np.intp)  # numbered from 0 in each row
    stretches[:, 1:] = (steps > calm).cumsum(axis=1)
    sizes = np.zeros_like(stretches)
    np.add.at(sizes, (rows[:, None], stretches), 1)
    usual = stretches == np.minimum(sizes, LONGEST_GLITCH + 1).argmax(axis=1)[:, None]  # the first that is no glitch
    first = usual.argmax(axis=1)
    start = samples[rows, np.where(first <= LONGEST_GLITCH, first, 0)]
    levels = samples + (start - samples[rows, first])[:, None]
    low, high = levels.min(axis=1, where=usual, initial=np.inf), levels.max(axis=1, where=usual, initial=-np.inf)
    resolution = steps.min(axis=1, where=(steps > 0) & (steps <= calm), initial=np.inf)
    return list(map(Usual._make, np.column_stack([start, calm, low, high, resolution]).tolist()))


def _calm(steps: Floats) -> Floats:
    """A column: the largest change that is like those of the calmest part, and not one of a few that stand apart."""
    calmest = sliding_window_view(steps, steps.shape[1] * 3 // 8, axis=1).max(axis=2).min(axis=1, keepdims=True)
    ranked = np.sort(steps)[:, -OUTLIERS - 1 :]
    below_a_break = np.where(ranked[:, 1:] > APART * ranked[:, :-1], ranked[:, :-1], np.inf)
    limit = np.minimum(below_a_break.min(axis=1, keepdims=True), APART * calmest)
    return np.asarray(steps.max(axis=1, where=steps <= limit, initial=0.0, keepdims=True))


def looks_even(samples: Floats) -> bool:
    """Whether none of these few samples stands out."""
    steps = np.sort(np.abs(np.diff(samples)))
    return len(steps) < 4 or bool(steps[-1] <= 8 * steps[len(steps) // 2 :][: max(1, len(steps) // 4)].max())
