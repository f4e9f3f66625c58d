"""Passes over each row of a block. `_rows.c` does the same, and for short rows many times faster."""

import numpy as np

from drivers.arrays import Floats, Integers


def extremes(values: Floats, found: Floats, /) -> None:
    """Finds the lowest and the highest of each row; NaN where it has one."""
    found[0], found[1] = np.minimum.reduce(values, axis=1), np.maximum.reduce(values, axis=1)


def moments(values: Floats, found: Floats, /) -> None:
    """Finds the sum of each row's differences from its last value, and that of their squares."""
    offsets = values - values[:, -1:]
    found[0], found[1] = np.add.reduce(offsets, axis=1), np.einsum("ij,ij->i", offsets, offsets)


def append(
    buffers: list[bytearray], sizes: Integers, rows: Integers, values: Floats, lengths: Integers, most: int, /
) -> None:
    """Adds to the `sizes` values that each of these rows' buffers begins with. Unless `most` is 0, one that then has
    more than twice as many keeps only its latest `most`."""
    for row, own, length in zip(rows.tolist(), values, lengths.tolist(), strict=True):
        buffer = buffers[row]
        buffer[8 * sizes[row] :] = own[:length].tobytes()
        if len(buffer) > 16 * most > 0:
            del buffer[: -8 * most]
        sizes[row] = len(buffer) // 8
