"""How large the ranges of a count are, for the infinite-life check."""

import numpy as np

from drivers.arrays import Floats
from monitor.counting.grid import classes_of
from monitor.counting.tally import Tally


def extent(*residues: Floats) -> float:
    """The largest range of a record whose parts have these residues: its extremes never leave them."""
    points = [point for residue in residues for point in residue.tolist()]
    return max(points) - min(points) if points else 0.0


def cycles_above(tally: Tally, threshold: float) -> tuple[int, int]:
    """The fewest and the most cycles whose range can be above it. Only the classes of the closed ones are known."""
    low, high = classes_of(tally.cells)
    edges = tally.grid.edges()
    if len(tally.residue):  # the outer classes also hold what is beyond a fixed span
        edges[0], edges[-1] = min(edges[0], tally.residue.min()), max(edges[-1], tally.residue.max())
    rises = int(np.count_nonzero(np.diff(tally.residue) > threshold))
    surely, maybe = edges[high] - edges[low + 1] >= threshold, edges[high + 1] - edges[low] > threshold
    return rises + int(tally.counts[surely].sum()), rises + int(tally.counts[maybe].sum())


def range_beyond_residue(tally: Tally) -> float:
    """The most that the largest closed cycle can be, if the classes show it to be larger than the residue; else 0."""
    low, high = classes_of(tally.cells)
    apart, width = int((high - low).max(initial=0)), tally.grid.width
    return (apart + 1) * width if (apart - 1) * width > extent(tally.residue) else 0.0
