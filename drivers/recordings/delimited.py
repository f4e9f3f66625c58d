"""Tables in text, in whatever dialect. A clean chunk is parsed in bulk, and any other row by row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from drivers.recordings._core import stamps
from drivers.recordings._core.clock import Array
from drivers.recordings._core.columns import Column
from drivers.recordings._core.errors import reading
from drivers.recordings._core.hints import Hints
from drivers.recordings._core.recording import HEAD, Recording
from drivers.recordings._core.spill import Spill
from drivers.recordings._core.starts import in_header
from drivers.recordings._core.stream import Stream
from drivers.recordings._tables.bulk import parse_chunk
from drivers.recordings._tables.cells import VALUES, Kind
from drivers.recordings._tables.dialect import understand
from drivers.recordings._tables.last_line import BEFORE, Ending, ending_of
from drivers.recordings._tables.layout import Layout
from drivers.recordings._tables.rows import SUMS, Rows, describe

CHUNK = 1 << 19  # characters parsed at a time
CHUNKS_AHEAD = 3  # parsed as one in a file that is read ahead: a block costs its counter as much as 40,000 rows
HEAD_SIZE = 1 << 19  # characters: a wide table is judged on fewer lines

_COMMENT = re.compile(r"^\s*(?:#|//|% )", re.MULTILINE)
_TEXT_LINES = re.compile(r'\n(?![-\d])((?:[ \t"]*+[^-+.\d\s"].*\n\n*){1,500}.*\n)')
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][@-~\x80-\xfc]){2}")  # Western names have an accent or two


class _Kept:
    """The text of a pipe, in a temporary file."""

    def __init__(self, chunks: Iterable[tuple[int, str]]) -> None:
        self._spill = Spill()
        self._places = list(map(self._spill.put, chunks))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return map(self._spill.get, self._places)


class DelimitedText(Recording):
    """A text file, whose first lines show its dialect and its columns."""

    FALLBACK = True

    def __init__(self, stream: Stream, rate: float | None, hints: Hints) -> None:
        self._encoding = hints.encoding
        chunks, seen = self._whole_lines(stream), []
        lines, size = HEAD + (hints.header_line or 0), 0
        for line, text in chunks:
            seen.append((line, text))
            size += len(text)
            if line + text.count("\n") > lines or size >= HEAD_SIZE:
                break
        self._unread: Iterable[tuple[int, str]] | None = chain(seen, chunks) if stream.is_pipe else None
        head = "\n".join("".join(text for _, text in seen).split("\n", lines)[:lines])
        self._dialect, self._layout, self._notation = understand(head, hints)
        columns, clock = describe(stream, self._layout, self._notation, hints, rate)
        above = head.split("\n")[: self._layout.first_line - 1]
        self._top = "\n".join(["", *above, ""]) if self._layout.header else ""
        _warn_of_misreading(stream, above, self._layout, hints)
        start = in_header(self._layout.preamble, hints.date_order)
        super().__init__(stream, columns, clock, rate or clock.rate or self._layout.rate, start)

    def keep(self) -> None:
        if self._unread and not self._kept_whole:
            with reading(self.path):
                self._unread = _Kept(self._unread)
        super().keep()

    def _read(self, columns: Sequence[Column]) -> Iterator[list[Array]]:
        row_reader = Rows(self._stream, self._layout, self._notation, columns)
        chunks = self._below_header()
        for line, text in self._noting_blanks(chunks) if len(self.columns) == 1 else chunks:
            yield from self._parsed(line, text, columns, row_reader)
        row_reader.finish()

    def _parsed(self, line: int, text: str, columns: Sequence[Column], row_reader: Rows) -> Iterator[list[Array]]:
        """Several chunks are parted again where they are not clean, so that one odd row does not slow them all."""
        if arrays := self._in_bulk(self._without_top(text), columns, row_reader):
            yield arrays
            return
        cut = text.rfind("\n", 0, len(text) // 2) + 1
        if self._is_read_ahead and len(text) > 1.5 * CHUNK and cut and not text.count('"', 0, cut) % 2:
            yield from self._parsed(line, text[:cut], columns, row_reader)
            yield from self._parsed(line + text.count("\n", 0, cut), text[cut:], columns, row_reader)
        else:
            yield self._in_parts(line, text, columns, row_reader)

    def _without_top(self, text: str) -> str:
        """Files that were joined each have the header. A single letter is found far faster than all of it."""
        return text.replace(self._top, "\n") if self._top and max(self._top) in text else text

    def _in_parts(self, line: int, text: str, columns: Sequence[Column], row_reader: Rows) -> list[Array]:
        """Only the lines of text, and the row after them, are read with care."""
        parts = _TEXT_LINES.split(f"\n{text}", len(text) // 400 + 1)
        parts[:-1:2] = [f"{part}\n" for part in parts[:-1:2]]
        parts[0] = parts[0][1:]
        if len(parts) == 1 or any('"' in part and part.count('"') % 2 for part in parts):
            return row_reader.read(self._dialect.rows(line, text))
        found = []
        for index, part in enumerate(parts):
            arrays = None if index % 2 else self._in_bulk(part, columns, row_reader)
            found.append(arrays or row_reader.read(self._dialect.rows(line, part)))
            line += part.count("\n")
        return [np.concatenate(each) for each in zip(*found, strict=True)]

    def _whole_lines(self, stream: Stream, most: int = 0) -> Iterator[tuple[int, str]]:
        """The text, without a last line that was cut off."""
        before = ""
        for line, text in stream.text(self._encoding, CHUNK, most):
            if not text.endswith("\n"):
                *lines, last = (before + text).rsplit("\n", BEFORE + 1)
                if ending_of(cut := last.rstrip("\0"), lines) is Ending.CUT:  # a power cut may leave zeros
                    text = text.removesuffix(last)
                    problem = "line %d is cut off at %r, and is left out; if it is whole, give it a line end"
                    stream.warn(problem, line + text.count("\n"), cut[-30:])
            yield line, (before := text)

    def _below_header(self) -> Iterator[tuple[int, str]]:
        most = CHUNK * CHUNKS_AHEAD if self._is_read_ahead else CHUNK
        for line, text in self._unread or self._whole_lines(self._stream, most):
            above = max(self._layout.first_line - line, 0)
            yield line + above, "".join(text.split("\n", above)[above:])

    def _noting_blanks(self, chunks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """In a single column, an empty line may be a missing reading or mere spacing."""
        blank, told = 0, False
        for line, text in chunks:
            if not blank and (index := f"\n{text}".find("\n\n")) >= 0:
                blank = line + text.count("\n", 0, index)
            if blank and not told and text.strip() and line + text.rstrip().count("\n") > blank:
                self._stream.warn("empty lines are skipped, from line %d on; write NaN for a missing reading", blank)
                told = True
            yield line, text

    def _in_bulk(self, text: str, columns: Sequence[Column], row_reader: Rows) -> list[Array] | None:
        """None where the chunk may hold anything but rows of readings."""
        if row_reader.notes or self._dialect.affixes:
            return None
        if '"' in text and text.count('"') % 2:
            return None
        end = len(text.rstrip("\n")) if text.endswith("\n\n") else len(text) - text.endswith("\n")  # mostly no copy
        last = next(self._dialect.rows(0, text[text.rfind("\n", 0, end) + 1 : end]), None)
        if last is None or row_reader.is_note(last) or len(last.cells) < self._layout.fewest:
            return None
        delimiter, width = self._dialect.delimiter, len(last.cells)
        spare = width - len(self.columns)  # separators at the ends of the rows
        if spare > 0 and text.count(delimiter * spare + "\n", 0, end) != text.count("\n", 0, end):
            return None
        if last.filled > len(self.columns):
            return None
        if self._dialect.doubled:
            text = re.sub(r"(?m)^\t+|\t+$|\t+(?=\t)", "", text)
        if max(column.position for column in columns) > width:
            return None
        types = {column.position - 1: _type_of(column) for column in columns}
        kinds = self._layout.kinds[:width]
        if not set(kinds) <= set(VALUES) and any(map(text.lower().__contains__, SUMS)):
            return None
        if kinds[0] in VALUES:  # parsed even if not asked for: a row's label would stand here
            types.setdefault(0, "f8" if kinds[0] is Kind.NUMBER else stamps.TEXT)
        all_numbers = list(types.values()) == ["f8"] * width  # then a comment fails by itself
        if not all_numbers and any(mark in text for mark in "#/%") and _COMMENT.search(text):
            return None
        arrays = parse_chunk(text, delimiter, self._notation.decimal or ".", width, types)
        for array in arrays or ():
            if array.dtype.kind == "S" and not _are_stamps(array[array >= b"A"]):
                return None  # a word among the dates
        return arrays and arrays[: len(columns)]


def _warn_of_misreading(stream: Stream, above: Sequence[str], layout: Layout, hints: Hints) -> None:
    if not hints.encoding and b"\0" not in stream.start and not all(map(str.isascii, above)):
        invalid = re.findall(
            "[\udc80-\udcff]", stream.start[: stream.start.rfind(b"\n")].decode(errors="surrogateescape")
        )
        if invalid and _OTHER_SCRIPT.search(stream.start):
            stream.warn(
                "it is not in UTF-8, so its names may be garbled; give its --encoding, such as gbk or big5 (Chinese),"
                " shift-jis (Japanese), euc-kr (Korean) or cp1251 (Cyrillic)"
            )
    if hints.header_line and layout.body:
        shape = re.sub(r"[-+.\deE ]+", "0", layout.body[0].text)
        if (rows := sum(re.sub(r"[-+.\deE ]+", "0", text) == shape for text in above)) > 2:
            stream.warn("%d line(s) above the header look like readings, and are not counted", rows)


def _type_of(column: Column) -> str:
    return "f8" if column.is_numeric else stamps.TEXT if column.is_time else "O"


def _are_stamps(cells: Array) -> bool:
    return not np.isnan(stamps.seconds(cells, "dmy")).any()
