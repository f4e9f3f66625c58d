"""Kept samples as plain data, and the way from them back to the stress that was counted.

What is kept is all that a conditioner was given, in order: readings, and notes of what else it was told. That is cut
into *sections*, each with a checkpoint of the conditioner, so that a replay can begin at any of them.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.conditioning.calibration import ChannelSpec
from monitor.conditioning.conditioner import Conditioned, Conditioner, Readings
from monitor.conditioning.filters import starts_anew
from monitor.signals import SavedParts
from monitor.signals.stamps import stamps

LONGEST_SECTION = 8_000_000  # readings
MARGIN = 6e-7  # seconds; times are exported in microseconds, and a double rounds them to a quarter of one
ONLY = np.zeros(1, np.int64)  # the channels of a group of one
Place = tuple[float, float, float]
"""In the order of the life, as in `Period`."""


class Checkpoint(NamedTuple):
    """The state of a conditioner between two blocks."""

    specs: dict[str, ChannelSpec]
    parts: list[dict[str, Any]]  # see SavedParts
    tares: list[float]  # MPa, by plane
    revisions: list[int]  # by channel

    @classmethod
    def of(cls, conditioner: Conditioner, specs: dict[str, ChannelSpec], revisions: list[int]) -> "Checkpoint":
        return cls(specs, SavedParts.snapshot(conditioner.gauge_parts), conditioner.tare.offset.tolist(), revisions)

    def conditioner(self) -> Conditioner:
        conditioner = Conditioner(self.specs)
        SavedParts(self.parts).move_into(conditioner.gauge_parts)
        conditioner.tare.offset[:] = self.tares
        return conditioner


class Section(NamedTuple):
    """The beginning of some consecutive entries of one channel group."""

    key: int  # random
    checkpoint: Checkpoint
    late: bool  # they belong among the stored periods, and not after them


class Note(NamedTuple):
    """What a conditioner was told between two blocks. At a `hole` it was told nothing, but late samples may follow."""

    kind: Literal["end", "gap", "interrupt", "hole", "temperature"]
    channels: list[int]
    degrees: list[float] | None = None

    def tell(self, conditioner: Conditioner) -> Conditioned | None:
        """One that has only this channel. Returns the readings that this releases."""
        released = conditioner.flush(ONLY) if self.kind in ("end", "gap") else None
        if self.kind == "gap":
            conditioner.on_gap(ONLY)
        elif self.kind == "interrupt":
            conditioner.interrupt(ONLY)
        elif self.kind == "temperature":
            conditioner.on_temperature(0, np.array(self.degrees))
        return released


class Entry(NamedTuple):
    """One step of a section, as it waits for a commit."""

    section: Section
    number: int  # from 0, so that a lost one shows
    content: Readings | Note
    previous: Floats | None = None  # for readings: the date of each channel's block before

    @property
    def size(self) -> int:
        return size_of(self.content)


def size_of(content: Readings | Note) -> int:
    """In memory, roughly."""
    return 1000 + (content.values.nbytes + 2 * content.stamps.nbytes if isinstance(content, Readings) else 0)


class LogState(NamedTuple):
    """Of the files that hold the samples, after a commit."""

    since: float | None = None  # the time of the oldest sample
    size: int = 0  # bytes
    losses: int = 0  # rises whenever an open section cannot go on
    paused: bool = False
    shortfall: str | None = None  # why not all samples are kept
    longest_section: float = LONGEST_SECTION


class Labels(NamedTuple):
    """What is known of each of some samples, besides its value."""

    times: Floats  # without a sender's dates, a block is spread over the time before its arrival
    dates: Floats  # those of the history: the sender's, or that of the block's arrival
    segments: Floats  # these two are its block's, as in `Period`
    positions: Floats
    numbers: Floats  # of its reading, from the beginning of the replay


class Run(NamedTuple):
    """Consecutive readings of one channel, at least one."""

    section: int
    offset: int  # the channel's readings before these, in the section
    values: Floats  # a row for each gauge
    temperatures: Floats | None
    labels: Floats  # a row for each of `Labels` but the last
    seconds: float
    rate: float | None

    @property
    def length(self) -> int:
        return int(self.values.shape[1])

    @property
    def place(self) -> Place:
        _, date, segment, position = self.labels[:, 0].tolist()
        return segment, position, date

    def cut(self, start: int, stop: int) -> "Run":
        part = slice(start, stop)
        return self._replace(
            offset=self.offset + start,
            values=self.values[:, part],
            temperatures=None if self.temperatures is None else self.temperatures[part],
            labels=self.labels[:, part],
            seconds=self.seconds * (stop - start) / self.length,
        )

    def readings(self) -> Readings:
        temperatures = {} if self.temperatures is None else {0: self.temperatures}
        stamped = stamps(1, np.nan, np.nan)  # a conditioner has no use for them
        return Readings(ONLY, self.values, np.array([self.seconds]), self.rate, temperatures, stamped)


class Step(NamedTuple):
    """Of a replay of one channel. Live samples and late ones each have a conditioner of their own."""

    late: bool
    content: Checkpoint | Note | Run


class Stress(NamedTuple):
    """Consecutive samples of one channel, as they were counted. Rejected readings give none."""

    values: Floats  # MPa, with a row for each plane
    unfiltered: Floats  # the same before the filter, if there is one
    labels: Labels
    revision: int
    anew: bool  # if the first is a jump: whether the filter started anew on it


def replay(steps: Iterable[Step]) -> Iterator[Stress]:
    replays, count = dict[bool, LabelledConditioner](), 0
    for late, content in steps:
        if isinstance(content, Checkpoint):
            replays[late] = LabelledConditioner(content, before := replays.get(late))
            if before and not replays[late].holds:  # then they were counted before the checkpoint
                yield from before.tell(Note("end", []))
        elif isinstance(content, Note):
            yield from replays[late].tell(content) if late in replays else ()
        else:
            yield from replays[late].feed(content, count)
            count += content.length
    for each in replays.values():
        yield from each.tell(Note("end", []))


class LabelledConditioner:
    """A conditioner, and the times of the readings that it holds back."""

    def __init__(self, checkpoint: Checkpoint, before: "LabelledConditioner | None" = None) -> None:
        self.conditioner, self._revision = checkpoint.conditioner(), checkpoint.revisions[0]
        held = int(checkpoint.conditioner().flush(ONLY).stress.lengths.max(initial=0))
        self.holds = held > 0
        (spec,) = checkpoint.specs.values()
        self._cutoffs = spec.derived.cutoffs if spec.derived else {}
        known = before._waiting if before else np.empty((len(Labels._fields), 0))
        self._waiting: Floats = known[:, max(0, known.shape[1] - held) :]  # their labels
        self._unknown = held - self._waiting.shape[1]  # they came before the replay began

    def feed(self, run: Run, number: int) -> Iterator[Stress]:
        conditioned = self.conditioner.process(run.readings())
        labels = np.vstack([run.labels, np.arange(number, number + run.length)])
        if conditioned.accepted is not None:
            labels = labels[:, conditioned.accepted[0]]
        self._waiting = np.concatenate([self._waiting, labels], axis=1)
        return self._stress(conditioned)

    def tell(self, note: Note) -> Iterator[Stress]:
        return self._stress(note.tell(self.conditioner))

    def _stress(self, conditioned: Conditioned | None) -> Iterator[Stress]:
        if conditioned is None or not len(conditioned.stress.rows):
            return
        values = conditioned.stress.values[:, self._unknown :]
        unfiltered = (
            np.array([*conditioned.unfiltered.values()])[:, self._unknown :] if conditioned.unfiltered else values
        )
        self._unknown -= conditioned.stress.values.shape[1] - values.shape[1]
        labels, self._waiting = np.split(self._waiting, [values.shape[1]], axis=1)
        if labels.size:
            anew = starts_anew(self._cutoffs, unfiltered.item(0), values.item(0), self.conditioner.tare.offset.item(0))
            yield Stress(values, unfiltered, Labels(*labels), self._revision, anew)
