"""The infinite-life check: whether every range so far has stayed within the channel's threshold."""

import math
from collections.abc import Iterable
from typing import Any

from monitor.counting.exceedance import cycles_above
from monitor.engine.counters import Counters
from monitor.words import finite


def threshold_ratio(counters: Counters, row: int) -> float:
    """NaN without a threshold."""
    threshold = counters.settings[row].design_threshold
    return counters.largest_range(row) / threshold if threshold else math.nan


def figures(counters: Counters, rows: Iterable[int]) -> dict[str, Any]:
    """Of a channel's plane with the largest range, which need not be its most damaged one."""
    rows = list(rows)
    if not (threshold := counters.settings[rows[0]].design_threshold):
        return {}
    largest, row = max((counters.largest_range(row), row) for row in rows)
    counted, fewest, most = counters.figures(row), 0, 0
    if largest > threshold:
        fewest, most = cycles_above(counters.lifetime(row).tally(), threshold)
    return {
        "threshold": threshold,
        "largest_range": finite(largest),
        "threshold_ratio": finite(largest / threshold),
        "infinite_life": largest <= threshold if counted.samples else None,
        "share_above_threshold": min(1.0, most / counted.cycles) if counted.cycles else None,
        "share_above_threshold_low": min(1.0, fewest / counted.cycles) if counted.cycles else None,
    }
