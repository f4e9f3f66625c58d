"""Keeping what the conditioner is given, so that the count can be made again."""

import secrets
from collections.abc import Callable

from drivers.arrays import Floats, Integers
from monitor.conditioning.conditioner import Readings
from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.history.samples import Checkpoint, Entry, Note, Section, size_of
from monitor.signals.stamps import END

SECTION_SAMPLES, SECTION_COMMITS = 65536, 600  # of a gauge; a query replays up to a section before its first sample
SHORTEST_SECTION = 2.0  # seconds, that a gap ends


class SampleRecorder(Recorder):
    """Unlike other recorders, it is told of each step before the conditioner is."""

    def __init__(
        self, group: ChannelGroup, revision_of: Callable[[str], int], pending: PendingCommit, *, late: bool = False
    ) -> None:
        super().__init__(group.counters.names)
        self._group, self._specs, self._revision_of, self._late = group, group.specs, revision_of, late
        self._pending, self._queue = pending, pending.samples
        self._longest = SECTION_SAMPLES * len(group.conditioner.gauges.channel)
        self._steps_matter = any(spec.derived or spec.gauges[0].join_steps for spec in group.specs.values())
        self._section: Section | None = None
        self._entries = self._readings = self._commits = self._losses = 0  # of that section
        self._seconds = 0.0
        self._has_news = self._interrupted = False

    def add(self, readings: Readings) -> None:
        # Whether a step is found after a gap depends on the sizes of the blocks before it, which a replay joins.
        full = self._readings >= min(self._longest, self._queue.log.longest_section)
        if full or self._commits >= SECTION_COMMITS or (self._interrupted and self._seconds >= SHORTEST_SECTION):
            self._section = None
        self._interrupted = False
        self._append(readings, self._group.stamps[readings.channels, END])
        self._readings, self._seconds = self._readings + readings.values.size, self._seconds + readings.seconds.item(0)

    def note(self, note: Note) -> None:
        self._append(note, None)

    def on_block(self, block: CountedBlock) -> None:
        pass

    def on_gap(self, rows: Integers) -> None:
        self.note(Note("interrupt", sorted(set(self._group.planes.channel[rows].tolist()))))
        self._interrupted = self._steps_matter

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        self._section = None

    def before_commit(self) -> None:
        self._commits, self._has_news = self._commits + self._has_news, False

    def _append(self, content: Readings | Note, previous: Floats | None) -> None:
        if not self._queue.admits(size_of(content)):
            return
        if not self._section or self._losses != self._queue.losses:
            revisions = list(map(self._revision_of, self._specs))
            checkpoint = Checkpoint.of(self._group.conditioner, self._specs, revisions)
            self._section, self._losses = Section(secrets.randbits(63), checkpoint, self._late), self._queue.losses
            self._entries = self._readings = self._commits = 0
            self._seconds = 0.0
        self._pending.changes.samples.append(Entry(self._section, self._entries, content, previous))
        self._entries, self._has_news = self._entries + 1, True
