"""Noticing a lost or inserted byte among 16-bit scans that have no sync, from the signal alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

WINDOW = 16  # scans that are weighed after each one
VOTES = 10
CLOSER = 8  # how much better another alignment must continue the signal
REACH = WINDOW + 3  # scans that a verdict needs, from its own on

Counts = NDArray[np.int32]


def slips(stream: bytes, signals: int) -> NDArray[np.bool_]:
    """For each scan with `REACH` from it on: whether those after it read better from another byte."""
    size = 2 * signals
    count = len(stream) // size - 1
    judged = count + 2 - REACH
    if judged <= 0:
        return np.zeros(0, bool)

    def scans(shift: int) -> Counts:
        return np.frombuffer(stream, "<i2", count * signals, shift).reshape(count, signals).astype(np.int32)

    def roughness(read: Counts) -> Counts:
        bends: Counts = np.abs(np.diff(read, 2, axis=0)).sum(axis=1)
        return sliding_window_view(bends, WINDOW)

    def departure(read: Counts) -> Counts:
        distances: Counts = np.abs(np.stack([read[step:][:judged] for step in range(2, 10)]) - own[:judged])
        total: Counts = distances.sum(axis=(0, 2))
        return total

    own = scans(0)
    # An odd slip makes the low bytes the high ones, which turns a lively signal into noise.
    rough, rough_swapped = roughness(own), roughness(scans(1))
    slipped: NDArray[np.bool_] = (2 * rough_swapped < rough).sum(axis=1) >= VOTES
    # A calm signal jumps instead, while another alignment carries on from where it was.
    jump = departure(own)
    no_rougher = rough_swapped[:, 2:].sum(axis=1) <= rough[:, 2:].sum(axis=1)
    for shift in range(1, size):
        slipped |= (CLOSER * (departure(scans(shift)) + 8 * signals) < jump) & (no_rougher | (shift % 2 == 0))
    return slipped
