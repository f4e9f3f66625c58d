"""Reading the kept samples. It needs no more than a connection for reading, so any thread or process can do it."""

import heapq
import json
import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.calibration import ChannelSpec
from monitor.history.assessment import plane_angles
from monitor.history.recount import stress_factor
from monitor.history.samples import MARGIN, Checkpoint, Note, Place, Run, Step, Stress, replay
from monitor.storage import sample_frames as frames
from monitor.storage.database import Database
from monitor.storage.sample_log import SectionRow, path_of

LONGEST_RUN = 65536  # samples, unless one block has more
FIRST = -inf, -inf, -inf


class Samples(NamedTuple):
    """Consecutive samples of one plane."""

    times: Floats
    stress: Floats  # MPa


class SampleReader:
    """Those of one channel. Its planes are read from it too. Memory does not grow with the interval."""

    def __init__(self, database: Database, channel: str) -> None:
        self._database, self._sql, self.channel = database, database.sql, channel
        query = "SELECT key, channels FROM sample_layouts WHERE instr(channels, ?)"
        named = self._sql.execute(query, [json.dumps(channel)]).fetchall()
        self._layouts = [key for key, names in named if channel in json.loads(names)]
        self._specs: dict[int, tuple[ChannelSpec, int, slice]] = {}
        self.unreadable = 0
        """The sections that were found damaged, or were deleted while they were being read."""

    def sections(self, start: float = -inf, end: float = inf) -> list[SectionRow]:
        """Those that reach into this time, in the order in which they were written. One that has only notes may too."""
        query = (
            f"SELECT * FROM sections WHERE layout IN ({', '.join(map(str, self._layouts))}) "
            'AND (("end" >= ? AND start <= ?) OR NOT samples) ORDER BY id'
        )
        rows = [SectionRow(*columns) for _, *columns in self._sql.execute(query, (start - MARGIN, end + MARGIN))]
        timed = [at for at, row in enumerate(rows) if row.samples]
        return rows[timed[0] : timed[-1] + 2] if timed else []

    def samples(self, plane: str, start: float = -inf, end: float = inf) -> Iterator[Samples]:
        """Those from `start` to `end` inclusive, in the order of the life, as their stress is now assessed. `plane` is
        the name under which it is stored, which for the first or only one is the channel's."""
        revisions = {each.number: each for each in self._database.revisions(plane)}
        later = max(revisions, default=0) - len(self._database.revisions(self.channel))  # a plane may have been added
        angle = 0 if plane == self.channel else int(plane.rpartition("@")[2])
        for stress in self.replay(self.sections(start, end)):
            if not (revision := revisions.get(stress.revision + later)):
                continue
            inside = (stress.labels.times >= start - MARGIN) & (stress.labels.times <= end + MARGIN)
            angles = plane_angles(revision.counted) or range(1)
            if angle in angles and (row := angles.index(angle)) < len(stress.values) and inside.any():
                yield Samples(stress.labels.times[inside], stress.values[row, inside] * stress_factor(revision))

    def replay(self, sections: list[SectionRow]) -> Iterator[Stress]:
        """The stress of all planes, as it was counted."""
        return replay(self.steps(sections))

    def spec(self, section: SectionRow) -> ChannelSpec:
        """The conditioning with which its readings were first counted."""
        return self._layout(section)[0]

    def steps(self, sections: list[SectionRow]) -> Iterator[Step]:
        """In the order of the life."""
        live = [row for row in sections if not row.late]
        late = sorted((row for row in sections if row.late), key=lambda row: (row.segment, row.position, row.start))
        return heapq.merge(self._steps(live), self._steps(late), key=_place)

    def _steps(self, sections: list[SectionRow]) -> Iterator[Step]:
        for row in sections:
            try:
                for content in self._with_revised(row, _runs(row.key, self._read(row))):
                    yield Step(bool(row.late), content)
            except (OSError, ValueError, struct.error):
                self.unreadable += 1

    def _layout(self, row: SectionRow) -> tuple[ChannelSpec, int, slice]:
        if row.layout not in self._specs:
            (packed,) = self._sql.execute("SELECT specs FROM sample_layouts WHERE key = ?", [row.layout]).fetchone()
            self._specs[row.layout] = frames.unpack_specs(packed, self.channel)
        return self._specs[row.layout]

    def _read(self, row: SectionRow) -> Iterator[Checkpoint | Note | frames.Blocks]:
        spec, number, planes = self._layout(row)
        with path_of(self._database.path.parent, row.file).open("rb", buffering=16384) as file:
            at, count = row.first_byte, 0
            while at < row.end_byte:
                file.seek(at)
                key, kind, size = frames.HEAD.unpack(file.read(frames.HEAD.size))
                at += frames.HEAD.size + size
                if key != row.key:
                    continue
                if at > row.end_byte or (kind == frames.CHECKPOINT) == bool(count):
                    break
                count += 1
                if kind == frames.CHECKPOINT:
                    yield frames.unpack_state(file.read(size), self.channel, spec, number, planes)
                elif kind == frames.NOTES:
                    yield from (Note(*note) for note in frames.unpack(file.read(size)) if number in note[1])
                elif blocks := frames.read_blocks(file, number):
                    yield blocks
        if count != row.frames:
            raise ValueError("frames are missing")

    def _with_revised(
        self, row: SectionRow, contents: Iterable[Checkpoint | Note | Run]
    ) -> Iterator[Checkpoint | Note | Run]:
        """Where `reassess` has recounted the samples, it has left checkpoints of the new conditioning."""
        query = "SELECT offset, specs, state FROM sample_checkpoints WHERE section = ? AND channel = ? ORDER BY offset"
        revised = self._sql.execute(query, (row.key, self.channel)).fetchall()
        for content in contents:
            if isinstance(content, Checkpoint) and (not row.samples or (revised and revised[0][0] == 0)):
                continue
            while isinstance(content, Run) and revised and revised[0][0] < content.offset + content.length:
                offset, specs, state = revised.pop(0)
                if (before := offset - content.offset) > 0:
                    yield content.cut(0, before)
                    content = content.cut(before, content.length)
                yield frames.unpack_state(state, self.channel, *frames.unpack_specs(specs, self.channel))
            yield content


def _place(step: Step) -> Place:
    """All else belongs right after the run before it."""
    return step.content.place if isinstance(step.content, Run) else FIRST


def _runs(section: int, contents: Iterator[Checkpoint | Note | frames.Blocks]) -> Iterator[Checkpoint | Note | Run]:
    """Joins frames, since a step of the conditioner costs much the same whatever it holds."""
    waiting: list[frames.Blocks] = []
    offset = samples = gauges = 0
    by_block = False

    def joined() -> Iterator[Run]:
        nonlocal offset, samples
        yield from _joined(section, offset, waiting, gauges, by_block) if waiting else ()
        offset, samples, waiting[:] = offset + samples, 0, []

    for content in contents:
        if isinstance(content, frames.Blocks):
            alike = waiting and (waiting[0].rate, len(waiting[0].rows)) == (content.rate, len(content.rows))
            if not alike or samples >= LONGEST_RUN:
                yield from joined()
            waiting.append(content)
            samples += len(content.rows[0])
            continue
        yield from joined()
        if isinstance(content, Checkpoint):
            (spec,) = content.specs.values()
            gauges, by_block = len(spec.gauges), bool(spec.derived)
        yield content
    yield from joined()


def _joined(section: int, offset: int, parts: list[frames.Blocks], gauges: int, by_block: bool) -> Iterator[Run]:
    """With `by_block`, blocks that have no rate stay apart, since each then has its own interval."""
    rows = np.array([np.concatenate(own) for own in zip(*(part.rows for part in parts), strict=True)])
    counts, seconds, first, last, segment, position, dated = np.concatenate([part.timing for part in parts]).T
    counts = counts.astype(np.int64)
    edges = np.append(0, counts.cumsum())
    to_come = np.repeat(edges[1:] - 1, counts) - np.arange(edges[-1])
    times = np.repeat(last, counts) - to_come * np.repeat((last - first) / np.maximum(1, counts - 1), counts)
    dates = times if dated.all() else np.where(np.repeat(dated, counts), times, np.repeat(last, counts))
    labels = np.array([times, dates, np.repeat(segment, counts), np.repeat(position, counts)])
    apart = (np.diff(segment) != 0) | (by_block and not parts[0].rate)
    cuts = [0, *(np.flatnonzero(apart) + 1).tolist(), len(counts)]
    for block, stop in pairwise(cuts):
        own = slice(edges.item(block), edges.item(stop))
        temperatures = rows[gauges, own] if len(rows) > gauges else None
        covered = float(seconds[block:stop].sum())
        yield Run(section, offset + own.start, rows[:gauges, own], temperatures, labels[:, own], covered, parts[0].rate)
