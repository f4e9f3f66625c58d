"""Delimited text: UTF-8, with commas between cells and decimal points. What could be misread is refused."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

from drivers.block import Samples
from drivers.recordings import table, times
from drivers.recordings.cells import number, numbers
from drivers.recordings.columns import Column
from drivers.recordings.growing import is_growing
from drivers.recordings.recording import Recording, RecordingError

log = logging.getLogger(__name__)

SEPARATOR = ","
CHUNK = 1 << 16  # characters parsed at a time
HEAD = 2000  # rows that decide what the columns hold
LONGEST_LINE = 1 << 20

_PLAIN = "save the file as UTF-8 CSV with commas between cells and decimal points"
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")  # the range stands for bytes that are not UTF-8
_DECIMAL_COMMA = re.compile(r"[+-]?\d[\d.]*,\d+(?:[eE][+-]?\d+)?")
_SPLIT_DECIMALS = re.compile(r"(?:(?:^|,)[+-]?\d+,\d+(?:[eE][+-]?\d+)?)+")
_NUMBER_AND_MORE = re.compile(r"[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?(?:\s.*)?")


@dataclass(frozen=True, slots=True)
class _Lines:
    """Lines that are not blank, and where each stands in the file."""

    texts: list[str]
    numbers: Sequence[int]

    def after(self, line: int) -> "_Lines":
        skipped = sum(1 for found in self.numbers if found <= line) if self.numbers[0] <= line else 0
        return _Lines(self.texts[skipped:], self.numbers[skipped:])


class DelimitedText(Recording):
    def __init__(self, path: Path) -> None:
        self.path = path
        head = self._head()
        self._refuse_other_dialects(head.texts[0], head.numbers[0])
        first, *rest = (
            [cell.strip() for cell in self._split(*line)] for line in zip(head.texts, head.numbers, strict=True)
        )
        has_header = table.is_header(first, rest)
        if has_header is None:
            mend = "if it is a header, begin each name with a letter; if it is readings, mend or delete it"
            raise RecordingError(path, f"the first row mixes words and numbers; {mend}", head.numbers[0])
        self._width = len(first)
        self._header_line = head.numbers[0] if has_header else 0
        body = head.after(self._header_line)
        cells = self._cells(body)
        by_column = [cells[index :: self._width] for index in range(self._width)]
        super().__init__(path, *table.describe(first if has_header else [""] * self._width, by_column))
        self._refuse_disguised_numbers(body, by_column)

    def _read(self, columns: Sequence[Column]) -> Iterator[list[Samples]]:
        for chunk in self._chunks():
            lines = chunk.after(self._header_line)
            if cells := self._cells(lines):
                yield [self._numbers(cells[column.position - 1 :: self._width], column, lines) for column in columns]

    def _chunks(self) -> Iterator[_Lines]:
        line, ended = 1, True
        with self.path.open(encoding="utf-8-sig", errors="surrogateescape") as file:
            while ended and (text := file.read(CHUNK)):
                end = file.readline(LONGEST_LINE)
                texts = (text + end).removesuffix("\n").split("\n")
                where: Sequence[int] = range(line, line + len(texts))
                line += len(texts)
                if len(end) == LONGEST_LINE:
                    raise RecordingError(self.path, "the line is too long; put each sample on its own line", line - 1)
                ended = (end or text).endswith("\n")
                if not ended and is_growing(file):
                    log.warning("%s is still being written, so its unfinished last line is left out", self.path)
                    texts[-1] = ""
                if not all(map(str.strip, texts)):
                    where = [found for found, content in zip(where, texts, strict=True) if content.strip()]
                    texts = list(filter(str.strip, texts))
                if texts:
                    yield _Lines(texts, where)

    def _head(self) -> _Lines:
        texts: list[str] = []
        where: list[int] = []
        for index, chunk in enumerate(self._chunks()):
            texts += chunk.texts
            where += chunk.numbers
            if len(texts) >= HEAD or index >= 8:  # a very wide table is judged on fewer rows
                break
        if not texts:
            raise RecordingError(self.path, "the file is empty; name one with a row for each sample")
        return _Lines(texts[:HEAD], where[:HEAD])

    def _split(self, text: str, line: int) -> list[str]:
        if '"' not in text:
            return text.split(SEPARATOR)
        try:
            return next(csv.reader([text.rstrip()], delimiter=SEPARATOR, skipinitialspace=True, strict=True))
        except csv.Error:
            raise RecordingError(self.path, "a quoted cell does not end properly; mend its quotes", line) from None

    def _cells(self, lines: _Lines) -> list[str]:
        """Every cell, row after row."""
        joined = SEPARATOR.join(lines.texts)
        if '"' not in joined and set(map(str.count, lines.texts, repeat(SEPARATOR))) == {self._width - 1}:
            return joined.split(SEPARATOR)
        cells: list[str] = []
        for text, line in zip(lines.texts, lines.numbers, strict=True):
            row = self._split(text, line)
            if len(row) != self._width:
                mend = "mend or delete this row, or any lines above the header"
                if len(row) > self._width:
                    mend += "; if these are decimal commas, save the file with decimal points"
                raise RecordingError(
                    self.path, f"{len(row)} cells, where the first row has {self._width}; {mend}", line
                )
            cells += row
        return cells

    def _numbers(self, cells: Sequence[str], column: Column, lines: _Lines) -> Samples:
        if (values := numbers(cells)) is not None:
            return values
        if column.is_time and not column.is_signal:
            return times.lenient(cells, column)
        index = next(index for index, cell in enumerate(cells) if number(cell) is None)
        raise self._not_a_number(cells[index], column, lines.numbers[index])

    def _not_a_number(self, cell: str, column: Column, line: int) -> RecordingError:
        mend = "mend it, empty it if the reading is missing, or delete the row"
        if _DECIMAL_COMMA.fullmatch(cell.strip()):
            mend = "save the file with decimal points and no thousands separators"
        return RecordingError(self.path, f"{cell[:40]!r} in column {column.name!r} is not a number; {mend}", line)

    def _refuse_other_dialects(self, text: str, line: int) -> None:
        if _NOT_TEXT.search(text):
            raise RecordingError(self.path, f"this is not UTF-8 text; {_PLAIN}", line)
        unquoted = re.sub(r'"[^"]*"|\s*,\s*', ",", text.strip())
        for mark, name in ((";", "semicolons"), ("\t", "tabs")):
            if mark in unquoted:
                raise RecordingError(self.path, f"the cells are separated by {name}; {_PLAIN}", line)

    def _refuse_disguised_numbers(self, body: _Lines, by_column: Sequence[Sequence[str]]) -> None:
        """Readings that would pass for a column of text, or for two columns of whole numbers."""
        for column, cells in zip(self.columns, by_column, strict=True):
            if not (column.is_numeric or column.is_time) and _NUMBER_AND_MORE.fullmatch(cells[0].strip()):
                raise self._not_a_number(cells[0], column, body.numbers[0])
        if not self._header_line and all(_SPLIT_DECIMALS.fullmatch(text.strip()) for text in body.texts):
            problem = f"{body.texts[0][:40]!r} may hold decimal commas; if so, save the file with decimal points"
            raise RecordingError(
                self.path, f"{problem}, and if not, add a header that names the columns", body.numbers[0]
            )
