"""What is saved, as plain data. Times are seconds since 1970, in UTC."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from drivers.arrays import Floats
from monitor.history.captures import Capture
from monitor.history.samples import Entry

CHECKSUM_SECONDS = 64  # that one row of checksums covers, at most


class OpenCount(NamedTuple):
    """The count of a channel's open period."""

    tally: bytes
    chunks: tuple[bytes, ...]  # of its closed cycles; they are only added to, until the period closes


class Period(NamedTuple):
    """An interval of a plane's signal, counted on its own."""

    channel: str
    revision: int
    start: float
    end: float
    measured_seconds: float
    damage: float  # what it added to the lifetime total
    low: float  # MPa
    high: float
    tally: bytes
    cycles: bytes
    void: int | None = None
    length: int = 0  # the length in seconds to which it has been merged
    id: int | None = None
    segment: int = 0  # a new one begins whenever the sender's clock or numbering does
    position: float = 0.0  # within that: the sender's time or number of its first sample, or else a count of blocks
    dated: bool = False  # by the sender, and not by arrival
    shift: float = 0.0  # MPa that were added to its stresses, to take out the steps that were void at the time
    suspect: str | None = None  # the id of the one that lies in it
    corrected: bytes = b""  # its count without that suspect; see history/corrected.py

    @property
    def place(self) -> tuple[int, float, float]:
        """Gives the order of a life, which dates alone cannot be trusted to do."""
        return self.segment, self.position, self.start

    @property
    def is_placed_by_time(self) -> bool:
        """Its position is then its start, or later where the sender's clock is too far ahead to give the date."""
        return -2 < self.position - self.start < 2 * 86400

    @property
    def time(self) -> float:
        return self.position if self.is_placed_by_time else self.start


SuspectState = Literal["undecided", "void", "confirmed", "withdrawn"]


class Suspect(NamedTuple):
    """Samples of a channel that a structure could not have made. If they come often, it stands for several events."""

    id: str
    channel: str
    revision: int
    time: float
    end: float
    kind: str  # of its largest event
    stress_range: float  # how far that lies from the signal, in MPa
    events: int
    state: SuspectState
    reason: str | None = None  # of a person's decision


class Revision(NamedTuple):
    """The part of a plane's life under one curve, calibration and gate. Its `link` says how it follows the one before.

    new: it is of a new part. joined: the residue carries on. cut: it has another calibration, so the stresses do not
    compare. split: nor do they, since only this part could be recounted with a corrected calibration.
    """

    channel: str
    number: int
    start: float
    link: Literal["new", "joined", "cut", "split"]
    counted: dict[str, Any]  # the assessment settings of its periods' stored figures
    assessed: dict[str, Any]  # those on which they now enter the total


class Amendment(NamedTuple):
    """New values for a period that is already saved."""

    id: int
    damage: float
    void: int | None


class OpenPeriod(NamedTuple):
    """What is known of the open period, besides its count."""

    start: float
    end: float
    measured_seconds: float
    damage_before: float
    low: float
    high: float


class PresentState(NamedTuple):
    """What a forecast needs besides the stored periods. It is that of the most damaged plane."""

    life: list[Revision]
    time: float
    damage: float
    allowable: float
    unmeasured_seconds: float
    open_period: OpenPeriod | None


class Fragment(NamedTuple):
    """Consecutive samples of a plane within one interval of the statistics. Its first seven fields identify it, and
    put it in order."""

    channel: str
    interval: int
    revision: int
    segment: int  # these three are its place, as in `Period`
    position: float
    start: float
    key: int  # random, since samples may share a time
    dated: bool
    is_open: bool  # a later state of it will take its place
    samples: int
    seconds: float
    low: float  # MPa
    high: float
    mean: float
    std: float
    damage: float  # what it added to the total when it was counted
    powers: float  # the sum of range^slope of its closed cycles
    residue: bytes  # little-endian doubles


class Event(NamedTuple):
    """An entry of the event log."""

    time: float
    channel: str
    kind: str
    text: str
    capture: str | None = None  # the id of an alarm's


class LateBlock(NamedTuple):
    """Readings that belong before others that have been counted. It is stored under these names."""

    readings: dict[str, Floats]  # by channel: a row for each gauge, and then the temperatures if they came too
    first: float  # the sender's time or number
    last: float
    reach: float  # blocks that are no further apart have nothing between them
    segment: int | None  # None where `first` is a date, which gives the place
    date: float | None  # None where `first` is believed
    rate: float | None
    seconds: float
    conditioning: dict[str, Any]  # its state before the hole, by channel
    continues: bool  # the readings follow right after that state
    from_files: bool

    @property
    def size(self) -> int:
        """In memory, roughly."""
        return sum(readings.nbytes + 200 for readings in self.readings.values()) + 500


class Checksums(NamedTuple):
    """Those of some samples of one stream."""

    stream: int
    start: float  # the sender's time of the first
    data: bytes


class Outdated(NamedTuple):
    """Rows of the statistics whose samples have been conditioned anew."""

    channel: str
    first: int  # interval
    revisions: range

    def holds(self, fragment: Fragment) -> bool:
        return (
            fragment.channel == self.channel and fragment.interval >= self.first and fragment.revision in self.revisions
        )


class Restated(NamedTuple):
    """A fragment that takes the place of a row's closed ones."""

    fragment: Fragment
    keys: list[int]  # of those; a full row has none


@dataclass
class Rewrite:
    """What a command has made from one channel's kept samples."""

    periods: list[Period] = field(default_factory=list)
    outdated: list[Outdated] = field(default_factory=list)
    fragments: list[Fragment] = field(default_factory=list)
    checkpoints: list[tuple[int, str, int, bytes, bytes]] = field(default_factory=list)  # rows of their table


class Imported(Protocol):
    """What an import adds, which may be too much for memory."""

    def periods(self) -> Iterator[Period]: ...
    def checksums(self) -> Iterator[Checksums]: ...
    def fragments(self) -> Iterator[Fragment]: ...
    def captures(self) -> Iterator[Capture]: ...
    def suspects(self) -> Iterator[Suspect]: ...


@dataclass
class Saved:
    """What a monitor needs to carry on."""

    state: dict[str, Any] = field(default_factory=dict)
    recent: dict[str, OpenCount] = field(default_factory=dict)
    past: dict[str, bytes] = field(default_factory=dict)
    revisions: list[Revision] = field(default_factory=list)
    streams: dict[int, dict[str, Any]] = field(default_factory=dict)
    has_late: bool = False  # whether late blocks wait in the store
    worst_events: dict[str, Floats] = field(default_factory=dict)  # by channel: rows of damage and time


@dataclass
class Changes(Saved):
    """One commit: the whole of `state`, and of the rest what is new."""

    periods: list[Period] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)
    removed: list[int] = field(default_factory=list)  # the ids of the periods whose place the rewrites take
    rewrites: list[Callable[[], Rewrite]] = field(default_factory=list)  # together they may be too much for memory
    events: list[Event] = field(default_factory=list)
    replies: dict[int, dict[str, Any]] = field(default_factory=dict)
    checksums: list[Checksums] = field(default_factory=list)
    late: list[LateBlock] = field(default_factory=list)
    late_counted: int = 0  # the id of the last stored late block that is in `periods`
    imported: Imported | None = None
    fragments: list[Fragment] = field(default_factory=list)
    restated: list[Restated] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    confirmed: dict[str, str] = field(default_factory=dict)  # the reason, by the id of a capture that is no suspect
    samples: list[Entry] = field(default_factory=list)
    suspects: dict[str, Suspect] = field(default_factory=dict)  # new or grown; a stored one keeps its state
    decisions: dict[str, tuple[SuspectState, str | None]] = field(default_factory=dict)  # with the reason, by id
    recounted: dict[str, tuple[float, float, float, float] | None] = field(default_factory=dict)
    """The planes whose periods may have other damage now, each with its open one's dates, seconds and damage."""

    def add(self, later: "Changes") -> None:
        self.state = later.state
        self.recent |= later.recent
        self.past |= later.past
        self.revisions += later.revisions
        self.periods += later.periods
        self.amendments += later.amendments
        self.removed += later.removed
        self.rewrites += later.rewrites
        self.events += later.events
        self.replies |= later.replies
        self.streams |= later.streams
        self.checksums += later.checksums
        self.late += later.late
        self.fragments += later.fragments
        self.restated += later.restated
        self.captures += later.captures
        self.confirmed |= later.confirmed
        self.samples += later.samples
        self.suspects |= later.suspects
        self.decisions |= later.decisions
        self.recounted |= later.recounted
        self.imported = self.imported or later.imported  # no command is carried out while changes are unsaved
        self.late_counted = max(self.late_counted, later.late_counted)
