"""Reading rows of text cells with care, whichever format they came from."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from drivers.recordings._core import stamps
from drivers.recordings._core.clock import Array, Clock, find_clock
from drivers.recordings._core.columns import Column, columns_from, is_unit
from drivers.recordings._core.errors import Unreadable
from drivers.recordings._core.hints import Hints
from drivers.recordings._core.series import may_name_series
from drivers.recordings._core.stream import Stream
from drivers.recordings._tables import order
from drivers.recordings._tables.affixes import parted
from drivers.recordings._tables.cells import COMMA, POINT, VALUES, Kind, Notation, Row, kind, which_mark
from drivers.recordings._tables.layout import Layout

LONGEST_NOTE = 500  # lines of a footer, or of the header between two segments
SUMS = ("total", "sum", "gesamt", "mean", "mittelwert", "average")  # in the label of a row that is no reading

_SUMMARY = re.compile(
    r"(?i)\W*(?:(?:grand |sub)?totals?|sum(?:me)?|gesamt|mean|mittelwert|average|avg|median|m(?:in|ax)(?:imum)?"
    r"|std\.? ?(?:dev\w*)?|rms|count|rows|samples|end|eof|data_end)\W*|.*:"
)
_REMARKS = re.compile(r"(?i)|comments?|notes?|remarks?|events?|start|stopped|end of file|(?:host|coupler) \w+")
_NUMBER_AND_UNIT = re.compile(r"[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?\s*([^\d\s]\S*)")


def _has_unit(cell: str) -> bool:
    match = _NUMBER_AND_UNIT.fullmatch(cell)
    return match is not None and is_unit(match[1])


def describe(
    stream: Stream, layout: Layout, notation: Notation, hints: Hints, rate: float | None
) -> tuple[list[Column], Clock]:
    columns, first = [], []
    for index, column in enumerate(columns_from(layout.names, layout.units)):
        cells = [row.cell(index) for row in layout.body]
        usual = layout.kinds[index]
        if usual is Kind.MISSING:
            usual = next((found for cell in cells if cell and (found := kind(cell)) is not Kind.MISSING), usual)
        if usual is Kind.STAMP:
            columns.append(replace(column, is_time=True, is_numeric=False))
            first.append(stamps.array(cells))
            continue
        # Readings with a unit in each cell must be reported, not passed over as text.
        is_text = usual is Kind.WORD and not all(map(_has_unit, filter(None, cells)))
        is_void = not any(cells) and (
            index >= layout.fewest or bool(_REMARKS.fullmatch(column.heading and column.name))
        )
        if not column.heading and sum(map(bool, cells)) < len(cells) / 20:  # an oscilloscope's settings, at the side
            is_void |= index < 3 and layout.kinds[0] is Kind.WORD
        columns.append(replace(column, is_numeric=not is_text, is_aside=is_void or column.heading.endswith(":valid")))
        first.append(np.array([None if is_text else notation.number(cell) for cell in cells], dtype=np.float64))
    columns, clock = find_clock(columns, first, hints, rate)
    for column in columns if layout.body and not (rate or clock.rate or hints.time_column) else ():
        if column.is_time and _has_unit(cell := layout.body[0].cell(column.position - 1)):
            problem = f"the time {cell!r} has its unit in the cell; keep that to the header, or give --rate HZ"
            raise Unreadable(problem, layout.body[0].line)
    signals = [first[column.position - 1] for column in columns if column.is_numeric and not column.is_time]
    if signals and not any(map(may_name_series, columns)):
        _check_order(stream, layout, np.array(signals).T, clock)
    return columns, clock


def _check_order(stream: Stream, layout: Layout, values: Array, clock: Clock) -> None:
    if not clock.columns and values.shape[1] == len(layout.names):
        order.refuse_wrapped(layout, values)
    if (count := order.stations(values, clock.first_stamps() if clock.columns else None)) > 1:
        stream.warn(
            "its rows seem to alternate between %d stations or sensors, and the steps between those count as load;"
            " unless they are peaks and valleys, give each station its own column, or a column of names for --series",
            count,
        )


class Rows:
    """Takes the rows below a header, in order. Text among them is an event, a footer, the header again, or a fault."""

    def __init__(self, stream: Stream, layout: Layout, notation: Notation, columns: Sequence[Column]) -> None:
        self._stream, self._layout, self._notation, self._columns = stream, layout, notation, columns
        self._values = [index for index, usual in enumerate(layout.kinds) if usual in VALUES]
        self.notes: list[Row] = []
        """Lines of text since the last readings."""
        self._events = 0
        self._first_events: list[Row] = []

    @cached_property
    def _first_is_text(self) -> bool:
        return any(kind(row.cell(0)) is Kind.WORD for row in self._layout.body)

    @cached_property
    def _usual_words(self) -> set[str]:
        body = self._layout.body
        words = Counter(cell for row in body for cell in set(row.cells) if cell[:1].isalpha())
        return {word for word, count in words.items() if count > max(1, len(body) / 6)}

    def is_note(self, row: Row) -> bool:
        if row.is_comment or (self._layout.header and row.cells == self._layout.header.cells):
            return True
        if kind(row.cells[0]) is Kind.WORD and re.match(r"[^\d+.,\"-]|--", row.cells[0]) and not self._first_is_text:
            return True
        if 1 < len(row.cells) < self._layout.fewest and self._is_timed_event(row):
            return True
        if self._values and not any(kind(row.cell(index)) in VALUES for index in self._values):
            return any(
                kind(cell) is Kind.WORD and not cell[0].isdigit() and cell[0] not in '+-."' for cell in row.cells
            )
        labels = (cell for cell in row.cells if cell[:1].isalpha() and _SUMMARY.fullmatch(cell))
        return any(label not in self._usual_words and self._sums(row, label) for label in labels)

    def _is_timed_event(self, row: Row) -> bool:
        return kind(row.cells[0]) in VALUES and all(c[:1].isalpha() and kind(c) is Kind.WORD for c in row.cells[1:])

    def _is_event(self, row: Row) -> bool:
        """Text that cannot be a row of readings with a bad cell, nor the names, units or totals of a table."""
        if re.search(r"(?i)\b(?:units?|scale|gain|range)\b", row.text) or is_unit(row.cells[0]):
            return False
        if (found := parted(row.cells[0])) and found[0].label in self._layout.names:
            return False
        if any(_SUMMARY.fullmatch(cell) and not cell.endswith(":") for cell in row.cells):
            return False
        if len(self._layout.names) == 1:
            return len(row.text.split()) > 1 and not re.search(r"[\d(\[]", row.text)
        if row.filled < self._layout.fewest:
            return True
        return row.cells == row.text.split() and not self._layout.header and not re.search(r"[\d(\[]", row.text)

    def _sums(self, row: Row, label: str) -> bool:
        """A row of totals leaves out what the rows of readings have, or has its label in their place."""
        if any(kind(row.cell(index)) not in VALUES for index in self._values):
            return True
        return any(word in label.lower() for word in (SUMS if label == row.cells[0] else ["total"]))

    def read(self, rows: Iterable[Row]) -> list[Array]:
        kept: list[Row] = []
        for row in rows:
            if row.is_comment:
                continue
            if self.is_note(row):
                self.notes.append(row)
                if len(self.notes) > LONGEST_NOTE:
                    raise self._not_readings(self.notes[0])
                continue
            if self.notes:
                self._arrays(kept)  # an earlier fault is reported first
                self._end_notes()
            if len(row.cells) < self._layout.fewest or row.filled > len(self._layout.names):
                self._arrays(kept)
                raise self._wrong_width(row)
            kept.append(row)
        return self._arrays(kept)

    def finish(self) -> None:
        """What is left is a footer, unless it could be a row of readings with a bad cell."""
        if self._events:
            shown = ", ".join(f"line {row.line} {row.text.strip()[:40]!r}" for row in self._first_events)
            self._stream.warn(
                "%d line(s) of text among the readings were skipped (%s); the readings on both sides are joined,"
                " so if the zero changed there, split the file and give --separate",
                self._events,
                shown + ", ..." * (self._events > len(self._first_events)),
            )
        if not self.notes or self._holds_header():
            return
        row, width = self.notes[0], self._layout.fewest
        has_number = any(kind(cell) is Kind.NUMBER for cell in row.cells)
        like_readings = row.filled == width and (has_number or (width == 1 and len(row.cells[0].split()) == 1))
        if like_readings and not any(_SUMMARY.fullmatch(cell) for cell in row.cells):
            raise self._not_readings(row)
        self._stream.warn("the text from line %d on is taken for a footer, and is not counted", row.line)

    def _holds_header(self) -> bool:
        header = self._layout.header
        return any(
            row.cells[0] == "***End_of_Header***"
            or (header and row.cells[: row.filled] == header.cells[: header.filled])
            for row in self.notes
        )

    def _end_notes(self) -> None:
        header, units = self._layout.header, self._layout.unit_row
        if not self._holds_header():
            if fault := next((row for row in self.notes if not self._is_event(row)), None):
                raise self._not_readings(fault)
            self._events += len(self.notes)
            self._first_events = [*self._first_events, *self.notes][:3]
        for row, under in zip(self.notes, [*self.notes[1:], None], strict=True):
            stated = ["", *row.cells[1 : row.filled]] if row.cells[0] == "Y_Unit_Label" else []
            if header and row.cells[0] == "X_Value" and row.cells[: row.filled] != header.cells[: header.filled]:
                raise Unreadable("this segment has other columns than the first; split the file here", row.line)
            if units and header and under and row.cells == header.cells and under.cells != units.cells:
                raise Unreadable("the units differ from those of the first header; split the file here", under.line)
            if stated != list(self._layout.units[: len(stated)]):
                raise Unreadable("the units differ from those of the first header; split the file here", row.line)
        self.notes = []

    def _arrays(self, rows: Sequence[Row]) -> list[Array]:
        arrays: list[Array] = []
        for column in self._columns:
            cells = [row.cell(column.position - 1) for row in rows]
            if not column.is_numeric:
                arrays.append(stamps.array(cells) if column.is_time else np.array(cells, dtype=object))
                continue
            values = list(map(self._notation.number, cells))
            if column.is_signal and None in values:  # a bad time is no reason to refuse the readings beside it
                raise self._not_a_number(rows[values.index(None)], column)
            arrays.append(np.array(values, dtype=np.float64))
        return arrays

    def _not_readings(self, row: Row) -> Unreadable:
        text = row.text.strip() or " ".join(row.cells)
        hint = "fix it if it is a reading; if another table or another unit begins here, split the file; else delete it"
        return Unreadable(f"{text[:60]!r} is not a row of numbers; {hint}", row.line)

    def _wrong_width(self, row: Row) -> Unreadable:
        due = self._layout.fewest if len(row.cells) < self._layout.fewest else len(self._layout.names)
        hint = "fix or delete this row"
        if len(row.cells) < due and not any(self._layout.names):
            hint = f"if one signal is wrapped over the lines, put each number on its own line; else {hint}"
        return Unreadable(f"{len(row.cells)} cells, where the table has {due}; {hint}", row.line)

    def _not_a_number(self, row: Row, column: Column) -> Unreadable:
        cell = row.cell(column.position - 1)
        hint = "fix it, empty it if the reading is missing, or delete the row"
        if any(replace(notation, grouped=True).number(cell) is not None for notation in (POINT, COMMA)):
            hint = "its mark is unlike those of the other numbers, so fix it"
            if not self._notation.grouped:
                hint = f"{which_mark(',' if ',' in cell else '.')}; fix it if the other numbers have the other mark"
        elif (found := parted(cell)) and found[0].unit not in ("", column.unit):
            hint = f"its unit is not the column's, so convert it{f' to {column.unit}' if column.unit else ''}"
        return Unreadable(f"{cell[:40]!r} in column {column.name!r} is not a number; {hint}", row.line)
