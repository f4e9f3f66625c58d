"""From the text of a table's cells to numbers."""

from collections.abc import Sequence

import numpy as np

from drivers.block import Samples

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str) -> float | None:
    """NaN for a missing reading, and None for anything else that is not a number."""
    if is_missing(cell):
        return np.nan
    try:
        return None if "_" in cell else float(cell)  # Python would read 1_000
    except ValueError:
        return None


def numbers(cells: Sequence[str]) -> Samples | None:
    """None if any cell is neither a number nor missing."""
    if "_" in "".join(cells):
        return None
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        values = [number(cell) for cell in cells]
        return None if None in values else np.array(values, dtype=np.float64)
