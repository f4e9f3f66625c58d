"""Writing the kept samples: files that are only appended to, and their index in the store.

A commit first appends and syncs, and then saves in the index where each section ends. What lies beyond that end is
never read, and no file is appended to after a restart. So the samples are those of the count, whenever a kill comes.
"""

import hashlib
import json
import os
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from math import inf
from pathlib import Path
from typing import NamedTuple

from monitor.conditioning.calibration import ChannelSpec
from monitor.conditioning.conditioner import Readings
from monitor.history.merging import DAY
from monitor.history.samples import LONGEST_SECTION, Entry, LogState, Section
from monitor.signals import RowMap
from monitor.signals.stamps import POSITION, SEGMENT
from monitor.storage import files
from monitor.storage.sample_frames import CHECKPOINT, HEAD, Frame, frames_of, pack_specs, pack_state

FOLDER = "samples"
LARGEST_FILE, FEWEST_FILES = 16_000_000, 16
SPARE_BYTES, SPARE_SHARE = 500_000_000, 0.1  # of the disk, the lesser; they stay free besides two copies of the store
MOST_OPEN = 10_000  # sections


class Budget(NamedTuple):
    """In bytes."""

    total: float
    daily: float = inf


UNLIMITED = Budget(inf)


@dataclass(slots=True)
class SectionRow:
    """A row of the index."""

    key: int
    layout: int  # the key of its channels and their conditioning
    late: bool
    file: int
    first_byte: int
    end_byte: int
    frames: int = 0
    samples: float = 0  # of each gauge, on average
    start: float = inf
    end: float = -inf
    segment: float = -inf  # these two are its place, as in `Period`
    position: float = -inf


@dataclass(slots=True)
class _File:
    late: bool
    size: int = 0
    start: float = inf
    end: float = -inf


class _Open(NamedTuple):
    row: SectionRow
    gauges: RowMap
    next_entry: int


def path_of(folder: Path, file: int) -> Path:
    return folder / FOLDER / f"{file:016x}.bin"


class SampleLog:
    """Used on the store's thread. No failure of its files is ever an error."""

    def __init__(self, folder: Path, sql: sqlite3.Connection, budget: Budget) -> None:
        self._folder = folder
        query = 'SELECT file, late, max(end_byte), min(start), max("end") FROM sections GROUP BY file ORDER BY min(id)'
        self._files = {file: _File(*rest) for file, *rest in sql.execute(query)}  # the oldest first
        self._current: dict[bool, int] = {}  # the file for new sections, by whether they are late
        self._open: dict[int, _Open] = {}
        self._layouts: dict[int, tuple[dict[str, ChannelSpec], int, bytes]] = {}  # by the id of the specs
        self._unsaved: dict[int, SectionRow] = {}
        self._unsaved_layouts: dict[int, tuple[str, bytes]] = {}
        self._deleted: list[int] = []
        rate: tuple[float, float, bool] = sql.execute("SELECT * FROM sample_rate").fetchone() or (0.0, 0.0, False)
        self._spent, self._spent_at, self._paused = rate
        self._tidied = False
        self._losses = 0
        self._fault: str | None = None
        self._crowded = False
        self.state = LogState()
        self.set_budget(budget)

    def set_budget(self, budget: Budget) -> None:
        self._budget, self._file_bytes = budget, min(LARGEST_FILE, budget.total / FEWEST_FILES)
        self.state = self._state()

    def append(self, entries: Sequence[Entry], now: float) -> None:
        """Before the commit that has their count, and after all that have not."""
        if not self._tidied:
            self._remove_strays()
        by_section: defaultdict[int, list[Entry]] = defaultdict(list)
        for entry in entries:
            by_section[entry.section.key].append(entry)
        written: defaultdict[int, list[bytes]] = defaultdict(list)
        before = sum(file.size for file in self._files.values())
        grown = [row for own in by_section.values() if (row := self._extend(own, written))]
        self._spend(sum(file.size for file in self._files.values()) - before, now)
        self._make_room(sum(len(part) for parts in written.values() for part in parts))
        failed = {file for file, parts in written.items() if not self._write(file, parts)}
        self._unsaved |= {row.key: row for row in grown if row.file not in failed}
        self._fault = self._fault if failed or not written else None
        self.state = self._state()

    def adopt(self, folder: Path, sql: sqlite3.Connection) -> None:
        """Take over the samples of an import, from its scratch store."""
        self._unsaved_layouts |= {
            key: (names, specs) for key, names, specs in sql.execute("SELECT * FROM sample_layouts")
        }
        for _, *columns in sql.execute("SELECT * FROM sections ORDER BY id"):
            row = SectionRow(*columns)
            with suppress(OSError):
                if row.file not in self._files:
                    files.make_folder(self._folder / FOLDER)
                    os.link(path_of(folder, row.file), path_of(self._folder, row.file))
                    self._files[row.file] = _File(late=True)
                self._unsaved[row.key] = row
                self._cover(row)
        with suppress(OSError):
            files.sync(self._folder / FOLDER)
        self._make_room(0)
        self.state = self._state()

    def save(self, sql: sqlite3.Connection) -> None:
        """Within the commit's transaction. Call `on_saved` once that has succeeded."""
        sql.executemany(
            "INSERT OR IGNORE INTO sample_layouts VALUES (?, ?, ?)",
            [(key, *rest) for key, rest in self._unsaved_layouts.items()],
        )
        sql.executemany(
            "INSERT INTO sections VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET"
            ' end_byte = ?6, frames = ?7, samples = ?8, start = ?9, "end" = ?10, segment = ?11, position = ?12',
            [astuple(row) for row in self._unsaved.values() if row.file in self._files],
        )
        if self._deleted:
            gone = f"FROM sections WHERE file IN ({', '.join(map(str, self._deleted))})"
            sql.execute(f"DELETE FROM sample_checkpoints WHERE section IN (SELECT key {gone})")
            sql.execute(f"DELETE {gone}")
        if self._spent > self._budget.daily / 100:  # less is not worth a write
            rate = self._spent, self._spent_at, self._paused
            sql.execute("REPLACE INTO sample_rate (rowid, spent, time, paused) VALUES (1, ?, ?, ?)", rate)

    def on_saved(self) -> None:
        self._unsaved, self._unsaved_layouts, self._deleted = {}, {}, []

    def delete_oldest(self) -> bool:
        """Live files go in the order in which they were begun, which no wrong clock can upset."""
        if not self._files:
            return False
        live = next((file for file, each in self._files.items() if not each.late), None)
        candidates = [file for file, each in self._files.items() if each.late or file == live]
        self._delete(min(candidates, key=lambda file: self._files[file].end))
        self.state = self._state()
        return True

    def _extend(self, entries: list[Entry], written: defaultdict[int, list[bytes]]) -> SectionRow | None:
        section, frames = entries[0].section, list[Frame]()
        if entries[0].number == 0:
            self._open[section.key] = self._begin(section)
            frames.append(Frame(CHECKPOINT, pack_state(section.checkpoint)))
        if not (own := self._open.pop(section.key, None)) or own.next_entry != entries[0].number:
            self._losses += 1
            return None
        row, frames = replace(own.row), [*frames, *frames_of(entries, own.gauges)]
        first = next((each.content for each in entries if isinstance(each.content, Readings)), None)
        if first and not row.samples:
            row.segment, row.position = first.stamps.item(0, SEGMENT), first.stamps.item(0, POSITION)
        parts = [part for each in frames for part in (HEAD.pack(row.key, each.kind, len(each.body)), each.body)]
        written[row.file] += parts
        row.end_byte = self._files[row.file].size + sum(map(len, parts))
        row.frames += len(frames)
        row.samples += sum(frame.readings for frame in frames) / len(own.gauges.channel)
        row.start = min(row.start, *(frame.first for frame in frames))
        row.end = max(row.end, *(frame.last for frame in frames))
        self._cover(row)
        self._open[section.key] = _Open(row, own.gauges, entries[-1].number + 1)
        if len(self._open) > MOST_OPEN:
            del self._open[next(iter(self._open))]
        return row

    def _begin(self, section: Section) -> _Open:
        """A section stays in one file, so that it is deleted whole."""
        specs, file = section.checkpoint.specs, self._current.get(section.late)
        if file is None or self._files[file].size >= self._file_bytes:
            file = self._current[section.late] = secrets.randbits(63)
            self._files[file] = _File(section.late)
        if not (layout := self._layouts.get(id(specs))):
            packed = pack_specs(specs)
            layout = specs, int.from_bytes(hashlib.sha256(packed).digest()[:7]), packed
            self._layouts |= {} if section.late else {id(specs): layout}
        self._unsaved_layouts[layout[1]] = json.dumps(list(specs)), layout[2]
        size = self._files[file].size
        gauges = RowMap([len(spec.gauges) for spec in specs.values()])
        return _Open(SectionRow(section.key, layout[1], section.late, file, size, size), gauges, 0)

    def _cover(self, row: SectionRow) -> None:
        file = self._files[row.file]
        file.size, file.start = max(file.size, row.end_byte), min(file.start, row.start)
        file.end = max(file.end, row.end)

    def _write(self, file: int, parts: list[bytes]) -> bool:
        if file not in self._files:  # there was no room for it
            self._fault = "the disk has no room for them" if self._crowded else self._fault
            return False
        path, size = path_of(self._folder, file), sum(map(len, parts))
        is_new = self._files[file].size == size
        try:
            if is_new:
                files.make_folder(path.parent)
            with path.open("xb" if is_new else "r+b") as handle:
                handle.seek(self._files[file].size - size)
                handle.writelines(parts)
                handle.flush()
                getattr(os, "fdatasync", os.fsync)(handle.fileno())
            if is_new:
                files.sync(path.parent)
        except OSError as error:
            self._fault = f"they cannot be written to {path.parent}: {error.strerror}"
            self._files[file].size -= size
            self._delete(file) if is_new else self._close(file)
            return False
        return True

    def _spend(self, size: int, now: float) -> None:
        """A day's bytes may be written at once, as for a backlog. Beyond that, it pauses for an hour."""
        if (daily := self._budget.daily) < inf:
            self._spent = max(0.0, self._spent - daily * max(0.0, now - self._spent_at) / DAY) + size
            self._spent_at, self._paused = now, self._spent > daily * (23 / 24 if self._paused else 1)

    def _make_room(self, coming: int) -> None:
        excess = sum(file.size for file in self._files.values()) - self._budget.total
        with suppress(OSError):
            disk, store = os.statvfs(self._folder), (self._folder / files.DATABASE).stat().st_size
            spare = 2 * store + min(SPARE_BYTES, SPARE_SHARE * disk.f_blocks * disk.f_frsize)
            lacking = spare + coming - disk.f_bavail * disk.f_frsize if disk.f_blocks else -inf
            self._crowded = lacking > max(excess, -2 * self._file_bytes if self._crowded else 0)
            excess = max(excess, lacking)
        most = sum(file.size for file in self._files.values()) - excess
        while sum(file.size for file in self._files.values()) > most and self.delete_oldest():
            pass

    def _delete(self, file: int) -> None:
        with suppress(OSError):
            path_of(self._folder, file).unlink()
        self._close(file)
        del self._files[file]
        self._unsaved = {key: row for key, row in self._unsaved.items() if row.file != file}
        self._deleted = [*self._deleted[-MOST_OPEN:], file]  # any that are forgotten go at the next start

    def _close(self, file: int) -> None:
        self._losses += file in self._current.values()
        self._current = {late: each for late, each in self._current.items() if each != file}
        self._open = {key: each for key, each in self._open.items() if each.row.file != file}

    def _remove_strays(self) -> None:
        """Files that no commit names, as after a kill or a restored backup; and the reverse."""
        self._tidied, known = True, {path_of(self._folder, file): file for file in self._files}
        with suppress(OSError):
            found = set((self._folder / FOLDER).glob("*.bin"))
            for path in known.keys() - found:
                self._delete(known[path])
            for path in found - known.keys():
                path.unlink()

    def _state(self) -> LogState:
        shortfall = self._fault or ("the disk is nearly full, so older ones are deleted" if self._crowded else None)
        if self._spent > self._budget.daily * 0.9 and (self._paused or self.state.shortfall):
            shortfall = f"they come to more than {self._budget.daily / 1e6:,.6g} MB a day (`sample_megabytes_a_day`)"
        since = min((file.start for file in self._files.values()), default=inf)
        size = sum(file.size for file in self._files.values())
        paused, longest = bool(self._paused or not self._budget.total), min(LONGEST_SECTION, self._file_bytes / 4)
        return LogState(since if since < inf else None, size, self._losses, paused, shortfall, longest)
