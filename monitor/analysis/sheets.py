"""CSV files that are whole or absent, never replace a recording, and are safe to open in a spreadsheet."""

import csv
import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from monitor.counting import DamageCounter
from monitor.errors import Failure, Mistake
from monitor.store.files import drafting

Row = Sequence[object]
Write = Callable[[Iterable[Row]], None]

MATRIX = "channel", "low_mpa", "high_mpa", "range_mpa", "mean_mpa", "class_width_mpa", "cycles"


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


def _is_sheet(first_line: bytes) -> bool:
    return first_line.startswith(b"channel,") and b"_mpa," in first_line


def check_targets(
    targets: Mapping[str, Path | None], inputs: Iterable[Path], is_result: Callable[[bytes], bool] = _is_sheet
) -> None:
    """`targets` are by flag. An input that is a folder is protected with all that is in it. `is_result` tells by
    its first line whether a file may be replaced."""
    taken = {os.path.realpath(path): f"the input {path}" for path in inputs}
    for flag, path in targets.items():
        if path is None:
            continue
        real = Path(os.path.realpath(path))
        if str(path) == "-":
            raise Mistake("standard output is for the figures; name a file", flag)
        if clash := taken.get(str(real)):
            raise Mistake(f"{path} is also {clash}; name another file", flag)
        if clash := taken.get(str(real.parent)):
            raise Mistake(f"{path} lies in {clash}; name a file elsewhere", flag)
        try:
            if not real.parent.is_dir():
                raise Mistake(f"there is no folder {path.parent}; make it first", flag)
            if real.exists() and not _is_replaceable(real, is_result):
                raise Mistake(f"{path} exists and is not an earlier result; remove it, or name another file", flag)
            tempfile.TemporaryFile(dir=real.parent).close()  # better refused now than after hours of counting
        except OSError as error:
            raise Mistake(f"cannot use {path} ({error.strerror}); name another file", flag) from None
        taken[str(real)] = f"the file of {flag}"


def _is_replaceable(path: Path, is_result: Callable[[bytes], bool]) -> bool:
    """`--cycles *.csv` must not cost the first recording."""
    if not stat.S_ISREG(path.stat().st_mode):
        return False
    with path.open("rb") as file:
        first = file.readline(1000)
    return not first or is_result(first)


@contextmanager
def sheet(path: Path, header: Row) -> Iterator[Write]:
    """The file appears when the block ends without an error."""
    try:
        with (
            drafting(Path(os.path.realpath(path)), f".{os.getpid()}.part") as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            yield writer.writerows
    except OSError as error:
        raise Failure(f"cannot write {path} ({error.strerror}); check the disk and its permissions") from None
