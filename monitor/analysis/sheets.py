"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from monitor.analysis.targets import writing
from monitor.counting import DamageCounter

Row = Sequence[object]
Write = Callable[[Iterable[Row]], None]

MATRIX = "channel", "low_mpa", "high_mpa", "range_mpa", "mean_mpa", "class_width_mpa", "cycles"
ANGLES = "channel", "angle", "damage"


def text(name: str) -> str:
    """A spreadsheet would run =1+1, and turn 1-2 into a date. It takes what follows an apostrophe as text."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    name = name.replace(";", ";'")  # where semicolons part the cells, what follows one begins a cell
    return name if name[:1].isalpha() else f"'{name}"


def matrix_rows(channel: str, counter: DamageCounter) -> Iterator[Row]:
    """A row for each cell that holds cycles, at the midpoints of its classes."""
    matrix, midpoints = counter.matrix, (counter.edges[:-1] + counter.class_width / 2).tolist()
    for row, column in zip(*matrix.nonzero(), strict=True):
        low, high = midpoints[row], midpoints[column]
        yield text(channel), low, high, high - low, (low + high) / 2, counter.class_width, int(matrix[row, column])


def is_sheet(first_line: bytes) -> bool:
    if first_line.startswith(",".join(ANGLES).encode()):
        return True
    return first_line.startswith(b"channel,") and (b"_mpa," in first_line or first_line.endswith(b"_mpa\n"))


@contextmanager
def sheet(path: Path, header: Row) -> Iterator[Write]:
    """The file appears when the block ends without an error."""
    with writing(path) as binary, io.TextIOWrapper(binary, encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        yield writer.writerows
