"""The parts of the checks that look at every reading. `_checks.c` does the same, faster."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Flags, Floats, Integers

REMEMBERED = 12  # accepted readings
REACH = 3.0  # times the largest step among them: so far can the signal have moved since
LEAST_REACH = 0.01  # of the code, for a signal at rest


def is_reached(code: float, recent: list[float]) -> bool:
    """NaN stands for the readings before the record's start, and fails each comparison."""
    steps = (REACH * abs(later - earlier) for earlier, later in pairwise(recent))
    return abs(code - recent[-1]) <= max(LEAST_REACH * abs(code), *steps)


def pass_plain(
    recent: NDArray[np.float32],
    strict: Flags,
    codes: Floats,
    rows: Integers,
    values: Floats,
    low: Floats,
    high: Floats,
    doubtful: Flags,
    /,
) -> None:
    """Marks each row as `doubtful` that holds one of the sorted `codes` without having reached it, or at all if the
    row is `strict`. The readings of the rows that are not marked join their `recent` ones."""
    spanning = codes.searchsorted(low) < codes.searchsorted(high, "right")
    for at in (spanning & ~doubtful).nonzero()[0].tolist():
        history = np.append(recent[rows[at]], values[at].astype(np.float32))
        doubtful[at] = any(
            strict[rows[at]] or not is_reached(values.item(at, place), history[place : place + REMEMBERED].tolist())
            for place in np.isin(values[at], codes).nonzero()[0].tolist()
        )
    plain = rows[~doubtful]
    recent[plain] = np.concatenate([recent[plain], values[~doubtful, -REMEMBERED:]], axis=1)[:, -REMEMBERED:]


def survey(values: Floats, low: float, high: float, /) -> tuple[int, int, float, float]:
    """How many values are `low`, and how many `high`; the sums of the squares of their steps, and of their
    differences from the mean."""
    steps, swings = values[1:] - values[:-1], values - values.sum() / len(values)
    at_low, at_high = (int(np.count_nonzero(values == level)) for level in (low, high))
    return at_low, at_high, float(steps.dot(steps)), float(swings.dot(swings))
