"""The fast way through a text file. Nearly all of a long file's time is spent here."""

import io
from collections.abc import Mapping

import numpy as np

from drivers.recordings.clock import Array

_SWAP_MARKS = str.maketrans(",.", ".,")


def parse_chunk(text: str, delimiter: str, decimal: str, width: int, types: Mapping[int, str]) -> list[Array] | None:
    """An array of the given type for each of these columns, which count from 0.

    None unless every line is empty or has `width` cells, with a plain number wherever one is asked for.
    """
    if decimal == ",":
        if delimiter == ",":
            return None
        text = text.translate(_SWAP_MARKS)  # so that a point makes a cell no number
    fields = [(str(index), types.get(index, "U1")) for index in range(width)]
    try:
        table = np.loadtxt(
            io.StringIO(text),
            dtype=fields,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    return [np.ascontiguousarray(table[str(index)]) for index in types]
