"""What is saved, as plain data. Times are seconds since 1970, in UTC."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple


class Recent(NamedTuple):
    """The count of a channel's open period."""

    tally: bytes
    pieces: tuple[bytes, ...]  # of its closed cycles; they are only added to, until the period closes


class Period(NamedTuple):
    """A stretch of a channel's signal, counted on its own."""

    channel: str
    era: int
    start: float
    end: float
    measured_seconds: float
    damage: float  # what it added to the lifetime total
    low: float  # MPa
    high: float
    tally: bytes
    cycles: bytes
    void: int | None = None
    length: int = 0  # the length in seconds to which it has been thinned
    id: int | None = None  # gives the order, which times cannot be trusted to do


class Era(NamedTuple):
    """A stretch of a channel's life under one curve, calibration and gate."""

    channel: str
    number: int
    start: float
    link: Literal["new", "joined", "cut"]  # a new part; the residue carries on; or the stresses no longer compare
    counted: dict[str, Any]  # the basis of its periods' stored figures
    assessed: dict[str, Any]  # the basis on which they now enter the total


class Amendment(NamedTuple):
    """New values for a period that is already saved."""

    id: int
    damage: float
    void: int | None


class Event(NamedTuple):
    time: float
    channel: str
    kind: str
    text: str


@dataclass
class Saved:
    """What a monitor needs to carry on."""

    state: dict[str, Any] = field(default_factory=dict)
    recent: dict[str, Recent] = field(default_factory=dict)
    past: dict[str, bytes] = field(default_factory=dict)
    eras: list[Era] = field(default_factory=list)


@dataclass
class Changes(Saved):
    """One commit: the whole of `state`, and of the rest what is new."""

    periods: list[Period] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    replies: dict[int, dict[str, Any]] = field(default_factory=dict)

    def add(self, later: "Changes") -> None:
        self.state = later.state
        self.recent |= later.recent
        self.past |= later.past
        self.eras += later.eras
        self.periods += later.periods
        self.amendments += later.amendments
        self.events += later.events
        self.replies |= later.replies
