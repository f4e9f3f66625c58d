"""What every file format has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from drivers.block import Block, Samples
from drivers.options import suggest
from drivers.recordings.columns import Column
from drivers.source import SourceError


class RecordingError(SourceError):
    """A file that cannot be read, or could be misread."""

    def __init__(self, path: Path, problem: str, line: int | None = None) -> None:
        super().__init__(path, problem, line)
        self.path, self.problem, self.line = path, problem, line

    def __str__(self) -> str:
        return f"{self.path}{f', line {self.line}' if self.line else ''}: {self.problem}"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RecordingError(path, f"cannot read it ({error.strerror}); check the path and its permissions") from None


class Recording(ABC):
    def __init__(self, path: Path, columns: Sequence[Column], rate: float | None) -> None:
        self.path = path
        self.columns = tuple(columns)
        self.rate = rate
        """Hz, where the file shows it."""
        self.progress: float | None = 0.0
        """How far `blocks` has come, from 0 to 1. None for a pipe."""

    @abstractmethod
    def _read(self, columns: Sequence[Column]) -> Iterator[list[Samples]]:
        """An array for each of these columns of numbers or times, a few milliseconds' work at a time."""

    def blocks(self, columns: Sequence[Column]) -> Iterator[Block]:
        """The whole recording from its start, in constant memory."""
        names = [column.name for column in columns]
        units = {column.name: column.unit for column in columns if column.unit}
        with reading(self.path):
            for arrays in self._read(columns):
                yield Block(dict(zip(names, arrays, strict=True)), rate=self.rate, units=units)

    def choose(self, wanted: Sequence[str] = ()) -> list[Column]:
        """Columns by name or by position from 1, each once. By default, all the numbers that are not a time."""
        if wanted:
            return list(dict.fromkeys(self._find(text.strip()) for text in wanted))
        if columns := [column for column in self.columns if column.is_numeric and not column.is_time]:
            return columns
        raise RecordingError(self.path, "no column holds readings; each row needs a plain number besides the time")

    def _find(self, text: str) -> Column:
        found = [column for column in self.columns if text and column.answers_to(text)]
        found = found or [column for column in self.columns if text == str(column.position)]
        if not found:
            mend = suggest(text, (repr(column.name)[1:-1] for column in self.columns if column.is_signal))
            raise RecordingError(self.path, f"no column {text!r} among its {len(self.columns)}; {mend}")
        if len(found) > 1:
            positions = " and ".join(str(column.position) for column in found)
            raise RecordingError(self.path, f"{text!r} names columns {positions}; choose one by its position")
        if not found[0].is_signal:
            content = "the time" if found[0].is_time else "text"
            raise RecordingError(self.path, f"column {text!r} holds {content}; choose a column of readings")
        return found[0]
