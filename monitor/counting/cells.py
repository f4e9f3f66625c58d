"""A counter's matrix as a short list of range-mean cells, for dashboards."""

from typing import Any

import numpy as np

from monitor.counting import DamageCounter
from monitor.counting.cycles import damage_of

CLASSES = 16
COARSER = 8  # times the class width, from which suspects hide the load


def finer(whole: DamageCounter, clean: DamageCounter | None) -> DamageCounter | None:
    """`clean`, the count without undecided suspects, if they stretch the classes so far that it is the one to show."""
    return clean if clean and clean.cycles and whole.class_width >= COARSER * clean.class_width else None


def range_mean_cells(counter: DamageCounter) -> list[dict[str, Any]]:
    """Damage here is that of the class midpoints: it shows where damage comes from, and is not the total."""
    counts, ranges, means = counter.range_mean()
    rows, columns = counts.nonzero()
    if not len(rows):
        return []
    row_step = -(-(rows.max() + 1) // CLASSES)
    column_step = 2 * -(-(columns.max() - columns.min() + 1) // (2 * CLASSES))  # every second mean is empty
    cell = rows // row_step * CLASSES + (columns - columns.min()) // column_step
    filled = counts[rows, columns]
    cycles, damage = (
        np.bincount(cell, filled),
        np.bincount(cell, filled * damage_of(counter, ranges[rows], means[columns])),
    )
    width = counter.class_width
    return [
        {
            "range_class": row,
            "mean_class": column,
            "range": float((row * row_step + (row_step - 1) / 2) * width),
            "mean": float(means[columns.min()] + (column * column_step + (column_step - 1) / 2) * width / 2),
            "cycles": int(cycles[index]),
            "damage": float(damage[index]),
        }
        for index in cycles.nonzero()[0].tolist()
        for row, column in [divmod(index, CLASSES)]
    ]
