"""Making sense of rows of text cells, whichever format they came from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.block import Samples
from drivers.recordings import times
from drivers.recordings.cells import is_missing, number
from drivers.recordings.columns import Column, columns_from

Row = Sequence[str]


def _is_value(cell: str) -> bool:
    return not is_missing(cell) and (number(cell) is not None or times.timestamp(cell) is not None)


def is_header(first: Row, rest: Sequence[Row]) -> bool | None:
    """Whether the first row names the columns. None where it could as well be readings with a bad cell."""
    words = [index for index, cell in enumerate(first) if not (is_missing(cell) or _is_value(cell))]
    values = [cell for cell in first if _is_value(cell)]
    if not values:
        return bool(words)
    if not any(_is_value(row[index]) for row in rest for index in words if index < len(row)):
        return False  # the words begin columns of text
    return True if words[0] == 0 and all(cell.isdigit() for cell in values) else None  # as in "time,1,2"


def describe(headings: Row, cells_by_column: Sequence[Row]) -> tuple[list[Column], float | None]:
    """The columns and the rate in Hz, from the first rows."""
    described = [_describe(*pair) for pair in zip(columns_from(headings), cells_by_column, strict=True)]
    columns = [column for column, _ in described]
    if len(columns) == 1 and columns[0].is_signal:  # a lone ramp is a signal: a time would have nothing to date
        return [replace(columns[0], is_time=False)], None
    rates = (times.rate_from(seconds) for _, seconds in described if seconds is not None)
    return columns, next(filter(None, rates), None)


def _describe(column: Column, cells: Row) -> tuple[Column, Samples | None]:
    """The column with its kind, and its seconds if it is a time that shows them."""
    if any(not is_missing(cell) and number(cell) is not None for cell in cells) or all(map(is_missing, cells)):
        values = np.array([number(cell) for cell in cells], dtype=np.float64)
        if times.is_time(column, values):
            return replace(column, is_time=True), times.in_seconds(column, values)
        return column, None
    seconds = np.array([times.timestamp(cell.strip()) for cell in cells], dtype=np.float64)
    if np.isnan(seconds).all():
        return replace(column, is_numeric=False), None
    return replace(column, is_time=True, is_numeric=False), seconds
