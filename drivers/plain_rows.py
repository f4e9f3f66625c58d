"""The compiled short cut from text to columns, for files and ports. It is optional: its callers have a slower way."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    from drivers._plain_rows import count_line_ends, read_columns
except ImportError:
    count_line_ends = read_columns = None  # type: ignore[assignment]

NUMBER, TEXT, SKIPPED = "n", "t", "-"
TEXT_TYPE = "S48"

_TYPES = {NUMBER: "f8", TEXT: TEXT_TYPE}
_DELIMITERS = frozenset(",;|\t \x1f")


def line_ends(text: str) -> int:
    """Several times faster than `str.count`."""
    return text.count("\n") if count_line_ends is None or not text.isascii() else count_line_ends(text)


def plain_columns(text: bytes | str, delimiter: str, decimal: str, kinds: str) -> list[NDArray[Any]] | None:
    """An array for each of `kinds` that is not `SKIPPED`. Numbers are those of `float`, to the bit.

    None unless every line is ended, and is empty or plain: a cell for each kind, perhaps in quotes, that holds a number
    in digits or printable ASCII without a quote or the delimiter. A space as the delimiter stands for a run of them,
    and allows no quotes.
    """
    if read_columns is None or delimiter not in _DELIMITERS or delimiter == decimal:
        return None
    columns = read_columns(text, delimiter.encode(), decimal.encode(), kinds.encode())
    if columns is None:
        return None
    return [np.frombuffer(cells, _TYPES[kind]) for cells, kind in zip(columns, kinds, strict=True) if kind != SKIPPED]
