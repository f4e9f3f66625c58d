"""What every file format has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block, SignalTable
from drivers.plugins import Plugins
from drivers.recordings._core import times, zones
from drivers.recordings._core.ahead import read_ahead
from drivers.recordings._core.clock import Array, Clock, ClockReader
from drivers.recordings._core.columns import Column, loosely
from drivers.recordings._core.cutting import BlockCutter, end_of
from drivers.recordings._core.errors import SEE_COLUMNS, RecordingError, Unreadable, reading
from drivers.recordings._core.hints import Hints
from drivers.recordings._core.slow import rows_per_reading, split_rates
from drivers.recordings._core.spacing import Timed, spaced, unrounded
from drivers.recordings._core.stamps import DAY
from drivers.recordings._core.starts import Start, in_name
from drivers.recordings._core.stream import Stream
from drivers.text import suggest

HEAD = 2000  # rows that decide what the columns hold
SLOW_ROWS = 500_000  # in which a very slow column must show itself
ROWS = 1 << 14  # read at a time from a binary file


class Recording(ABC):
    """A file of samples. A file format derives from it, and is made with `(stream, rate, hints)`."""

    SIGNATURE: ClassVar[bytes] = b""
    """The bytes with which its files begin. Of the formats that recognise a file, the longest signature wins."""
    FALLBACK: ClassVar[bool] = False
    """Tried only after all the others."""

    @classmethod
    def recognises(cls, stream: Stream) -> bool:
        """Asked for every file, so it must not import a reader."""
        return bool(cls.SIGNATURE) and stream.start.startswith(cls.SIGNATURE)

    @classmethod
    def open(cls, stream: Stream, rate: float | None, hints: Hints) -> "Recording":
        """A format may answer with another class for some of its files."""
        return cls(stream, rate, hints)  # type: ignore[call-arg, arg-type]

    @classmethod
    def record_sizes(cls, file: IO[bytes]) -> tuple[int, int] | None:
        """Bytes of the header and of each record, if a logger appends them. A folder then reads only the new ones."""
        return None

    def __init__(
        self, stream: Stream, columns: Sequence[Column], clock: Clock, rate: float | None, start: Start | None = None
    ) -> None:
        self.path = stream.path
        self.columns = tuple(columns)
        self.rate = rate
        """Hz, where the file shows it: that of its first rows."""
        self._stream, self._clock, self._stated_start = stream, clock, start
        self._given_rate: float | None = None
        self._hints = Hints()
        self._consumed = self._kept_whole = False
        self._is_read_ahead = False  # then nothing waits for a single piece, and a format may give larger ones
        self._move_to(0.0)

    def _complete(self, rate: float | None, hints: Hints) -> None:
        """After a file format has made it. A column with hardly a reading in the first rows may be a very slow one."""
        self._given_rate, self._hints = rate, hints
        unknown = [column for column in self.columns if not (column.every or column.is_aside)]
        filled: list[Array] = []
        if unknown and not self._stream.is_pipe:
            with suppress(Unreadable), closing(arrays for arrays in self._read(unknown)) as pieces:  # reported later
                for arrays in pieces:
                    filled.append(~np.isnan(arrays))
                    if sum(each.shape[1] for each in filled) > SLOW_ROWS:
                        break
            self._move_to(0.0)
        found = dict(zip(unknown, map(rows_per_reading, np.hstack(filled)), strict=True)) if filled else {}
        self.columns = tuple(replace(each, every=found.get(each) or each.every or 1) for each in self.columns)

    @property
    def progress(self) -> float | None:
        """How far `blocks` has come, from 0 to 1. None for a pipe."""
        return self._stream.progress

    def _move_to(self, share: float) -> None:
        self._stream.progress = None if self._stream.is_pipe else min(share, 1.0)

    @abstractmethod
    def _read(self, columns: Sequence[Column]) -> Iterator[list[Array] | Array]:
        """A new array for each column, a few milliseconds' work at a time: floats, or `stamps.TEXT` for dates.

        They may be the rows of one 2-D array, which is then handed on without a copy.
        """

    @property
    def dated(self) -> bool:
        """Whether the times of its blocks are seconds since 1970."""
        return self._clock.dated and self.has_times

    @cached_property
    def has_times(self) -> bool:
        """Whether a column gives the times. One that the user's rate contradicts only shows where the holes are."""
        clock, given = self._clock, self._given_rate
        overruled = given and clock.rate and abs(given / clock.rate - 1) > 0.05
        return bool(clock.columns and clock.unit and (not overruled or times.shows_bursts(self._head, given)))

    @property
    def has_bursts(self) -> bool:
        """Whether its stamps each begin a burst of rows, and so do not show the rate."""
        return self.has_times and times.shows_bursts(self._head)

    @property
    def is_empty(self) -> bool:
        """Whether it is known to have no rows."""
        return bool(self._clock.columns) and not len(self._head)

    @property
    def date_orders(self) -> Sequence[str]:
        """The orders of day, month and year that its dates allow. Empty if they are not text."""
        return self._clock.orders if any(not column.is_numeric for column in self._clock.columns) else ()

    @cached_property
    def slack(self) -> float:
        """Seconds by which the time of a row near its start or end may differ in another download."""
        return times.slack_of(self._head, self._clock.rate) if self.has_times else 0.0

    def verify(self) -> None:
        """For a source: refuses a compressed file with a wrong checksum before any of it is counted."""
        with reading(self.path):
            self._stream.verify()

    def keep(self) -> None:
        """Let a pipe be read more than once, from a temporary file."""
        self._kept_whole = True

    @property
    def start(self) -> float | None:
        """The date of the first sample, in seconds since 1970: from the times, the header or the file's name."""
        head = self._head
        if self._clock.dated:
            if not np.isfinite(head).any():
                return None
            rows = self.spaced([(head, np.empty((len(head), 1)))]) if self.dated else iter([(head, head)])
            return times.first(next(rows)[0])
        if self._clock.date is not None:
            return self._clock.date
        stated = self._stated_start or in_name(self._stream.member.rpartition("/")[2]) or in_name(self.path.name)
        if stated is None or len(self._clock.orders) > 1:
            return None
        seconds = stated.seconds
        if DAY in self._clock.wraps and stated.is_day:  # the rows have the time of day
            seconds += times.first(head)
        seconds = seconds if stated.is_utc else zones.to_utc(seconds, zones.zone_of(self._hints.timezone))
        return seconds + (times.first(head) if stated.is_zero and self.has_times else 0.0)

    @cached_property
    def _head(self) -> Floats:
        return self._clock.first_stamps(self._starts_in_later_hour)

    @cached_property
    def _starts_in_later_hour(self) -> bool:
        """A file that starts in the hour that comes twice starts in the second if it leaves it with no step back."""
        zone, local = self._clock.zone, replace(self._clock, zone=zones.zone_of(None))
        if self._stream.is_pipe or not zones.is_ambiguous(last := times.first(local.first_stamps()), zone):
            return False
        reader = ClockReader(local)
        with reading(self.path), closing(arrays for arrays in self._read(local.columns)) as pieces:
            for arrays in pieces:
                stamps = times.filled(reader.read(list(arrays)), last)
                if (np.diff(stamps, prepend=last) < -60).any():
                    return False
                if not zones.is_ambiguous(last := stamps[-1] if len(stamps) else last, zone):
                    return True
        return False

    def blocks(self, columns: Sequence[Column]) -> Iterator[Block]:
        """These signals in the order of the file, in constant memory. A slow column has blocks of its own.

        Sample i of a block was taken at `time + i / rate`, or at `times[i]` where they are uneven; `rate` is then their
        mean. A hole, a change of rate and a step back each begin a new block. Unless the recording is `dated` the times
        are its own seconds, counted from 0 if it has only a rate, and None if it has neither.
        """
        return split_rates(self.whole_rows(columns), list(dict.fromkeys(columns)))

    def dated_blocks(self, columns: Sequence[Column], start: float | None = None) -> Iterator[Block]:
        """`blocks`, in seconds since 1970. `start` dates the first sample, whatever the file says.

        Where the file's own seconds start again, the dates go on after a gap.
        """
        if start is None and not self.dated and (start := self.start) is None:
            hint = "give --start TIME, or put the date in its name, as in 2026-03-01_1200"
            if len(self._clock.orders) > 1:
                hint = "give " + " or ".join(f"--date-order {order}" for order in self._clock.orders)
            raise RecordingError(self.path, f"it does not show on which date it was recorded; {hint}")
        if not self.rate and (not self.dated or self.has_bursts):
            raise RecordingError(self.path, "it does not show its rate, so its samples cannot be dated; give --rate HZ")
        blocks = self.whole_rows(columns)
        return split_rates(blocks if start is None else _moved(blocks, start, self.dated), list(dict.fromkeys(columns)))

    def whole_rows(self, columns: Sequence[Column]) -> Iterator[Block]:
        """`blocks` with every row of the file, in which a slow column is NaN between its readings."""
        columns = list(dict.fromkeys(columns))
        if self._clock.columns:
            yield from self.cut(self.spaced(self.stamped(columns)), columns)
            return
        names, units = _names_and_units(columns)
        zero, rows = (self.start or 0.0) if self.dated else 0.0, 0
        for _, table in self._tables(columns):
            if len(table):
                time = zero + rows / self.rate if self.rate else None
                yield Block(SignalTable(names, table), self.rate, time, units=units)
                rows += len(table)

    def ahead(self, blocks: Iterator[Block]) -> Generator[Block, None, None]:
        """Its `blocks`, read on another core while the caller works. Close it before reading the file again."""
        self._is_read_ahead = not self._stream.is_pipe
        try:
            yield from read_ahead(blocks) if self._is_read_ahead else blocks
        finally:
            self._is_read_ahead = False

    def stamped(self, columns: Sequence[Column]) -> Iterator[Timed]:
        """The first step of `whole_rows`: the rows, with what the clock says of each."""
        reader, rows = ClockReader(self._clock, self._starts_in_later_hour), 0
        zero = (self.start or 0.0) if self.dated and not self._clock.columns else 0.0
        for clock, table in self._tables(columns):
            if clock:
                yield reader.read(clock), table
            else:
                yield zero + np.arange(rows, rows + len(table)) / (self.rate or 1.0), table
            rows += len(table)

    def spaced(self, pieces: Iterable[Timed]) -> Iterator[Timed]:
        """The second step: each row gets a time of its own."""
        first, shown = times.first(self._head), self._clock.rate
        if self._clock.columns and not self.has_times:
            per_step = shown or times.rate_from(self._head, by_the_day=True) or 1.0
            scale = per_step / (self.rate or per_step)
            return (((stamps - first) * scale, table) for stamps, table in spaced(pieces, first, per_step, None))
        if shown and (resolution := times.resolution_of(self._head, shown)):
            pieces = unrounded(pieces, round(shown), resolution)
        return spaced(pieces, first, self.rate, self._given_rate or (None if shown else self.rate))

    def cut(self, pieces: Iterable[Timed], columns: Sequence[Column]) -> Iterator[Block]:
        """The last step: the rows become blocks."""
        fixed = bool(self._given_rate) or not self.has_times
        blocks = BlockCutter(*_names_and_units(columns), self.rate, fixed).cut(pieces)
        if self.rate or self.has_times:
            return blocks
        return (replace(block, time=None, times=None) for block in blocks)

    def _tables(self, columns: Sequence[Column]) -> Iterator[tuple[list[Array], Floats]]:
        """The clock's columns, and a table of the others."""
        if self._consumed:
            raise RecordingError(self.path, "a pipe can be read only once; save it to a file")
        self._consumed = self._stream.is_pipe and not self._kept_whole
        by_heading = {column.heading: column for column in self.columns if column.is_aside}
        flags = {at: flag for at, column in enumerate(columns) if (flag := by_heading.get(f"{column.heading}:valid"))}
        needed = list(dict.fromkeys([*columns, *flags.values(), *self._clock.columns]))
        clock = list(map(needed.index, self._clock.columns))
        with reading(self.path):
            for arrays in self._read(needed):
                table = arrays[0][:, None] if len(columns) == 1 else np.asarray(arrays[: len(columns)]).T
                for at, flag in flags.items():
                    table[arrays[needed.index(flag)] == 0, at] = np.nan
                yield [arrays[at] for at in clock], table
        self._move_to(1.0)

    def use(self, columns: Sequence[Column]) -> None:  # noqa: B027
        """Says which columns will be read, for a format in which each has its own rate and start."""

    def choose(self, wanted: Sequence[str] = ()) -> list[Column]:
        """Columns by name or by position from 1, each once. By default, all the numbers that are not a time."""
        if wanted:
            return list(dict.fromkeys(self._find(text.strip()) for text in wanted))
        signals = [column for column in self.columns if column.is_numeric and not (column.is_time or column.is_aside)]
        if signals:
            return signals
        raise RecordingError(self.path, "no column holds readings; each row needs a plain number besides the time")

    def _find(self, text: str) -> Column:
        found = [column for column in self.columns if text and column.answers_to(text)]
        found = found or [column for column in self.columns if text == str(column.position)]
        found = found or [
            column for column in self.columns if text and loosely(text) in map(loosely, (column.name, column.heading))
        ]
        if not found:
            hint = suggest(text, (repr(column.name)[1:-1] for column in self.columns if column.is_signal))
            raise RecordingError(self.path, f"no column {text!r} among its {len(self.columns)} ({SEE_COLUMNS}); {hint}")
        if len(found) > 1:
            positions = " and ".join(str(column.position) for column in found)
            raise RecordingError(self.path, f"{text!r} names columns {positions}; choose one by its position")
        if not found[0].is_signal:
            content = "the time" if found[0].is_time else "text"
            raise RecordingError(
                self.path, f"column {text!r} holds {content}; choose a column of readings ({SEE_COLUMNS})"
            )
        return found[0]


def _names_and_units(columns: Sequence[Column]) -> tuple[tuple[str, ...], dict[str, str]]:
    return tuple(column.name for column in columns), {column.name: column.unit for column in columns if column.unit}


def _moved(blocks: Iterable[Block], start: float, may_step_back: bool) -> Iterator[Block]:
    zero, last, end = None, -np.inf, 0.0
    for block in blocks:
        assert block.time is not None
        if zero is None:
            zero = block.time
        elif block.time < last and not may_step_back:
            start, zero, block.gap = start + (end - zero), block.time, True
        end = end_of(block)
        last = end - 1 / block.rate if block.rate else end
        block.time = start + (block.time - zero)
        block.times = None if block.times is None else start + (block.times - zero)
        yield block


FILE_FORMATS = Plugins("drivers.recordings", Recording)


def open_recording(
    path: Path | str,
    rate: float | None = None,
    hints: Hints | None = None,
    content: Callable[[], IO[bytes]] | None = None,
) -> Recording:
    """Look at the start of a file. `rate` (Hz) overrides what the file shows. No handle stays open.

    "-" is standard input. It and other pipes have `progress` None, and give their `blocks` only once.
    `content` is as for a `Stream`.
    """
    path = Path(path)
    with reading(path):
        stream = Stream(path, content)
        formats = sorted(FILE_FORMATS.values(), key=lambda each: (each.FALLBACK, -len(each.SIGNATURE)))
        reader = next(each for each in formats if each.FALLBACK or each.recognises(stream))
        recording: Recording = reader.open(stream, rate, hints or Hints())
        recording._complete(rate, hints or Hints())
        return recording


def pick(names: Sequence[str], wanted: str | None, what: str, has_readings: Callable[[str], bool]) -> str:
    """Choose one of the tables in a file that has several. `what` is the name of the hint: sheet or group."""
    if wanted is None:
        names = list(filter(has_readings, names)) or names[:1]
        if len(names) == 1:
            return names[0]
        if not names:
            raise Unreadable("the file is empty; name one with readings")
        problem = f"{len(names)} {what}s hold readings"
    else:
        by_position = {str(position): name for position, name in enumerate(names, 1)}
        if found := wanted if wanted in names else by_position.get(wanted):
            return found
        problem = f"there is no {what} {wanted!r}"
    raise Unreadable(f"{problem}; give --{what} NAME, one of {', '.join(map(repr, names[:20]))}")


def as_floats(values: Array) -> Floats:
    """Dates as seconds, and NaN for what is not a number."""
    if values.dtype.kind in "Mm":
        elapsed = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return np.asarray(elapsed / np.timedelta64(1, "s"), dtype=np.float64)
    return (
        values.astype(np.float64) if values.dtype.kind in "iuf" and values.ndim == 1 else np.full(len(values), np.nan)
    )


def typed(column: Column, dtype: np.dtype[Any]) -> Column:
    if dtype.kind in "Mm":
        return replace(column, is_time=True, unit="s")
    return replace(column, is_numeric=dtype.kind in "iuf")
